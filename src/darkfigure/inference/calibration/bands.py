"""Simultaneous bands for the empirical distribution function of uniform ranks.

At a point t, the number of n uniform ranks below t is Binomial(n, t). A band holds the central
``1 - gamma`` of that at every point of a grid, and gamma is chosen so that the whole curve stays
inside with the wanted probability (Säilynoja, Bürkner and Vehtari 2022).
"""

from functools import lru_cache

import numpy as np
from scipy import stats

from darkfigure.arrays import Array

__all__ = ["GRID", "band", "counts_below", "p_value"]

GRID = np.arange(1, 50) / 50

_BISECTIONS = 14


def counts_below(ranks: Array) -> Array:
    """Return how many ranks lie below each point of the grid."""
    return np.searchsorted(np.sort(ranks), GRID)


def p_value(ranks: Array) -> float:
    """Return the chance that uniform ranks stray as far, at any point, as these do."""
    n, counts = len(ranks), counts_below(ranks)
    gamma = 2 * np.minimum(stats.binom.cdf(counts, n, GRID), stats.binom.sf(counts - 1, n, GRID))
    least = float(min(gamma.min(), 1))
    if least < 1e-10:
        # The recursion would lose so small a chance to rounding. This bounds it from above.
        return least * len(GRID)
    return _chance_of_leaving(n, *_limits(n, least * (1 + 1e-6)))


@lru_cache(maxsize=16)
def band(n: int, alpha: float) -> tuple[Array, Array]:
    """Return the least and greatest counts of the band that is left with at most this chance."""
    low, high = np.log(alpha / len(GRID)), np.log(alpha)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_wide_enough = _chance_of_leaving(n, *_limits(n, np.exp(middle))) <= alpha
        low, high = (middle, high) if is_wide_enough else (low, middle)
    return _limits(n, np.exp(low))


def _limits(n: int, gamma: float) -> tuple[Array, Array]:
    tail = min(gamma / 2, 0.5)
    return stats.binom.ppf(tail, n, GRID).astype(int), stats.binom.isf(tail, n, GRID).astype(int)


def _chance_of_leaving(n: int, least: Array, most: Array) -> float:
    """Follow a Poisson process through the band. Given n points in all, they are uniform."""
    rate = n / (len(GRID) + 1)
    steps = stats.poisson.pmf(np.arange(int(rate + 12 * np.sqrt(rate) + 30)), rate)
    inside, first = np.ones(1), 0
    for low, high in zip([*least, n], [*most, n], strict=True):
        low = max(low, first)
        inside, first = np.convolve(inside, steps)[low - first : high - first + 1], low
        if not inside.size:
            return 1.0
    return float(np.clip(1 - inside[0] / stats.poisson.pmf(n, n), 0, 1))
