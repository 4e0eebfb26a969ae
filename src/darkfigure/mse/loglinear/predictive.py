"""Posterior predictive checks: could the fitted model have produced this table?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.inference.predictive import Predicted
from darkfigure.inference.result import Result
from darkfigure.mse.loglinear.model import Problems, design_matrix
from darkfigure.mse.loglinear.replicates import draw_sparse
from darkfigure.mse.poisson import (
    NARROW_WIDTH,
    draw_counts,
    draw_in_intervals,
)
from darkfigure.mse.results import coefficient_names
from darkfigure.mse.table import Table, all_patterns, dense_bounds

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = [
    "PredictiveCheck",
    "cell_figures",
    "draw_seen",
    "fit_p_value",
    "model_p_value",
    "predictive_check",
    "some_draws",
]

_REPLICATES = 1000
_MAX_VALUES = 2**22
_VALUES_AT_ONCE = 2**15
_SMALL_VALUES_AT_ONCE = 2**18
_MANY_EMPTY_CELLS = 32
# A simulated table that equals the real one is as far from the model, whatever the rounding.
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class PredictiveCheck:
    """Tables simulated from the posterior, beside the real one.

    Attributes
    ----------
    cells
        Each cell's lists, joined by ``&``.
    lower, upper : (cells,)
        What was observed.
    replicates : (cells, draws)
        The simulated counts.
    p_value
        The share of simulated tables that lie as far from the model as the real one.
    level
        The probability that the predicted intervals hold.
    """

    cells: tuple[str, ...] = field(repr=False)
    lower: Array = field(repr=False)
    upper: Array = field(repr=False)
    replicates: Array = field(repr=False)
    p_value: float
    level: float

    def summary(self) -> pd.DataFrame:
        """Return a row for each cell.

        ``inside`` is the share of simulated counts in the observed interval. ``tail`` is the
        share that reach it from the rarer side: a small one marks a cell that fits badly.
        """
        import pandas as pd

        return pd.DataFrame(cell_figures(self), index=pd.Index(self.cells, name="cell"))

    def plot(self) -> Figure:
        """Plot each cell's observed count or interval against its predicted interval."""
        from darkfigure.mse.loglinear.plots import plot_predictive

        return plot_predictive(
            self.cells, cell_figures(self), level=self.level, p_value=self.p_value
        )


def cell_figures(check: PredictiveCheck) -> dict[str, Array]:
    """Return the columns of its summary. The report reads them without loading pandas."""
    reaches_up = check.replicates >= check.lower[:, None]
    reaches_down = check.replicates <= check.upper[:, None]
    predicted = Predicted.of(check.lower, check.upper, check.replicates, check.level)
    return {
        "lower": check.lower,
        "upper": check.upper,
        "predicted": predicted.centre,
        "predicted_lower": predicted.lower,
        "predicted_upper": predicted.upper,
        "inside": (reaches_up & reaches_down).mean(axis=1),
        "tail": np.minimum(reaches_up.mean(axis=1), reaches_down.mean(axis=1)),
    }


def predictive_check(table: Table, result: Result) -> PredictiveCheck:
    """Simulate tables from a result's draws, with the result's seed.

    Examples
    --------
    >>> from darkfigure import mse
    >>> table = mse.read_table("king")
    >>> check = mse.predictive_check(table, mse.estimate(table))
    >>> check.summary().loc["treatment", "lower"].item()
    584.0
    """
    names = coefficient_names(table.lists)
    if "fit_p_value" not in result.checks or not result.draws:
        raise InputError(
            f"A predictive check needs draws of the main model, and this result ({result.method}) "
            "has none. Use the method auto, npe, exact, nuts, average or ssvs."
        )
    given = Table(
        result.data["lists"],
        [[int(flag) for flag in pattern] for pattern in result.observed["pattern"]],
        result.observed["lower"],
        result.observed["upper"],
    )
    if given != table:
        raise InputError("The result comes from another table. Pass the one that was estimated.")
    absent = np.zeros_like(result.draws["intercept"])
    coefficients = np.column_stack([result.draws.get(name, absent) for name in names])

    patterns, ((lower,), (upper,)) = all_patterns(len(table.lists)), dense_bounds([table])
    order = np.argsort(patterns.sum(axis=1), kind="stable")
    log_rates = design_matrix(len(table.lists))[order] @ some_draws(coefficients, len(lower)).T
    return PredictiveCheck(
        tuple(" & ".join(np.compress(flags, table.lists)) for flags in patterns[order]),
        lower[order],
        upper[order],
        draw_counts(np.random.default_rng(result.seed), log_rates),
        result.checks["fit_p_value"],
        result.level,
    )


