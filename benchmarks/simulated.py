"""Fresh tables for the benchmarks."""

import string

import numpy as np

from darkfigure import mse
from darkfigure.arrays import Array
from darkfigure.mse.loglinear.priors import checked_prior
from darkfigure.mse.loglinear.simulation import mixed_censoring, simulate
from darkfigure.mse.table import all_patterns


def table_from(lower: Array, upper: Array | None = None) -> mse.Table:
    """Name the lists A, B, C and so on."""
    n_lists = len(lower).bit_length()
    return mse.Table(string.ascii_uppercase[:n_lists], all_patterns(n_lists), lower, upper)


def realistic_tables(n_lists: int, n: int, *, seed: int) -> tuple[list[mse.Table], Array]:
    """Draw from the default prior, censor, and keep tables with 30 to a million people seen.

    Returns the tables and their true intercepts.
    """
    names = string.ascii_uppercase[:n_lists]
    prior = checked_prior(names, None, None, None)

    def priors(rng: np.random.Generator, size: int) -> tuple[Array, Array, Array]:
        sd = np.tile(prior.sd(names), (size, 1))
        return np.zeros_like(sd), sd, np.tile(prior.bounds, (size, 1))

    def realistic(lower: Array, upper: Array) -> Array:
        return (lower.sum(axis=1) >= 30) & (lower.sum(axis=1) <= 10**6)

    problems, truth = simulate(
        np.random.default_rng([seed, n_lists]),
        n,
        n_lists=n_lists,
        priors=priors,
        censoring=mixed_censoring,
        keep=realistic,
    )
    return list(map(table_from, problems.lower, problems.upper)), truth[:, 0]


def sparse_table(n_lists: int, *, seed: int, suppressed: bool = False) -> mse.Table:
    """Simulate 2,000 people whose chances of being on a list are small and unequal."""
    rng = np.random.default_rng([seed, n_lists])
    chances = rng.gamma(3, 1 / 3, (2000, 1)) * rng.uniform(0.003, 0.04, n_lists)
    codes = (rng.random(chances.shape) < chances) @ (1 << np.arange(n_lists))
    counts = np.bincount(codes, minlength=2**n_lists)[1:]
    hidden = suppressed & (counts >= 1) & (counts <= 4)
    return table_from(np.where(hidden, 1, counts), np.where(hidden, 4, counts))
