"""The likelihood of interval cells, made cheap for a sampler that asks for it at every move."""

import numpy as np
from scipy.special import gammaincc

from darkfigure.arrays import Array
from darkfigure.mse.poisson import NARROW_WIDTH, Intervals, rate_of

__all__ = ["Ranges"]

# In Poisson standard deviations from a bound: dense near it, and reaching far beyond.
_NODES = np.sinh(np.linspace(-4, 4, 65))
_STRETCH = 128.0
_MIN_LOG_RATE = -600.0
# Within these limits the plain difference of two distribution functions keeps six digits.
_MAX_PLAIN_COUNT = 10_000
_MIN_PLAIN_PROBABILITY = 1e-8


class Ranges:
    """Cells (cells,) whose bounds differ. Methods take log rates (cells, n)."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.intervals = Intervals(lower, upper)
        self._lower, self._upper = lower[:, None], upper[:, None]
        ends = np.maximum(np.column_stack([lower, np.where(upper < np.inf, upper, lower)]), 1)
        self._is_plain = (upper - lower).max() > NARROW_WIDTH and ends.max() <= _MAX_PLAIN_COUNT
        self._shapes = ends[:, :1], ends[:, 1:] + 1

        nodes = np.log(ends)[..., None] + _NODES / np.sqrt(ends)[..., None]
        nodes = np.sort(nodes.reshape(len(lower), -1), axis=1)
        self._first, self._last = nodes[:, :1], nodes[:, -1:]
        mean, _ = self.intervals.moments(nodes, self.intervals.log_probability(nodes))
        self._excess = (mean - np.clip(rate_of(nodes), self._lower, self._upper)).ravel()
        # Each cell has its own stretch of one axis, so that one interpolation serves all.
        self._offsets = _STRETCH * np.arange(len(lower))[:, None]
        self._nodes = (nodes + self._offsets).ravel()

    def ceiling(self, log_rates: Array) -> Array:
        """Return Chernoff's upper bound (n,) on `log_likelihood`."""
        rates = rate_of(np.maximum(log_rates, _MIN_LOG_RATE))
        nearest = np.clip(rates, self._lower, self._upper)
        return (nearest * np.log(rates / nearest) + (nearest - rates)).sum(axis=0)

    def log_likelihood(self, log_rates: Array) -> Array:
        """Return the log probability (n,) that every count lies in its interval."""
        if not self._is_plain:
            return self.intervals.log_probability(log_rates).sum(axis=0)
        below, within = (gammaincc(shape, rate_of(log_rates)) for shape in self._shapes)
        chances = np.where(self._upper < np.inf, within, 1) - below * (self._lower > 0)
        total = np.log(np.maximum(chances, _MIN_PLAIN_PROBABILITY)).sum(axis=0)
        if (far := chances.min(axis=0) <= _MIN_PLAIN_PROBABILITY).any():
            total[far] = self.intervals.log_probability(log_rates[:, far]).sum(axis=0)
        return total

    def slopes(self, log_rates: Array, rates: Array) -> Array:
        """Return nearly ``E(Y | lower <= Y <= upper) - rate``, the slope of each log probability.

        That mean is the rate clipped to the interval, plus a small excess that is interpolated.
        Its error is harmless, since every trajectory is tested on the exact density.
        """
        places = np.clip(log_rates, self._first, self._last) + self._offsets
        excess = np.interp(places, self._nodes, self._excess)
        return np.clip(rates, self._lower, self._upper) - rates + excess
