"""Poisson counts confined to an interval: their probability, their draws, and their deviance.

Everything stays in logs and is written in terms of ``log(rate / count)``, so that it is accurate
far into both tails and for counts of 10^12, where the textbook formulas cancel or underflow.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc, gammainc, gammaincc, gammaln

from darkfigure.arrays import Array

__all__ = [
    "NARROW_WIDTH",
    "Intervals",
    "chi_square_tail",
    "deviance",
    "draw_counts",
    "draw_in_intervals",
    "log_at_least",
    "log_at_most",
    "log_pmf",
    "log_series",
    "rate_of",
    "series_coefficients",
]


NARROW_WIDTH = 24
"""Up to this width an interval is summed term by term, which is faster than two tails."""

_EXCESS_POWERS = np.arange(1.0, NARROW_WIDTH + 1) ** np.arange(3)[:, None]
# Past this ratio of rate to count, a series is its highest power, and more would overflow.
_MAX_RATIO = 1e12

_LARGE_COUNT = 10_000
# Up to so many values, a shortcut costs more in calls to NumPy than it saves.
_FEW = 500
# No table comes near this rate, and sums and squares of it do not overflow.
_MAX_LOG_RATE = 200.0
# Beyond this many standard deviations the continued fractions have converged to rounding error,
# and SciPy's series, which it uses from 4.5 on, have not when the count is large.
_TAIL_SD = 4.0
_FRACTION_TERMS = 32
_LEAST_CHANCE = 1e-280
# The two tails of an interval this narrow, in standard deviations, are too alike to subtract.
_SLIVER_SD = 0.03

# NumPy's sampler loses accuracy for huge rates, where the normal is right to many digits.
_NORMAL_RATE = 1e10
_REJECTION_ROUNDS = 4
_NO_ROWS = np.empty(0, dtype=np.intp)


def rate_of(log_rate: Array) -> Array:
    """Return ``exp(log_rate)``, kept finite."""
    return np.exp(_capped(log_rate))


def _capped(log_rate: Array) -> Array:
    # Finding the greatest is several times faster than taking a minimum with a scalar.
    if np.maximum.reduce(log_rate, axis=None, initial=0) <= _MAX_LOG_RATE:
        return log_rate
    return np.minimum(log_rate, _MAX_LOG_RATE)


def log_pmf(count: Array, log_rate: Array) -> Array:
    """Return log P(Y = count), for arrays that broadcast."""
    log_rate = _capped(log_rate)
    plain = count * log_rate - np.exp(log_rate) - gammaln(count + 1)
    large = count >= _LARGE_COUNT
    if not large.any():
        return plain
    size = np.maximum(count, 1)
    excess = log_rate - np.log(size)
    stirling = 0.5 * np.log(2 * np.pi * size) + 1 / (12 * size)
    return np.where(large, size * (excess - np.expm1(excess)) - stirling, plain)


def log_at_least(count: Array, log_rate: Array) -> Array:
    """Return log P(Y >= count), for flat arrays of one length with ``count >= 1``."""
    rate = rate_of(log_rate)
    result, far = _log_tail(gammainc, count, rate, count - rate)
    if far.size:
        count, rate = count[far], rate[far]
        gap, fraction = count - rate, np.zeros_like(rate)
        for term in range(_FRACTION_TERMS, 0, -1):
            fraction = term * rate / (gap + term + fraction)
        result[far] = log_pmf(count, log_rate[far]) + np.log(count / (gap + fraction))
    return result


def log_at_most(count: Array, log_rate: Array) -> Array:
    """Return log P(Y <= count), for flat arrays of one length with finite counts."""
    rate, shape = rate_of(log_rate), count + 1
    result, far = _log_tail(gammaincc, shape, rate, rate - shape)
    if far.size:
        count, shape, rate = count[far], shape[far], rate[far]
        gap, fraction = rate - count, np.zeros_like(rate)
        for term in range(_FRACTION_TERMS, 0, -1):
            fraction = term * np.maximum(shape - term, 0) / (gap + 2 * term + fraction)
        result[far] = log_pmf(count, log_rate[far]) + np.log(rate / (gap + fraction))
    return result


def _log_tail(tail: np.ufunc, shape: Array, rate: Array, gap: Array) -> tuple[Array, Array]:
    """Return the log of SciPy's `tail`, and the places where that is not to be trusted."""
    is_far = (shape > _LARGE_COUNT) & (gap > _TAIL_SD * np.sqrt(shape))
    chance = tail(shape, rate * ~is_far)
    is_far |= chance < _LEAST_CHANCE
    return np.log(chance + is_far), is_far.nonzero()[0]


