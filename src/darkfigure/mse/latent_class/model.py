"""The latent-class posterior, with the counts and the concentration integrated out.

Class k has the expected size S_k, and each member is on list j with the chance q_kj. The count
of the pattern x is Poisson with the rate

    sum_k S_k prod_j q_kj^x_j (1 - q_kj)^(1 - x_j),

and the prior 1 / sum(S) on the expected total is the same as the prior 1 / N on the total.

The weights w = S / sum(S) have the stick-breaking prior with K classes, whose concentration is
Gamma(a, b). With the concentration integrated out, the density of log S is

    prod_k (w_k / sum_{l >= k} w_l) * (b - log w_K)^-(a + K - 1).

The product is the probability that the classes finish a race in the order 1, ..., K when class k
takes the time E_k / w_k, with E_k standard exponential. So each class carries its log E_k as a
*mark* in place of a position. The classes are then exchangeable, log S is flat but for the last
factor, and no move has to care about labels.

A class that is too small to matter to the fit is *idle*. The model always has all its classes, so a
move that changes how many are active takes up idle ones or leaves some behind. An idle class's
chances are proposed from their prior, which cancels.
"""

import math
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import compiled, subroutine
from darkfigure.mse.table import Table

__all__ = [
    "CONCENTRATION_RATE",
    "CONCENTRATION_SHAPE",
    "LEAST_PEOPLE",
    "LOG_SIZE",
    "MARK",
    "SIZE",
    "Cells",
    "add_rates",
    "draw_between",
    "draw_poisson",
    "fill_rates",
    "log_between",
    "log_idle_density",
    "log_likelihood",
    "log_size_prior",
    "make_idle",
    "rank_classes",
    "shared_pairs",
]


# Above this rate NumPy's sampler loses accuracy, and the normal is right to many digits.
_NORMAL_RATE = 1e10
# An interval is summed term by term if it is this narrow or its terms fall off this soon.
_MAX_TERMS = 500
_REJECTION_ROUNDS = 3

CONCENTRATION_SHAPE = 0.25
CONCENTRATION_RATE = 0.25

# A state is an array with a row for each class: its chance on each list, then these columns.
# The log size is kept too because most sizes underflow when the concentration is small.
SIZE, LOG_SIZE, MARK = -3, -2, -1

LEAST_PEOPLE = 3.0

_MEDIAN_DEPTH = 10.0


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


@compiled
def draw_poisson(rng: np.random.Generator, rate: float) -> float:
    """Draw a Poisson count of any size."""
    if rate < _NORMAL_RATE:
        return float(rng.poisson(rate))
    return np.rint(rate + math.sqrt(rate) * rng.standard_normal())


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
    series = 1 - 1 / score**2 + 3 / score**4
    return -(score**2) / 2 + math.log(series / (-score * math.sqrt(2 * math.pi)))


class Cells(NamedTuple):
    """The patterns whose count may be positive, and the bounds of their counts.

    Attributes
    ----------
    members
        For each pattern, how many lists it has, and then their indices.
    """

    members: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, table: Table) -> "Cells":
        on_first = np.argsort(-table.patterns, axis=1, kind="stable")
        members = np.column_stack([table.patterns.sum(axis=1), on_first]).astype(np.uint8)
        return cls(np.ascontiguousarray(members), table.lower.copy(), table.upper.copy())


@subroutine
def fill_rates(members: Array, state: Array, k: int, odds: Array, rates: Array) -> None:
    """Set row k of `rates` to the class's rate for each pattern and, last, for being seen."""
    unseen, seen = state[k, SIZE], 0.0
    for j in range(len(odds)):
        chance = state[k, j]
        seen += unseen * chance
        unseen *= 1 - chance
        odds[j] = chance / (1 - chance)
    for cell in range(len(members)):
        rate = unseen
        for place in range(members[cell, 0]):
            rate *= odds[members[cell, place + 1]]
        rates[k, cell] = rate
    rates[k, -1] = seen


@subroutine
def add_rates(rates: Array, total: Array) -> None:
    """Sum the classes' rates into `total`."""
    for cell in range(len(total)):
        total[cell] = rates[0, cell]
    for k in range(1, len(rates)):
        for cell in range(len(total)):
            total[cell] += rates[k, cell]


@subroutine
def log_likelihood(cells: Cells, total: Array) -> float:
    """Return the censored Poisson log likelihood of the summed rates, up to a constant."""
    value = -total[-1]
    for cell in range(len(cells.lower)):
        lower, upper = cells.lower[cell], cells.upper[cell]
        if lower < upper:
            value += total[cell] + log_between(lower, upper, total[cell])
        elif lower > 0:
            value += lower * math.log(total[cell])
    return value


@subroutine
def log_size_prior(state: Array) -> float:
    """Return the log density of the log sizes given the marks, up to a constant."""
    population, last, latest = 0.0, 0, -np.inf
    for k in range(len(state)):
        population += state[k, SIZE]
        time = state[k, MARK] - state[k, LOG_SIZE]
        if time > latest:
            last, latest = k, time
    depth = math.log(population) - state[last, LOG_SIZE]
    return -(CONCENTRATION_SHAPE + len(state) - 1) * math.log(CONCENTRATION_RATE + depth)


@subroutine
def shared_pairs(state: Array, k: int) -> float:
    """Return S_k times the sum of q_ki q_kj over pairs of lists."""
    pairs, earlier = 0.0, 0.0
    for j in range(state.shape[1] + SIZE):
        pairs += earlier * state[k, j]
        earlier += state[k, j]
    return state[k, SIZE] * pairs


@subroutine
def rank_classes(state: Array, ranked: Array) -> int:
    """Fill `ranked` with the active classes, largest first, then the idle. Count the active."""
    active, idle = 0, 0
    for k in range(len(state)):
        if state[k, SIZE] > LEAST_PEOPLE:
            place = active
            while place > 0 and state[ranked[place - 1], SIZE] < state[k, SIZE]:
                ranked[place] = ranked[place - 1]
                place -= 1
            ranked[place] = k
            active += 1
        else:
            idle += 1
            ranked[-idle] = k
    return active


@subroutine
def make_idle(rng: np.random.Generator, state: Array, k: int) -> None:
    """Propose an idle class. Its log size has a heavy tail, as it does under the prior."""
    for j in range(state.shape[1] + SIZE):
        state[k, j] = rng.random()
    state[k, LOG_SIZE] = math.log(LEAST_PEOPLE) - _MEDIAN_DEPTH * (1 / (1 - rng.random()) - 1)
    state[k, SIZE] = math.exp(state[k, LOG_SIZE])


@subroutine
def log_idle_density(state: Array, k: int) -> float:
    """Return the log density with which `make_idle` proposes this class's log size."""
    depth = math.log(LEAST_PEOPLE) - state[k, LOG_SIZE]
    return math.log(_MEDIAN_DEPTH) - 2 * math.log(_MEDIAN_DEPTH + depth)