def some_draws(coefficients: Array, n_cells: int) -> Array:
    """Return as many evenly spaced draws as a check needs and memory allows."""
    n = min(_REPLICATES, _MAX_VALUES // n_cells, len(coefficients))
    return coefficients[np.arange(n) * len(coefficients) // n]


def fit_p_value(rng: np.random.Generator, lower: Array, upper: Array, log_rates: Array) -> float:
    """Return the posterior predictive p-value of the deviance, from log rates (cells, draws).

    Each draw fills the interval cells from their truncated Poissons, so that the real and the
    simulated table are compared on equal terms. Cells of which nothing is known are left out.
    """
    known = (lower > 0) | (upper < np.inf)
    extra = _extra_deviance(rng, lower[known], upper[known], log_rates[known])
    return float(np.mean(extra > -_TIE))


def model_p_value(rng: np.random.Generator, problem: Problems, coefficients: Array) -> float:
    """Return `fit_p_value` for one table's draws (n, d), at little cost for its empty cells."""
    (lower,), (upper,) = problem.lower, problem.upper
    draws = some_draws(coefficients, len(lower))
    known, extra = (lower > 0) | (upper < np.inf), np.zeros(len(draws))
    small = known & (upper <= NARROW_WIDTH)
    small &= np.count_nonzero(small) >= _MANY_EMPTY_CELLS
    for cells, dtype in ((small, np.float32), (known & ~small, np.float64)):
        for rows, log_rates in _in_blocks(problem, draws, cells, dtype):
            extra += _extra_deviance(rng, lower[rows], upper[rows], log_rates)
    return float(np.mean(extra > -_TIE))


def draw_seen(rng: np.random.Generator, problem: Problems, coefficients: Array) -> Array:
    """Return the number of people seen for each draw (n, d), with the interval cells filled in."""
    (lower,), (upper,), n = problem.lower, problem.upper, len(coefficients)
    seen, is_interval = np.full(n, lower[lower == upper].sum()), lower < upper
    if not is_interval.any():
        return seen
    empty = _mostly_empty(lower, upper)
    for rows, log_rates in _in_blocks(problem, coefficients, is_interval & ~empty, np.float64):
        seen += draw_in_intervals(rng, lower[rows], upper[rows], log_rates).sum(axis=0)
    for rows, log_rates in _in_blocks(problem, coefficients, empty, np.float32):
        places, counts = draw_sparse(rng, log_rates, upper[rows])
        seen += np.bincount(places % n, counts, n)
    return seen


def _mostly_empty(lower: Array, upper: Array) -> Array:
    """Mark the interval cells that may be empty and are surely small, if there are many."""
    empty = (lower == 0) & (upper > 0) & (upper <= NARROW_WIDTH)
    return empty & (np.count_nonzero(empty) >= _MANY_EMPTY_CELLS)


def _in_blocks(
    problem: Problems, coefficients: Array, cells: Array, dtype: Any
) -> Iterator[tuple[Array, Array]]:
    """Yield the marked cells a few at a time, with their log rates (cells, draws).

    Single precision is ample for cells that are surely small.
    """
    if not (rows := np.flatnonzero(cells)).size:
        return
    size = _SMALL_VALUES_AT_ONCE if dtype is np.float32 else _VALUES_AT_ONCE
    columns, step = coefficients.T.astype(dtype, copy=False), max(size // len(coefficients), 1)
    for start in range(0, len(rows), step):
        part = rows[start : start + step]
        yield part, (problem.design[part] * problem.in_model).astype(dtype) @ columns


def _extra_deviance(
    rng: np.random.Generator, lower: Array, upper: Array, log_rates: Array
) -> Array:
    """Return, for each draw, a simulated table's deviance less that of the real one.

    The rates themselves cancel, which leaves y (log(y / rate) - 1) for each count y above 0.
    """
    n = log_rates.shape[1]

    def of_sparse(rates: Array, tops: Array | None = None) -> Array:
        places, counts = draw_sparse(rng, rates, tops)
        return np.bincount(places % n, counts * (np.log(counts) - rates.take(places) - 1), n)

    extra, empty = of_sparse(log_rates).astype(float), _mostly_empty(lower, upper)
    if empty.any():
        extra -= of_sparse(log_rates[empty], upper[empty])
    if (exact := (lower == upper) & (lower > 0)).any():
        counts = lower[exact]
        extra -= counts @ ((np.log(counts) - 1)[:, None] - log_rates[exact])
    if (rest := (lower < upper) & ~empty).any():
        rates = log_rates[rest].astype(float)
        counts = draw_in_intervals(rng, lower[rest], upper[rest], rates)
        extra -= (counts * (np.log(np.maximum(counts, 1)) - rates - 1)).sum(axis=0)
    return 2 * extra
