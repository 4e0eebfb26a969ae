"""The head of the neural posterior estimator: a conditional flow of affine couplings.

Noise passes through the couplings and then through two bends. A bend acts on each coordinate
alone, and gives it two tails of different widths, which couplings are slow to learn. It is the
inverse of ``x + c * sqrt(x^2 + 1) + b`` with ``|c| < 1``, followed by a scale and a shift.
A new flow is the identity.

Summaries have the shape (n, summary_size); noise and scores have (n, points, d).
"""

from functools import cache, reduce
from operator import imul
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.neural.architecture import Architecture
from darkfigure.neural.layers import Weights, dense, limited, new_dense, relu

__all__ = ["Sketch", "from_noise", "loss", "new_flow", "to_noise"]

_BENDS = 2
_MAX_LOG_SCALE = 4.0
_MAX_SKEW = 0.95
_PILOTS_A_COORDINATE = 4


def new_flow(rng: np.random.Generator, architecture: Architecture, d: int) -> dict[str, Any]:
    """Return the first weights of a flow on d coordinates."""
    width, summary_size = architecture.coupling_width, architecture.summary_size
    weights = new_dense(rng, "flow.bends", summary_size, _BENDS * 4 * d, gain=0)
    for layer in range(architecture.couplings):
        weights |= new_dense(rng, f"flow.{layer}.context", summary_size, 2 * width, gain=0.3)
        weights |= new_dense(rng, f"flow.{layer}.in", d, width)
        weights |= new_dense(rng, f"flow.{layer}.hidden", width, width)
        weights |= new_dense(rng, f"flow.{layer}.shift", width, d, gain=0)
        weights |= new_dense(rng, f"flow.{layer}.scale", width, d, gain=0)
    return weights


def to_noise(
    xp: Any, weights: Weights, architecture: Architecture, summary: Any, scores: Any
) -> tuple[Any, Any]:
    """Return the noise behind the scores, and the log determinant of that map."""
    values, log_slope = scores, 0.0
    for shift, log_scale, skew, offset in _bends(xp, weights, summary):
        values = (values - shift) * xp.exp(-log_scale)
        root = xp.sqrt(values**2 + 1)
        log_slope += xp.log(1 + skew * values / root) - log_scale
        values = values + skew * (root - 1) + offset
    for layer in range(architecture.couplings):
        shift, log_scale = _coupling(xp, weights, architecture, layer, summary, values)
        values = (values - shift) * xp.exp(-log_scale)
        log_slope -= log_scale
    return values, xp.sum(log_slope, axis=-1)


def from_noise(
    xp: Any, weights: Weights, architecture: Architecture, summary: Any, noise: Any
) -> tuple[Any, Any]:
    """Invert `to_noise`, and return the log determinant of the inverse."""
    values, log_slope = _through_couplings(xp, weights, architecture, summary, noise)
    for shift, log_scale, skew, offset in reversed(_bends(xp, weights, summary)):
        bent, slack = values + (skew - offset), 1 - skew**2
        values = (bent - skew * xp.sqrt(bent**2 + slack)) / slack
        log_slope += log_scale - xp.log(1 + skew * values / xp.sqrt(values**2 + 1))
        values = values * xp.exp(log_scale) + shift
    return values, xp.sum(log_slope, axis=-1)


def loss(xp: Any, weights: Weights, architecture: Architecture, summary: Any, scores: Any) -> Any:
    """Return the mean negative log density of the scores, up to a constant."""
    noise, log_determinant = to_noise(xp, weights, architecture, summary, scores)
    return xp.mean(0.5 * xp.sum(noise**2, axis=-1) - log_determinant)


