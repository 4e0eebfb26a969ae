"""The head of the neural Bayes estimator: marginal quantiles that cannot cross.

The head gives each coordinate's median and positive gaps to the other levels. A new head gives the
quantiles of a standard normal. The pinball loss is least at the true posterior quantiles.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.neural.architecture import Architecture
from darkfigure.neural.layers import Weights, dense, new_dense

__all__ = ["LEVELS", "WIDEST_INTERVAL", "at_scores", "interpolation", "loss", "new_head", "predict"]

LEVELS = np.array([0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995])
WIDEST_INTERVAL = 0.99

_NORMAL = ndtri(LEVELS)
_MEDIAN = len(LEVELS) // 2
# Row g says how far gap g moves each level: outwards from the median, by the normal's gap.
_GAPS = np.array(
    [
        gap * ((np.arange(len(LEVELS)) > index) - float(index < _MEDIAN))
        for index, gap in enumerate(np.diff(_NORMAL))
    ],
    dtype=np.float32,
)
# The pinball loss is flatter in the tails, which would leave the limits undertrained.
_EMPHASIS = np.exp(_NORMAL**2 / 4).astype(np.float32)


def new_head(rng: np.random.Generator, architecture: Architecture, d: int) -> dict[str, Any]:
    """Return the first weights of a head for d coordinates."""
    return new_dense(rng, "quantiles", architecture.summary_size, d * len(LEVELS), gain=0)


def predict(xp: Any, weights: Weights, summary: Any) -> Any:
    """Return the quantiles (n, levels, d) of the marginal scores."""
    outputs = dense(weights, "quantiles", summary).reshape(len(summary), -1, len(LEVELS)) / 4
    stretch = xp.exp(xp.clip(outputs[..., 1:], -8, 4))
    return xp.swapaxes(outputs[..., :1] + stretch @ _GAPS, 1, 2)


def loss(xp: Any, weights: Weights, summary: Any, scores: Any) -> Any:
    """Return the pinball loss of marginal scores (n, draws, d).

    The first coordinate is the quantity of interest, and weighs as much as all the others.
    """
    errors = scores[:, :, None] - predict(xp, weights, summary)[:, None]
    levels = LEVELS.astype(np.float32)[:, None]
    pinball = xp.maximum(levels * errors, (levels - 1) * errors) * _EMPHASIS[:, None]
    return xp.mean(pinball) + xp.mean(pinball[..., 0])


def interpolation(levels: Array) -> Array:
    """Return the matrix that turns the head's quantiles into those at other levels.

    It is linear in the normal score of the level, and continues straight past the last ones.
    """
    left, share = _between(ndtri(levels))
    matrix, rows = np.zeros((len(levels), len(LEVELS))), np.arange(len(levels))
    matrix[rows, left], matrix[rows, left + 1] = 1 - share, share
    return matrix


def at_scores(predicted: Array, normal: Array) -> Array:
    """Interpolate quantiles (n, levels, d) in the same way, at normal scores (n, points, d)."""
    left, share = _between(normal)
    below, above = (np.take_along_axis(predicted, left + step, axis=1) for step in (0, 1))
    return below + share * (above - below)


def _between(normal: Array) -> tuple[Array, Array]:
    left = np.clip(np.searchsorted(_NORMAL, normal) - 1, 0, len(LEVELS) - 2)
    return left, (normal - _NORMAL[left]) / np.diff(_NORMAL)[left]
