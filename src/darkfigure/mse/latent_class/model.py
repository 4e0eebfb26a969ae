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
from darkfigure.inference.compiling import subroutine
from darkfigure.mse.latent_class.counts import log_between
from darkfigure.mse.table import Table

__all__ = [
    "CONCENTRATION_RATE",
    "CONCENTRATION_SHAPE",
    "LEAST_PEOPLE",
    "LOG_SIZE",
    "MARK",
    "SIZE",
    "Cells",
    "Scratch",
    "Tallies",
    "copy_into",
    "fill_rates",
    "log_gamma_ratio",
    "log_idle_density",
    "log_likelihood",
    "log_size_prior",
    "make_idle",
    "rank_classes",
    "shared_pairs",
    "unseen_rate",
]


CONCENTRATION_SHAPE = 0.25
CONCENTRATION_RATE = 0.25

# A state is an array with a row for each class: its chance on each list, then these columns.
# The log size is kept too because most sizes underflow when the concentration is small.
SIZE, LOG_SIZE, MARK = -3, -2, -1

LEAST_PEOPLE = 3.0

_MEDIAN_DEPTH = 10.0


class Cells(NamedTuple):
    """The patterns whose count may be positive, as the kernels take them.

    Attributes
    ----------
    members
        For each pattern, how many lists it has, then their indices, and then the other lists'.
        A last row is for the hidden people.
    counts
        The exact counts, with 0 for those that are intervals.
    intervals
        The cell, lower bound and upper bound of each of those. An exact table has None, which
        spares it the compiling of all that they need.
    seen
        The sum of the lower bounds.
    """

    members: Array
    counts: Array
    intervals: Array | None
    seen: float

    @classmethod
    def of(cls, table: Table) -> "Cells":
        patterns = np.vstack([table.patterns, np.zeros_like(table.patterns[0])])
        on_first = np.argsort(-patterns, axis=1, kind="stable")
        members = np.column_stack([patterns.sum(axis=1), on_first]).astype(np.uint8)
        is_exact = table.lower == table.upper
        bounds = np.column_stack([np.arange(len(is_exact)), table.lower, table.upper])
        intervals = None if is_exact.all() else bounds[~is_exact]
        seen = float(table.lower.sum())
        return cls(np.ascontiguousarray(members), table.lower * is_exact, intervals, seen)


class Tallies(NamedTuple):
    """The people in each cell, and each class's: by cell (the hidden last), in all, and by list."""

    completed: Array
    counts: Array
    people: Array
    listed: Array

    @classmethod
    def of(cls, cells: Cells, n_classes: int) -> "Tallies":
        rows, width = cells.members.shape
        return cls(
            completed=cells.counts.copy(),
            counts=np.zeros((n_classes, rows)),
            people=np.zeros(n_classes),
            listed=np.zeros((n_classes, width - 1)),
        )


class Scratch(NamedTuple):
    """Room for a trial state and its rates, an order of classes, and working values.

    The kernels create no array, which would slow their compilation.
    """

    trial: Array
    trial_rates: Array
    ranked: Array
    odds: Array
    factors: Array
    point: Array
    values: Array

    @classmethod
    def of(cls, cells: Cells, n_classes: int) -> "Scratch":
        rows, width = cells.members.shape
        return cls(
            trial=np.zeros((n_classes, width - 1 - SIZE)),
            trial_rates=np.zeros((n_classes + 1, rows)),
            ranked=np.zeros(n_classes, np.int64),
            odds=np.zeros(width - 1),
            factors=np.zeros(width),
            point=np.zeros(n_classes * width),
            values=np.zeros(n_classes * width),
        )


@subroutine
def copy_into(source: Array, target: Array) -> None:
    """Copy one matrix into another."""
    for k in range(len(source)):
        for column in range(source.shape[1]):
            target[k, column] = source[k, column]


@subroutine
def log_gamma_ratio(count: float, value: float) -> float:
    """Return log(Gamma(count + value) / Gamma(count + 1)), which cancels for huge counts."""
    if count > 1e8:
        return (value - 1) * math.log(count)
    return math.lgamma(count + value) - math.lgamma(count + 1)


@subroutine
def fill_rates(members: Array, state: Array, k: int, odds: Array, rates: Array) -> None:
    """Set row k of `rates` to the class's rate for each pattern and, last, for being seen.

    The last row is the total over the classes, and follows the change.
    """
    unseen, seen = state[k, SIZE], 0.0
    for j in range(len(odds)):
        chance = state[k, j]
        seen += unseen * chance
        unseen *= 1 - chance
        odds[j] = chance / (1 - chance)
    for cell in range(len(members) - 1):
        rate = unseen
        for place in range(members[cell, 0]):
            rate *= odds[members[cell, place + 1]]
        rates[-1, cell] += rate - rates[k, cell]
        rates[k, cell] = rate
    rates[-1, -1] += seen - rates[k, -1]
    rates[k, -1] = seen


@subroutine
def unseen_rate(state: Array, k: int) -> float:
    """Return how many of class k are expected to be on no list."""
    rate = state[k, SIZE]
    for j in range(state.shape[1] + SIZE):
        rate *= 1 - state[k, j]
    return rate


@subroutine
def log_likelihood(cells: Cells, rates: Array, floor: float) -> float:
    """Return the censored Poisson log likelihood of the classes' rates, less that of a perfect fit.

    No term is positive, so the sum stops with -inf once it has fallen to `floor`.
    """
    value, elsewhere = 0.0, rates[-1, -1]
    for cell in range(len(cells.counts)):
        count = cells.counts[cell]
        if count > 0:
            rate = rates[-1, cell]
            value += count * math.log(rate / count) + count - rate
            elsewhere -= rate
            if not value > floor:
                return -math.inf
    return value - elsewhere + _log_censored(cells.intervals, rates)


@subroutine
def _log_censored(intervals: Array | None, rates: Array) -> float:
    value = 0.0
    if intervals is not None:
        for row in range(len(intervals)):
            rate = rates[-1, int(intervals[row, 0])]
            value += rate + log_between(intervals[row, 1], intervals[row, 2], rate)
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
