"""Draw Poisson counts, free or confined to an interval."""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.poisson import NARROW_WIDTH, log_at_least, log_at_most, rate_of

__all__ = ["draw_counts", "draw_in_intervals"]

# NumPy's sampler loses accuracy for huge rates, where the normal is right to many digits.
_NORMAL_RATE = 1e10
_REJECTION_ROUNDS = 4


def draw_counts(rng: np.random.Generator, log_rate: Array) -> Array:
    """Draw Poisson counts of any size, as floats."""
    rate = rate_of(log_rate)
    huge = rate > _NORMAL_RATE
    if not huge.any():
        return rng.poisson(rate).astype(float)
    counts = rng.poisson(np.where(huge, 0, rate)).astype(float)
    counts[huge] = np.round(rng.normal(rate[huge], np.sqrt(rate[huge])))
    return counts


def draw_in_intervals(
    rng: np.random.Generator, lower: Array, upper: Array, log_rate: Array
) -> Array:
    """Draw from each cell's truncated Poisson.

    The bounds have the shape (cells,); the log rates and the result have (cells, draws).
    """
    counts = np.repeat(lower[:, None], log_rate.shape[1], axis=1)
    width = upper - lower
    for size in np.unique(width[(width > 0) & (width <= NARROW_WIDTH)]):
        rows = width == size
        counts[rows] += _draw_offsets(rng, lower[rows, None], int(size), log_rate[rows])
    if (rows := width > NARROW_WIDTH).any():
        low, high, wide = np.broadcast_arrays(lower[rows, None], upper[rows, None], log_rate[rows])
        counts[rows] = _draw_wide(rng, low.ravel(), high.ravel(), wide.ravel()).reshape(wide.shape)
    return counts


def _draw_offsets(rng: np.random.Generator, lower: Array, width: int, log_rate: Array) -> Array:
    """Return the excess over `lower`, by inverting the running sum of the probabilities."""
    rate = np.minimum(rate_of(log_rate), 1e12 * (lower + 1))
    mass, cumulative = np.ones_like(rate), [np.ones_like(rate)]
    for step in range(1, width + 1):
        mass = mass * rate / (lower + step)
        cumulative.append(cumulative[-1] + mass)
    threshold = rng.random(rate.shape) * cumulative.pop()
    offsets = np.zeros(rate.shape, dtype=np.int8)
    for below in cumulative:
        offsets += below < threshold
    return offsets


def _draw_wide(rng: np.random.Generator, lower: Array, upper: Array, log_rate: Array) -> Array:
    """Keep free draws that land in the interval, and invert the distribution for the rest."""
    counts, pending = np.empty_like(log_rate), np.arange(len(log_rate))
    for _ in range(_REJECTION_ROUNDS):
        counts[pending] = draw_counts(rng, log_rate[pending])
        pending = pending[(counts[pending] < lower[pending]) | (counts[pending] > upper[pending])]
    if pending.size:
        counts[pending] = _invert(rng, lower[pending], upper[pending], log_rate[pending])
    return counts


def _invert(rng: np.random.Generator, lower: Array, upper: Array, log_rate: Array) -> Array:
    """Bisect on the tail that is small, so that a far interval keeps its precision."""
    rate = rate_of(log_rate)
    reach = np.ceil(10 * np.sqrt(rate) + 40)
    nearest = np.clip(np.floor(rate), lower, upper)
    lower, upper = np.maximum(lower, nearest - reach), np.minimum(upper, nearest + reach)
    right = rate < (lower + upper) / 2

    def log_tail(count: Array) -> Array:
        """log P(Y > count) for an interval to the right of the rate, else log P(Y <= count)."""
        tail = np.where(right, 0.0, -np.inf)
        rows = right & (count >= 0)
        tail[rows] = log_at_least(count[rows] + 1, log_rate[rows])
        rows = ~right & (count >= 0)
        tail[rows] = log_at_most(count[rows], log_rate[rows])
        return tail

    uniform = rng.uniform(1e-300, 1, len(rate))
    target = np.logaddexp(
        log_tail(lower - 1) + np.log1p(-uniform), log_tail(upper) + np.log(uniform)
    )
    for _ in range(int(np.log2((upper - lower).max() + 1)) + 1):
        middle = np.floor((lower + upper) / 2)
        tail = log_tail(middle)
        reached = np.where(right, tail <= target, tail >= target)
        upper = np.where(reached, middle, upper)
        lower = np.where(reached, lower, np.minimum(middle + 1, upper))
    return lower