def series_coefficients(lower: Array, upper: Array) -> Array:
    """Return the coefficients (powers, cells) of P(lower <= Y <= upper) / P(Y = lower) - 1.

    That is a polynomial in the rate. The highest power comes first, and the first power last.
    """
    counts = lower + np.arange(1, (upper - lower).max() + 1, dtype=lower.dtype)[:, None]
    coefficients = (counts <= upper) / counts
    for before, after in pairwise(coefficients):
        after *= before
    return coefficients[::-1]


def log_series(coefficients: Sequence[Array] | Array, rate: Array) -> Array:
    """Return the log of 1 plus that polynomial, by Horner's rule. It may overflow."""
    series = rate * coefficients[0]
    for coefficient in coefficients[1:]:
        series += coefficient
        series *= rate
    series += 1
    return np.log(series, out=series)


class Intervals:
    """Cells whose counts lie in ``[lower, upper]``, grouped once by how each is best computed.

    The bounds have the shape (cells,). Log rates have the shape (cells, points): every cell is
    evaluated at several points, such as draws, chains or quadrature nodes.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self._large = (lower >= _LARGE_COUNT).nonzero()[0]
        self._missing = self._wide = self._slivers = self._narrow = _NO_ROWS
        if not (rows := (lower < upper).nonzero()[0]).size:
            return
        low, width = lower[rows], upper[rows] - lower[rows]
        is_narrow = width <= NARROW_WIDTH
        narrow = is_narrow.nonzero()[0]
        narrow = narrow[(-width[narrow]).astype(np.int8).argsort(kind="stable")]
        self._narrow = rows[narrow]
        # For each power of the rate, how many of the leading cells (the widest) reach it.
        self._reaching = np.bincount(width[narrow].astype(np.intp))[:0:-1].cumsum()[::-1].tolist()
        if len(narrow) < len(rows):
            missing, sliver = (low == 0) & (width == np.inf), width < _SLIVER_SD * np.sqrt(low)
            wide = ~(is_narrow | missing)
            self._missing = rows[missing]
            self._wide, self._slivers = rows[wide & ~sliver], rows[wide & sliver]

    @cached_property
    def _coefficients(self) -> list[Array]:
        lower = self.lower[self._narrow, None]
        coefficients, current, first = [], np.ones_like(lower), lower + 1
        for power, rows in enumerate(self._reaching, start=1):
            current = current[:rows] * first[:rows] / (lower[:rows] + power)
            coefficients.append(current)
        return coefficients

    @cached_property
    def _log_factorial(self) -> Array:
        """It is right for counts that are not large, which are the only ones that use it."""
        counts = np.minimum(self.lower, _LARGE_COUNT)
        whole = counts.astype(np.intp)
        is_whole = len(counts) > _FEW and (whole == counts).all()
        return (_log_factorials().take(whole) if is_whole else gammaln(counts + 1))[:, None]

    def log_probability(self, log_rate: Array) -> Array:
        """Return log P(lower <= Y <= upper) for each cell and point."""
        log_rate = _capped(log_rate)
        rate = np.exp(log_rate)
        result = self._without_series(log_rate, rate)
        if (rows := self._narrow).size:
            result[rows] = _take_rows(result, rows) + self._log_series(_take_rows(rate, rows))
        return result

    def moments(self, log_rate: Array, log_probability: Array | None = None) -> tuple[Array, Array]:
        """Return the mean and variance of each count, given that it lies in its interval.

        Less the rate, they are the first and second derivatives of `log_probability`.
        """
        return self._moments(log_rate, log_probability)[:2]

    def with_moments(self, log_rate: Array) -> tuple[Array, Array, Array]:
        """Return `log_probability` and both `moments`, for little more than the cost of one."""
        log_rate = _capped(log_rate)
        result = self._without_series(log_rate, np.exp(log_rate))
        mean, variance, of_series = self._moments(log_rate, result)
        result[self._narrow] += of_series
        return result, mean, variance

    def _without_series(self, log_rate: Array, rate: Array) -> Array:
        """Return `log_probability`, but for a narrow cell that of its lower bound alone."""
        result = self.lower[:, None] * log_rate
        result -= rate
        result -= self._log_factorial
        if (rows := self._large).size:
            result[rows] = log_pmf(self.lower[rows, None], log_rate[rows])
        for rows, compute in ((self._wide, _log_wide), (self._slivers, _log_sliver)):
            if rows.size:
                result[rows] = compute(
                    self.lower[rows, None], self.upper[rows, None], log_rate[rows]
                )
        result[self._missing] = 0.0
        return result

    def _moments(
        self, log_rate: Array, of_wide: Array | None
    ) -> tuple[Array, Array, Array | float]:
        mean = np.repeat(self.lower[:, None], log_rate.shape[1], axis=1)
        variance = np.zeros(mean.shape)
        of_series: Array | float = 0.0
        if (rows := self._missing).size:
            mean[rows] = variance[rows] = rate_of(log_rate[rows])
        if (rows := self._narrow).size:
            excess, variance[rows], of_series = self._series_moments(rate_of(log_rate[rows]))
            mean[rows] += excess
        if self._wide.size or self._slivers.size:
            rows = np.concatenate([self._wide, self._slivers])
            lower, upper, log_rate = self.lower[rows], self.upper[rows], log_rate[rows]
            if of_wide is None:
                known = Intervals(lower, upper).log_probability(log_rate)
            else:
                known = of_wide[rows]
            mean[rows], variance[rows] = _truncated_moments(
                lower[:, None], upper[:, None], log_rate, known
            )
        return mean, variance, of_series

    def _log_series(self, rate: Array) -> Array:
        """Return log(P(interval) / P(Y = lower)), a polynomial in the rate, by Horner's rule."""
        ratio = rate / (self.lower[self._narrow, None] + 1)
        is_capped = not ratio.max() <= _MAX_RATIO
        capped = np.minimum(ratio, _MAX_RATIO) if is_capped else ratio
        series = np.zeros_like(ratio)
        for coefficient in reversed(self._coefficients):
            part = series[: len(coefficient)]
            part += coefficient
            part *= capped[: len(coefficient)]
        series += 1
        result = np.log(series, out=series)
        if is_capped:
            width = (self.upper - self.lower)[self._narrow, None]
            result += width * np.log(np.maximum(ratio / _MAX_RATIO, 1))
        return result

    def _series_moments(self, rate: Array) -> tuple[Array, Array, Array]:
        """Return the mean and variance of the excess over the lower bounds, and `_log_series`."""
        shape, rate = rate.shape, rate.ravel()
        lower, upper = (each[self._narrow].repeat(shape[1]) for each in (self.lower, self.upper))
        capped = np.minimum(rate, _MAX_RATIO * (lower + 1))
        # Each row has the chance of one excess, relative to that of none.
        if len(rate) <= _FEW:
            counts = lower + np.arange(1, len(self._reaching) + 1)[:, None]
            sums = _EXCESS_POWERS[:, : len(counts)] @ np.cumprod(
                (counts <= upper) * capped / counts, 0
            )
        else:
            sums, chance = np.zeros((3, len(rate))), np.ones(len(rate))
            for excess, rows in enumerate(self._reaching, start=1):
                own = slice(rows * shape[1])
                chance = chance[own] * capped[own] / (lower[own] + excess)
                sums[0, own] += chance
                sums[1, own] += excess * chance
                sums[2, own] += excess**2 * chance
        total = sums[0] + 1
        mean = sums[1] / total
        variance = np.minimum(np.maximum(sums[2] / total - mean**2, 0), capped)
        of_series = np.log(total)
        if (over := capped < rate).any():
            of_series[over] += (upper - lower)[over] * np.log(rate[over] / capped[over])
        return mean.reshape(shape), variance.reshape(shape), of_series.reshape(shape)


