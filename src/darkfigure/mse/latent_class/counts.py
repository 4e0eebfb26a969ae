"""Gamma, binomial and Poisson draws inside kernels, and the probability of an interval.

Numba's own samplers take seconds to compile, and its binomial and Poisson lose accuracy for the
huge counts that a class can have. These cut a large count down at an order statistic near its mean,
which is exact at any size, and invert the distribution of the little that is left.
"""

import math

import numpy as np

from darkfigure.inference.compiling import subroutine

__all__ = [
    "draw_between",
    "draw_binomial",
    "draw_exponential",
    "draw_gamma",
    "draw_poisson",
    "log_between",
]

_SMALL_MEAN = 24.0
# A count with a small mean never comes near this, and each cut takes the root of a large mean.
_MAX_STEPS = 200
# An interval is summed term by term if it is this narrow or its terms fall off this soon.
_MAX_TERMS = 500
_REJECTION_ROUNDS = 3


@subroutine
def log_between(lower: float, upper: float, rate: float) -> float:
    """Return log P(lower <= Y <= upper) for a Poisson count Y, to within 1e-5."""
    reach = 7 * math.sqrt(rate)
    if (lower == 0 or lower < rate - reach) and upper > rate + reach + 20:
        return 0.0
    if not 0 < rate < math.inf:
        return 0.0 if rate == 0 and lower == 0 else -math.inf
    peak = min(max(np.floor(rate), lower), upper)
    if min(upper - lower, reach) <= _MAX_TERMS or abs(peak - rate) > 0.1 * rate:
        return _log_mass(peak, rate) + math.log(_sum_from_peak(lower, upper, peak, rate))
    if rate < (lower + upper) / 2:
        outer, inner = _log_tail(lower, rate, 1.0), _log_tail(upper + 1, rate, 1.0)
    else:
        outer, inner = _log_tail(upper + 1, rate, -1.0), _log_tail(lower, rate, -1.0)
    return outer + math.log(-math.expm1(inner - outer))


@subroutine
def draw_exponential(rng: np.random.Generator) -> float:
    """Draw a standard exponential variate."""
    return -math.log(1 - rng.random())


@subroutine
def draw_gamma(rng: np.random.Generator, shape: float) -> float:
    """Draw a standard gamma variate with a shape of at least 1 (Marsaglia and Tsang 2000)."""
    scale = shape - 1 / 3
    for _ in range(_MAX_STEPS):
        score, height = rng.standard_normal(), rng.random()
        root = 1 + score / math.sqrt(9 * scale)
        cube, square = root * root * root, score * score
        if cube > 0 and (
            height < 1 - 0.0331 * square * square
            or math.log(height) < square / 2 + scale * (1 - cube + math.log(cube))
        ):
            break
    return scale * cube


@subroutine
def draw_binomial(rng: np.random.Generator, count: float, chance: float) -> float:
    """Draw how many of `count` uniform numbers lie below `chance`."""
    taken, sign = 0.0, 1.0
    for _ in range(_MAX_STEPS):
        if not chance <= 0.5:
            taken, sign, chance = taken + sign * count, -sign, 1 - chance
        if not count * chance > _SMALL_MEAN:
            break
        rank = np.floor(count * chance)
        below = draw_gamma(rng, rank)
        cut = below / (below + draw_gamma(rng, count + 1 - rank))
        if cut <= chance:
            taken, count, chance = taken + sign * rank, count - rank, (chance - cut) / (1 - cut)
        else:
            count, chance = rank - 1, chance / cut
    left = rng.random()
    # The chance of none is at least this, which spares most draws an exponential.
    if not left > 1 - count * chance:
        return taken
    mass, odds, found = math.exp(count * math.log1p(-chance)), chance / (1 - chance), 0.0
    while left > mass and found < count and found < _MAX_STEPS:
        left -= mass
        mass *= odds * (count - found) / (found + 1)
        found += 1
    return taken + sign * found


@subroutine
def draw_poisson(rng: np.random.Generator, rate: float) -> float:
    """Draw how many events of a unit process come before the time `rate`."""
    taken = 0.0
    for _ in range(_MAX_STEPS):
        if not rate > _SMALL_MEAN:
            break
        rank = np.floor(rate)
        time = draw_gamma(rng, rank)
        if time > rate:
            return taken + draw_binomial(rng, rank - 1, rate / time)
        taken, rate = taken + rank, rate - time
    for _ in range(_MAX_STEPS):
        rate -= draw_exponential(rng)
        if not rate > 0:
            break
        taken += 1
    return taken


@subroutine
def draw_between(rng: np.random.Generator, lower: float, upper: float, rate: float) -> float:
    """Draw a Poisson count given its interval: by rejection, or else by halving the interval."""
    for _ in range(_REJECTION_ROUNDS):
        count = draw_poisson(rng, rate)
        if lower <= count <= upper:
            return count
    upper = min(upper, np.ceil(max(lower, rate) + 10 * math.sqrt(rate) + 40))
    whole = log_between(lower, upper, rate)
    for _ in range(64):
        if lower >= upper:
            break
        middle = np.floor((lower + upper) / 2)
        left = log_between(lower, middle, rate)
        if rng.random() < math.exp(left - whole):
            upper, whole = middle, left
        else:
            lower, whole = middle + 1, log_between(middle + 1, upper, rate)
    return lower


@subroutine
def _half_deviance(count: float, rate: float) -> float:
    excess = (rate - count) / count
    log_ratio = math.log1p(excess) if abs(excess) < 0.5 else math.log(rate / count)
    return max(count * (excess - log_ratio), 0.0)


@subroutine
def _log_mass(count: float, rate: float) -> float:
    if count < 1000:
        return count * math.log(rate) - rate - math.lgamma(count + 1)
    return -_half_deviance(count, rate) - 0.5 * math.log(2 * math.pi * count) - 1 / (12 * count)


@subroutine
def _sum_from_peak(lower: float, upper: float, peak: float, rate: float) -> float:
    """Return P(interval) / P(Y = peak), adding terms on each side until they vanish."""
    total, term = 1.0, 1.0
    for step in range(int(min(upper - peak, _MAX_TERMS))):
        term *= rate / (peak + step + 1)
        total += term
        if term < 1e-12:
            break
    term = 1.0
    for step in range(int(min(peak - lower, _MAX_TERMS))):
        term *= (peak - step) / rate
        total += term
        if term < 1e-12:
            break
    return total


@subroutine
def _log_tail(count: float, rate: float, side: float) -> float:
    """Return log P(Y >= count) for side 1 and log P(Y < count) for side -1, for large rates.

    This is the saddlepoint approximation to the gamma distribution that gives both tails.
    """
    if count == 0 or count == math.inf:
        return 0.0 if (count == 0) == (side > 0) else -math.inf
    root = math.copysign(math.sqrt(2 * _half_deviance(count, rate)), rate - count)
    if abs(root) < 0.1 + 1e-4 * math.sqrt(count):
        score = side * (root + 1 / (3 * math.sqrt(count)))
    else:
        score = side * (root + math.log((rate - count) / math.sqrt(count) / root) / root)
    if score > -30:
        return math.log(0.5 * math.erfc(-score / math.sqrt(2)))
    square = score * score
    series = 1 - (1 - 3 / square) / square
    return -square / 2 + math.log(series / (-score * math.sqrt(2 * math.pi)))
