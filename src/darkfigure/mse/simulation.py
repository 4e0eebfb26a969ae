"""Simulated tables: a prior, the counts that it gives, and the ways in which they get censored.

A table is kept or dropped by a rule on the censored table alone, and each censoring rule reports
an interval for just the counts inside it. Neither changes any table's posterior.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.mse.imputation import draw_counts
from darkfigure.mse.loglinear import Problems, design_matrix, n_coefficients

__all__ = [
    "Censoring",
    "PriorDraws",
    "Simulated",
    "mixed_censoring",
    "simulate",
    "suppress_range",
]

Censoring: TypeAlias = Callable[[np.random.Generator, Array], tuple[Array, Array]]
"""Turns counts (n, cells) into their lower and upper bounds."""

PriorDraws: TypeAlias = Callable[[np.random.Generator, int], tuple[Array, Array, Array]]
"""Gives n priors: the `prior_mean`, `prior_sd` and `bounds` of `Problems`."""

_MAX_ROUNDS = 5000
_MAX_CELLS_A_ROUND = 2**19


class Simulated(NamedTuple):
    """Censored tables with their priors, and the coefficients (n, d) that made them."""

    problems: Problems
    coefficients: Array


def suppress_range(censored: tuple[int, int] | None) -> Censoring:
    """Return the rule that hides every count in a range, or none."""
    low, high = censored or (0, 0)

    def censor(rng: np.random.Generator, counts: Array) -> tuple[Array, Array]:
        hidden = (counts >= low) & (counts <= high)
        return np.where(hidden, low, counts), np.where(hidden, high, counts)

    return censor


def mixed_censoring(rng: np.random.Generator, counts: Array) -> tuple[Array, Array]:
    """Give each table its own mix of rounding, suppression, wide intervals and missing cells."""
    n, cells = counts.shape

    def tables(share: float) -> Array:
        return rng.random((n, 1)) < share

    def some_cells(share: float) -> Array:
        per_table = rng.uniform(0.5, 0.5 + cells / 5, (n, 1))
        return tables(share) & (rng.random((n, cells)) < per_table / cells)

    base = np.where(tables(0.2), rng.choice([3, 5, 5, 5, 10, 10, 20], (n, 1)), 1)
    start = (counts + base // 2) // base * base - base // 2
    lower, upper = np.maximum(start, 0), start + base - 1

    low = rng.integers(0, 2, (n, 1))
    usual = rng.choice([2, 3, 4, 4, 4, 5, 7, 9, 10, 10], (n, 1))
    high = np.where(tables(0.1), np.round(2 ** rng.uniform(3, 7, (n, 1))), usual)
    suppressed = tables(0.6)
    lower = np.where(suppressed & (counts > high), np.maximum(lower, high + 1), lower)
    upper = np.where(suppressed & (counts < low), 0, upper)
    hidden = suppressed & (counts >= low) & (counts <= high)
    lower, upper = np.where(hidden, low, lower), np.where(hidden, high, upper)

    # A cell known to lie below a figure, above it, or between two. The cuts are drawn without
    # looking at the count.
    wide = some_cells(0.15)
    first = np.ceil(np.exp(rng.uniform(0, 9, np.count_nonzero(wide))))
    second = np.ceil(first * np.exp(rng.uniform(0.2, 4, len(first))))
    floor = rng.integers(0, 2, len(first))
    cuts = np.column_stack([0 * first, floor, first, second, first + np.inf])
    piece = (counts[wide][:, None] >= cuts).sum(axis=1) - 1
    rows = np.arange(len(piece))
    lower[wide], upper[wide] = cuts[rows, piece], cuts[rows, piece + 1] - 1

    missing = some_cells(0.15)
    return np.where(missing, 0.0, lower), np.where(missing, np.inf, upper)


def simulate(
    rng: np.random.Generator,
    n: int,
    *,
    n_lists: int,
    priors: PriorDraws,
    censoring: Censoring,
    keep: Callable[[Array, Array], Array] | None = None,
) -> Simulated:
    """Simulate until n tables are kept. `keep` maps their bounds to the chance of keeping each."""
    design, parts, truths, kept, tried = design_matrix(n_lists), [], [], 0, 0
    for _ in range(_MAX_ROUNDS):
        wanted = int((n - kept) * (tried + 1) / (kept + 1) * 1.1) + 8
        size = min(wanted, _MAX_CELLS_A_ROUND // len(design))
        mean, sd, bounds = priors(rng, size)
        spread = np.where(sd[:, 1:] > 0, sd[:, 1:], 1.0)
        coefficients = np.empty((size, n_coefficients(n_lists)))
        coefficients[:, 0] = rng.uniform(*bounds.T)
        coefficients[:, 1:] = mean[:, 1:] + spread * rng.standard_normal(spread.shape)
        counts = draw_counts(rng, (coefficients * (sd > 0)) @ design.T)
        lower, upper = censoring(rng, counts)
        rows = np.flatnonzero(rng.random(size) < (keep(lower, upper) if keep else 1))[: n - kept]
        parts.append(Problems(lower, upper, mean, sd, bounds).take(rows))
        truths.append(coefficients[rows])
        kept, tried = kept + len(rows), tried + size
        if kept == n:
            return Simulated(Problems.join(parts), np.concatenate(truths))
    raise InputError(
        f"Only {kept} of {tried:,} tables simulated with {n_lists} lists had a realistic size. "
        "Use a smaller --interaction-sd, or fewer lists."
    )
