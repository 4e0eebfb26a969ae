"""Final outcomes by the Sellke construction, compiled.

Each susceptible has an Exp(1) threshold, and is infected once the pressure on it, the rate for
each pair times the summed periods of the infectives, exceeds that. With s susceptibles left, the
next threshold lies Exp(1) / s above the last, so none is drawn before it is needed.
"""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.periods import NEARLY_CONSTANT
from darkfigure.inference.compiling import compiled, in_blocks, subroutine

__all__ = ["final_sizes", "household_tables"]


def final_sizes(rng: np.random.Generator, r0: Array, population: Array, variance: Array) -> Array:
    """Return how many are ever infected, the first case included. Each argument has n entries."""
    r0, variance = np.array(r0, float), np.array(variance, float)
    population = np.array(population, np.int64)
    sizes = np.empty(len(r0), np.int64)

    def work(generator: np.random.Generator, rows: slice) -> None:
        _homogeneous(generator, r0[rows], population[rows], variance[rows], sizes[rows])

    in_blocks(rng, len(sizes), work, block=16_384)
    return sizes


def household_tables(
    rng: np.random.Generator, rates: tuple[Array, Array], structure: Array, variance: Array
) -> Array:
    """Return tables (n, K, K + 1): the households of size k with j cases are at [k - 1, j].

    `rates` are the global and the local ones, and `structure` (n, K) counts each size.
    """
    between, within, variance = (np.array(each, float) for each in (*rates, variance))
    n, largest = structure.shape
    tables = np.zeros((n, largest, largest + 1), np.int32)
    tables[:, :, 0] = structure

    def work(generator: np.random.Generator, rows: slice) -> None:
        susceptible = np.empty(largest, np.int64)
        _two_level(
            generator, between[rows], within[rows], variance[rows], tables[rows], susceptible
        )

    in_blocks(rng, n, work, block=2048)
    return tables


@subroutine
def _gap(rng: np.random.Generator, susceptible: int) -> float:
    return rng.standard_exponential() / susceptible if susceptible else np.inf


@subroutine
def _outbreak(
    rng: np.random.Generator, rate: float, susceptible: int, variance: float
) -> tuple[int, float]:
    """Return the cases that one infective starts, itself included, and the sum of their periods."""
    cases, counted, severity, threshold = 1, 0, 0.0, _gap(rng, susceptible)
    while counted < cases:
        if variance < NEARLY_CONSTANT:
            severity = float(cases)
        else:
            severity += variance * rng.standard_gamma((cases - counted) / variance)
        counted = cases
        while threshold < rate * severity:
            threshold += _gap(rng, susceptible - cases)
            cases += 1
    return cases, severity


@compiled
def _homogeneous(
    rng: np.random.Generator, r0: Array, population: Array, variance: Array, sizes: Array
) -> None:
    for row in range(len(sizes)):
        people = population[row]
        sizes[row] = _outbreak(rng, r0[row] / people, people - 1, variance[row])[0]


@compiled
def _two_level(
    rng: np.random.Generator,
    global_rate: Array,
    local_rate: Array,
    variance: Array,
    tables: Array,
    susceptible: Array,
) -> None:
    for row in range(len(tables)):
        people = 0
        for index in range(len(susceptible)):
            susceptible[index] = (index + 1) * tables[row, index, 0]
            people += susceptible[index]
        left, pressure, threshold = people, 0.0, -1.0
        while threshold < pressure:
            # A global infection strikes any susceptible alike. Find the cell of its household.
            place, index, before = int(rng.random() * left), 0, 0
            while place >= susceptible[index]:
                place -= susceptible[index]
                index += 1
            while place >= tables[row, index, before] * (index + 1 - before):
                place -= tables[row, index, before] * (index + 1 - before)
                before += 1
            # Thresholds have no memory, so those who escaped before start afresh.
            cases, severity = _outbreak(rng, local_rate[row], index - before, variance[row])
            tables[row, index, before] -= 1
            tables[row, index, before + cases] += 1
            susceptible[index] -= cases
            left -= cases
            pressure += global_rate[row] * severity / people
            threshold = max(threshold, 0.0) + _gap(rng, left)
