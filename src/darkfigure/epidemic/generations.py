"""Final sizes in a homogeneous population, a generation at a time, on NumPy alone.

The g infectives of a generation have periods that sum to S ~ Gamma(g / v, v), and infect
Binomial(s, 1 - exp(-r0 S / N)) of the s susceptibles. The final size has the same law as by the
Sellke construction, at a cost that grows with the generations and not with the cases.
"""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.periods import NEARLY_CONSTANT
from darkfigure.inference.compiling import in_blocks

__all__ = ["final_sizes"]


def final_sizes(rng: np.random.Generator, r0: Array, population: Array, variance: Array) -> Array:
    """Return how many are ever infected, the first case included. Each argument has n entries."""

    def work(generator: np.random.Generator, rows: slice) -> Array:
        return _block(generator, r0[rows], population[rows], variance[rows])

    return np.concatenate(in_blocks(rng, len(r0), work, block=131_072))


def _block(rng: np.random.Generator, r0: Array, population: Array, variance: Array) -> Array:
    rate, scale = r0 / population, np.maximum(variance, NEARLY_CONSTANT)
    susceptible = population.astype(np.int64) - 1
    rows, infectives = np.arange(len(r0)), np.ones(len(r0), np.int64)
    # Every round takes at least one susceptible from each outbreak that goes on.
    while len(rows):
        severity = rng.gamma(infectives / scale[rows], scale[rows])
        infectives = rng.binomial(susceptible[rows], -np.expm1(-rate[rows] * severity))
        going = np.flatnonzero(infectives)
        rows, infectives = rows[going], infectives[going]
        susceptible[rows] -= infectives
    return population - susceptible
