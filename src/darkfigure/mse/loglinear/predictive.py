"""Posterior predictive checks: could the fitted model have produced this table?"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.inference.predictive import Predicted
from darkfigure.inference.result import Result
from darkfigure.mse.loglinear.model import design_matrix
from darkfigure.mse.poisson import draw_counts, draw_in_intervals, rate_of
from darkfigure.mse.results import coefficient_names
from darkfigure.mse.table import Table, all_patterns, dense_bounds

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["PredictiveCheck", "fit_p_value", "predictive_check", "some_draws"]

_REPLICATES = 1000
_MAX_VALUES = 2**22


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

        reaches_up = self.replicates >= self.lower[:, None]
        reaches_down = self.replicates <= self.upper[:, None]
        predicted = Predicted.of(self.lower, self.upper, self.replicates, self.level)
        columns = {
            "lower": self.lower,
            "upper": self.upper,
            "predicted": predicted.centre,
            "predicted_lower": predicted.lower,
            "predicted_upper": predicted.upper,
            "inside": (reaches_up & reaches_down).mean(axis=1),
            "tail": np.minimum(reaches_up.mean(axis=1), reaches_down.mean(axis=1)),
        }
        return pd.DataFrame(columns, index=pd.Index(self.cells, name="cell"))

    def plot(self) -> Figure:
        """Plot each cell's observed count or interval against its predicted interval."""
        from darkfigure.mse.loglinear.plots import plot_predictive

        return plot_predictive(self.summary(), level=self.level, p_value=self.p_value)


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
    log_rates = log_rates[known]
    completed = draw_in_intervals(rng, lower[known], upper[known], log_rates)
    rates = np.maximum(rate_of(log_rates), 1e-200)
    simulated = draw_counts(rng, log_rates)
    return float(np.mean(_deviance(simulated, rates) >= _deviance(completed, rates)))


def _deviance(counts: Array, rates: Array) -> Array:
    excess = counts - rates
    return 2 * (counts * np.log1p(np.maximum(excess / rates, -1 + 1e-15)) - excess).sum(axis=0)
