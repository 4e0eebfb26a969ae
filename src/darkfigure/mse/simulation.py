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
from darkfigure.mse.loglinear import Problems, design_matrix
from darkfigure.neural.model import Model, Values
from darkfigure.neural.simulating import TooFewKeptError, run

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

Keep: TypeAlias = Callable[[Array, Array], Array]
"""Maps the bounds of tables to the chance of keeping each."""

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
    keep: Keep | None = None,
) -> Simulated:
    """Simulate until n tables are kept."""
    model = _LogLinearModel(n_lists, priors, censoring, keep)
    try:
        parameters, context, data, _ = run(model, rng, n)
    except TooFewKeptError as error:
        raise InputError(
            f"Almost none of the tables simulated with {n_lists} lists had a realistic size. "
            "Use a smaller --interaction-sd, or fewer lists."
        ) from error
    # The engine hands out read-only arrays, and callers edit these.
    prior = {name: np.array(values) for name, values in context.items()}
    return Simulated(Problems(**data, **prior), np.array(parameters["coefficients"]))


class _LogLinearModel(Model):
    """The main model under the engine's contract. Each table's prior is its context."""

    def __init__(
        self, n_lists: int, priors: PriorDraws, censoring: Censoring, keep: Keep | None
    ) -> None:
        self._design = design_matrix(n_lists)
        self._priors, self._censoring, self._keep = priors, censoring, keep
        self.chunk = _MAX_CELLS_A_ROUND // len(self._design)

    def context(self, rng: np.random.Generator, n: int) -> Values:
        return dict(zip(("prior_mean", "prior_sd", "bounds"), self._priors(rng, n), strict=True))

    def prior(self, rng: np.random.Generator, n: int, context: Values) -> Values:
        mean, sd = context["prior_mean"][:, 1:], context["prior_sd"][:, 1:]
        intercept = rng.uniform(*context["bounds"].T)
        others = mean + np.where(sd > 0, sd, 1.0) * rng.standard_normal(sd.shape)
        return {"coefficients": np.column_stack([intercept, others])}

    def population(self, rng: np.random.Generator, parameters: Values, context: Values) -> Array:
        in_model = context["prior_sd"] > 0
        return draw_counts(rng, (parameters["coefficients"] * in_model) @ self._design.T)

    def observe(
        self, rng: np.random.Generator, population: Array, parameters: Values, context: Values
    ) -> Values:
        return dict(zip(("lower", "upper"), self._censoring(rng, population), strict=True))

    def keep(self, data: Values, context: Values) -> Array:
        lower = data["lower"]
        return self._keep(lower, data["upper"]) if self._keep else np.ones(len(lower))
