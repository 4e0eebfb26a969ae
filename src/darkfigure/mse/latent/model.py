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
"""

import math
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import subroutine
from darkfigure.mse.latent.counts import log_between
from darkfigure.mse.table import Table

__all__ = [
    "CONCENTRATION_RATE",
    "CONCENTRATION_SHAPE",
    "LOG_SIZE",
    "MARK",
    "SIZE",
    "Cells",
    "add_rates",
    "fill_rates",
    "log_likelihood",
    "log_size_prior",
    "shared_pairs",
]

CONCENTRATION_SHAPE = 0.25
CONCENTRATION_RATE = 0.25

# A state is an array with a row for each class: its chance on each list, then these columns.
# The log size is kept too because most sizes underflow when the concentration is small.
SIZE, LOG_SIZE, MARK = -3, -2, -1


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