class Sketch:
    """One data set's flow, with the couplings replaced by the Gaussian that they nearly give.

    Behind a good anchor the couplings do little but shift and correlate, at nine tenths of the
    flow's cost. A few fixed points find that shift and covariance. The sketch has an exact density
    of its own, so it serves as a proposal for importance sampling.
    """

    def __init__(
        self, weights: Weights, architecture: Architecture, summary: Array, d: int
    ) -> None:
        (points,), _ = _through_couplings(np, weights, architecture, summary, _pilots(d)[None])
        mean = points.mean(axis=0)
        points = (points - mean).astype(float)
        root = np.linalg.cholesky(points.T @ points / len(points) + 1e-8 * np.eye(d))
        self._root, shift = root.astype(np.float32), mean[:, None]
        # A bend of scaled values is a scaled bend, so all the scales wait until the end.
        self._bends, scale = [], np.ones_like(shift)
        for bend in reversed(_bends(np, weights, summary)):
            after, log_scale, skew, offset = (each.reshape(d, 1) for each in bend)
            slack = 1 - skew**2
            self._bends.append(((shift + skew - offset) / scale, skew, slack / scale**2))
            shift, scale = after, scale * np.exp(log_scale) / slack
        self._shift, self._scale = shift, scale

    def from_noise(self, noise: Array) -> tuple[Array, Array]:
        """Turn noise (d, points) into scores, with the log determinant up to a constant."""
        values = self._root @ noise
        root, *slopes = np.empty((1 + _BENDS, *noise.shape), noise.dtype)
        for (shift, skew, slack), slope in zip(self._bends, slopes, strict=True):
            values += shift
            np.square(values, out=root)
            root += slack
            np.sqrt(root, out=root)
            np.divide(values, root, out=slope)
            slope *= -skew
            slope += 1
            root *= skew
            values -= root
        values *= self._scale
        values += self._shift
        slope = reduce(imul, slopes)
        return values, np.log(slope, out=slope).sum(axis=0)


@cache
def _pilots(d: int) -> Array:
    """Return normal points (n, d) whose mean is exactly 0 and covariance the identity."""
    half = np.random.default_rng(0).standard_normal((_PILOTS_A_COORDINATE * d // 2, d))
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.vstack([half, -half]).astype(np.float32)


def _through_couplings(
    xp: Any, weights: Weights, architecture: Architecture, summary: Any, noise: Any
) -> tuple[Any, Any]:
    values, log_slope = noise, xp.zeros_like(noise)
    for layer in reversed(range(architecture.couplings)):
        shift, log_scale = _coupling(xp, weights, architecture, layer, summary, values)
        values = values * xp.exp(log_scale) + shift
        log_slope += log_scale
    return values, log_slope


def _bends(xp: Any, weights: Weights, summary: Any) -> list[tuple[Any, Any, Any, Any]]:
    outputs = dense(weights, "flow.bends", summary).reshape(len(summary), _BENDS, 4, 1, -1) / 4
    return [
        (
            outputs[:, bend, 0],
            limited(xp, outputs[:, bend, 1], _MAX_LOG_SCALE),
            _MAX_SKEW * xp.tanh(outputs[:, bend, 2]),
            outputs[:, bend, 3],
        )
        for bend in range(_BENDS)
    ]


@cache
def _halves(d: int, layer: int, keeps_first: bool) -> tuple[Array, Array]:
    """Mark the coordinates that a layer moves, and as a column those that it keeps.

    Each pair of layers splits them by another binary digit of their index.
    """
    digit = (layer // 2) % max((d - 1).bit_length(), 1)
    moved = (((np.arange(d) >> digit) + layer) % 2).astype(np.float32)
    if keeps_first:
        moved[0] = 0
    return moved, (1 - moved)[:, None]


def _coupling(
    xp: Any, weights: Weights, architecture: Architecture, layer: int, summary: Any, values: Any
) -> tuple[Any, Any]:
    """Return the shift and log scale that one half of the coordinates gives to the other."""
    d, width, name = values.shape[-1], architecture.coupling_width, f"flow.{layer}"
    moved, kept = _halves(d, layer, architecture.anchored)
    # The summary and the mask are folded into the small matrices, so that the many points pass
    # through as few operations as possible.
    context = dense(weights, f"{name}.context", summary)[:, None]
    gain = 1 + context[..., :width]
    hidden = values @ (weights[f"{name}.in.w"] * kept * gain)
    hidden += weights[f"{name}.in.b"] * gain + context[..., width:]
    hidden = relu(xp, dense(weights, f"{name}.hidden", relu(xp, hidden)))
    shift, log_scale = (
        hidden @ (weights[f"{name}.{part}.w"] * moved) + weights[f"{name}.{part}.b"] * moved
        for part in ("shift", "scale")
    )
    return shift, limited(xp, log_scale, _MAX_LOG_SCALE)