@cache
def _log_factorials() -> Array:
    return gammaln(np.arange(_LARGE_COUNT + 1) + 1.0)


def _take_rows(values: Array, rows: Array) -> Array:
    """Select rows and keep the memory order, so that NumPy's inner loop stays the long one."""
    return values.T.take(rows, axis=1).T if values.flags.f_contiguous else values[rows]


def _log_sliver(lower: Array, upper: Array, log_rate: Array) -> Array:
    """Sum the terms as a geometric series around the middle, and correct for their slight bend."""
    middle, terms = (lower + upper) / 2, upper - lower + 1
    step = np.maximum(np.abs(log_rate - np.log(middle + 0.5)), 1e-100)
    series = step * (terms - 1) / 2 + np.log(np.expm1(-step * terms) / np.expm1(-step))
    tilt = np.maximum(step * terms / 2, 1e-3)
    mean_square = (terms / 2) ** 2 * (1 - 2 * (1 / np.tanh(tilt) - 1 / tilt) / tilt)
    return log_pmf(middle, log_rate) + series - mean_square / (2 * middle)


def _log_wide(lower: Array, upper: Array, log_rate: Array) -> Array:
    """Take the difference of the two tails on the side where both are small."""
    shape, log_rate = log_rate.shape, log_rate.ravel()
    lower, upper, rate = lower.repeat(shape[1]), upper.repeat(shape[1]), np.exp(log_rate)
    # An end that is nine standard deviations from the interval's likeliest count cuts off nothing.
    likeliest = np.minimum(np.maximum(rate, lower), upper)
    reach = 9 * np.sqrt(likeliest)
    cut_below = (lower > 0) & (lower > likeliest - reach - 1)
    cut_above = upper < likeliest + reach + 25
    from_below = cut_below & (~cut_above | (rate < (lower + upper) / 2))

    result = np.zeros(len(rate))
    for log_tail, is_side, nearer, farther, is_cut, sign in (
        (log_at_least, from_below, lower, upper, cut_above, 1),
        (log_at_most, cut_above & ~from_below, upper, lower, cut_below, -1),
    ):
        if not (side := is_side.nonzero()[0]).size:
            continue
        # Far from the interval the nearer end holds all the mass, and the two logs are too large
        # to subtract, so the farther end is left out there.
        both = side[is_cut[side]]
        away = sign * (np.log(nearer[both]) - log_rate[both])
        both = both[away < 40 / (upper[both] - lower[both])]
        counts = np.concatenate([nearer[side], farther[both] + sign])
        tails = log_tail(counts, log_rate[np.concatenate([side, both])])
        result[side] = tails[: len(side)]
        result[both] += np.log(-np.expm1(np.minimum(tails[len(side) :] - result[both], -1e-300)))
    return result.reshape(shape)


