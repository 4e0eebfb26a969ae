"""R-hat and the effective sample size of Markov chains, as in Vehtari et al. (2021).

Both use split chains and ranks, so heavy tails and trends do not fool them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array

__all__ = ["MAX_R_HAT", "Convergence", "effective_size", "r_hat"]

MAX_R_HAT = 1.01


class Convergence(NamedTuple):
    """The worst R-hat, the first coordinate's effective size, and the least effective size."""

    r_hat: float
    ess: float
    min_ess: float

    @classmethod
    def of(cls, chains: Array) -> "Convergence":
        """Diagnose draws with the shape (chains, draws, d)."""
        coordinates = np.moveaxis(chains, 2, 0)
        sizes = [effective_size(values) for values in coordinates]
        return cls(max(r_hat(values) for values in coordinates), sizes[0], min(sizes))


def r_hat(chains: Array) -> float:
    """Return the larger of the R-hats for location and for spread, of (chains, draws)."""
    halves = _split(chains)
    spread = np.abs(halves - np.median(halves))
    return max(_variance_ratio(_normal_scores(values)) for values in (halves, spread)) ** 0.5


def effective_size(chains: Array) -> float:
    """Return the bulk effective sample size of (chains, draws)."""
    scores = _normal_scores(_split(chains))
    length = scores.shape[1]
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2).mean(axis=0)[:length] / length
    variance = covariance[0] + scores.mean(axis=1).var(ddof=1)
    if variance < 1e-20:
        return 0.0
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / variance
    correlation[0] = 1
    # Geyer's rule: sums of neighbouring lags are positive and falling until noise takes over.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def _split(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(values: Array) -> Array:
    _, group, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return ndtri((ranks - 0.375) / (values.size + 0.25))[group].reshape(values.shape)


def _variance_ratio(chains: Array) -> float:
    within, length = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    if within < 1e-20:
        return np.inf
    return float((length - 1) / length + chains.mean(axis=1).var(ddof=1) / within)
