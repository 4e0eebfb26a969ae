"""Whether a data set is like those that a network was trained on.

A network answers whatever it is given, and outside its simulations the answer means nothing. The
statistic is the Mahalanobis distance of a data set's features and summary. Its rank among fresh
simulations is a p-value.
"""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.neural.architecture import Inputs
from darkfigure.neural.network import Network
from darkfigure.neural.posterior import Posteriors

__all__ = ["measure", "p_values"]

_RIDGE = 0.02


def measure(network: Network, inputs: Inputs) -> dict[str, Array]:
    """Return the arrays to store: a whitening from half the simulations, the others' distances."""
    positions = _positions(Posteriors(network, inputs))
    fitted, others = np.array_split(positions, 2)
    mean, sd = fitted.mean(axis=0), np.maximum(fitted.std(axis=0), 0.05)
    _, spreads, directions = np.linalg.svd((fitted - mean) / sd, full_matrices=False)
    kept = slice(min(64, len(fitted) // 4 + 1))
    arrays = {
        "typical.mean": mean,
        "typical.sd": sd,
        "typical.directions": directions[kept].T,
        "typical.variances": spreads[kept] ** 2 / len(fitted),
    }
    arrays = {name: values.astype(np.float32) for name, values in arrays.items()}
    return arrays | {"typical.distances": np.sort(_distances(arrays, others)).astype(np.float32)}


def p_values(posteriors: Posteriors) -> tuple[Array, Array]:
    """Return the share of simulations that lie as far out, and whether none comes near."""
    weights = dict(posteriors.network.weights)
    known, distances = weights["typical.distances"], _distances(weights, _positions(posteriors))
    further = len(known) - np.searchsorted(known, distances)
    return (1 + further) / (1 + len(known)), distances > 1.25 * known[-1]


def _positions(posteriors: Posteriors) -> Array:
    # The features are not clipped here, as they are on their way to the summary.
    weights = posteriors.network.weights
    scaled = (posteriors.inputs.features - weights["input.mean"]) / weights["input.sd"]
    return np.hstack([scaled, posteriors.summary], dtype=float)


def _distances(arrays: dict[str, Array], positions: Array) -> Array:
    offsets = (positions - arrays["typical.mean"]) / arrays["typical.sd"]
    along = (offsets @ arrays["typical.directions"]) ** 2
    variances = arrays["typical.variances"] + _RIDGE
    rest = np.maximum((offsets**2).sum(axis=1) - along.sum(axis=1), 0)
    return np.sqrt((along / variances).sum(axis=1) + rest / variances[-1])