def _truncated_moments(
    lower: Array, upper: Array, log_rate: Array, log_probability: Array
) -> tuple[Array, Array]:
    rate = rate_of(log_rate)
    bounded = upper < np.inf
    top = np.where(bounded, upper, 0)

    def share(count: Array) -> Array:
        return np.exp(np.minimum(log_pmf(count, log_rate) - log_probability, 0))

    inflow, outflow = lower * share(lower), bounded * rate * share(top)
    shift = inflow - outflow
    mean = rate + shift
    variance = rate + inflow * (lower - rate) - outflow * (top + 1 - rate) - shift**2

    # Far outside the interval those differences cancel. There the count is, at most, geometric
    # from the nearer end, which bounds both moments tightly.
    with np.errstate(divide="ignore"):
        above_lower = np.where(rate < lower, rate / (lower + 1 - rate), np.inf)
        below_upper = np.where(
            rate > top + 1, np.where(bounded, top / (rate - top), np.inf), np.inf
        )
    highest = np.minimum(lower + above_lower, upper)
    lowest = np.maximum(top - below_upper, lower)
    slack = np.minimum(above_lower, below_upper)
    largest = np.minimum(np.minimum(rate, slack * (1 + slack)), (upper - lower) ** 2 / 4)
    return np.clip(mean, lowest, highest), np.clip(variance, 0, largest)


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
    for size in sorted(set(width[(width > 0) & (width <= NARROW_WIDTH)].tolist())):
        rows = width == size
        counts[rows] += _draw_offsets(rng, lower[rows, None], int(size), log_rate[rows])
    if (rows := width > NARROW_WIDTH).any():
        low, high, wide = np.broadcast_arrays(lower[rows, None], upper[rows, None], log_rate[rows])
        counts[rows] = _draw_wide(rng, low.ravel(), high.ravel(), wide.ravel()).reshape(wide.shape)
    return counts


def _draw_offsets(rng: np.random.Generator, lower: Array, width: int, log_rate: Array) -> Array:
    """Return the excess over `lower`, by inverting the running sum of the probabilities."""
    rate = np.minimum(rate_of(log_rate), _MAX_RATIO * (lower + 1))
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


def deviance(lower: Array, upper: Array, log_rates: Array) -> Array:
    """Return the Poisson deviance of rates (..., cells) from the nearest counts in the bounds."""
    rate = np.maximum(rate_of(log_rates), 1e-300)
    nearest = np.clip(rate, lower, upper)
    terms = 2 * (nearest * np.log(np.maximum(nearest, 1e-300) / rate) - (nearest - rate))
    return np.maximum(terms.sum(axis=-1), 0)


def chi_square_tail(statistic: Array, freedom: Array) -> Array:
    """Return the p-value, which is 1 where there is no degree of freedom."""
    return np.where(freedom > 0, chdtrc(np.maximum(freedom, 1), statistic), 1.0)
