"""Posterior predictive checks: what else could the fitted model have produced?"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import xlogy

from darkfigure.arrays import Array
from darkfigure.epidemic import generations
from darkfigure.epidemic.outbreaks import Outbreak, table_of
from darkfigure.epidemic.periods import rate_of_escape
from darkfigure.epidemic.recursion import household_chances
from darkfigure.errors import InputError
from darkfigure.inference.predictive import Predicted
from darkfigure.inference.result import Result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["PredictiveCheck", "fit_p_value", "predictive_check"]

_SIZES, _TABLES, _TABLES_FOR_A_WARNING = 10_000, 999, 199


@dataclass(frozen=True, eq=False)
class PredictiveCheck:
    """Outcomes simulated from a fit, beside the real one.

    Attributes
    ----------
    cells : (cells, 2) or None
        The size and the cases of each cell of a table of households. None for a final size.
    observed, replicates : (cells,), (cells, draws)
        The real counts, and the simulated ones.
    p_value
        The share of simulated tables that lie as far from the model as the real one. None for a
        final size, since one number cannot test a model with one parameter.
    level
        The probability that the predicted intervals hold.
    """

    cells: Array | None = field(repr=False)
    observed: Array = field(repr=False)
    replicates: Array = field(repr=False)
    p_value: float | None
    level: float

    def summary(self) -> pd.DataFrame:
        """Return a row for each cell: its count, and the mean and interval that are predicted."""
        import pandas as pd

        found = Predicted.of(self.observed, self.observed, self.replicates, self.level)
        place = (
            {} if self.cells is None else {"size": self.cells[:, 0], "infected": self.cells[:, 1]}
        )
        predicted = {
            "mean": self.replicates.mean(axis=1),
            "lower": found.lower,
            "upper": found.upper,
        }
        return pd.DataFrame({**place, "observed": self.observed, **predicted})

    def plot(self) -> Figure:
        """Draw the real counts over the predicted ones."""
        from darkfigure.epidemic.plots import plot_final_sizes, plot_tables

        if self.p_value is None:
            return plot_final_sizes(self.replicates[0], int(self.observed[0]))
        return plot_tables(self.summary(), self.level, self.p_value)


def predictive_check(result: Result) -> PredictiveCheck:
    """Simulate from a result of `final_size` or `households`, with its seed.

    Final sizes are those of new outbreaks, most of which may end early. Tables are those of
    households that meet the same pressure from outside, as they do in an outbreak of this size.
    """
    if result.data.get("model") not in ("final-size", "households") or not (
        result.draws or result.method == "mle"
    ):
        raise InputError("Give a result of epidemic.final_size or households, with its draws.")
    rng, variance = np.random.default_rng([result.seed, 1]), result.settings["period_variance"]
    if result.data["model"] == "final-size":
        outbreak = Outbreak(*(result.data[name] for name in Outbreak._fields))
        r0, known = rng.choice(result.draws["r0"], _SIZES), outbreak.context(variance, _SIZES)
        sizes = generations.final_sizes(rng, r0, known["population"], known["period_variance"])
        seen = rng.hypergeometric(sizes, outbreak.population - sizes, outbreak.sampled)
        return PredictiveCheck(None, np.array([outbreak.infected]), seen[None], None, result.level)
    escapes = _point(result)
    if result.draws:
        rows = rng.integers(len(result.draws["q_global"]), size=_TABLES)
        escapes = np.array([result.draws[name][rows] for name in ("q_global", "q_local")])
    table, tables, p_value = _replicated(result, escapes, rng, _TABLES)
    sizes, cases = np.nonzero(
        np.tri(len(table), len(table) + 1, 1) * table.sum(axis=1, keepdims=True)
    )
    cells = np.column_stack([sizes + 1, cases])
    return PredictiveCheck(
        cells, table[sizes, cases], tables[:, sizes, cases].T, p_value, result.level
    )


def fit_p_value(result: Result) -> float:
    """Return the p-value of a table's deviance at the estimates. It errs towards a good fit."""
    rng = np.random.default_rng([result.seed, 1])
    return _replicated(result, _point(result), rng, _TABLES_FOR_A_WARNING)[2]


def _point(result: Result) -> Array:
    return np.array([[result.estimates[name].estimate or 1.0] for name in ("q_global", "q_local")])


def _replicated(
    result: Result, escapes: Array, rng: np.random.Generator, n: int
) -> tuple[Array, Array, float]:
    table, variance = table_of(result.data["table"]), result.settings["period_variance"]
    structure = table.sum(axis=1)
    rates = rate_of_escape(escapes[1], variance)
    chances = household_chances(-np.log(escapes[0]), rates, variance, structure) + 1e-300
    chances /= chances.sum(axis=2, keepdims=True)
    tables = rng.multinomial(structure, chances, size=(n, len(structure)))
    logs = np.log(chances)
    real, simulated = ((xlogy(x, x) - x * logs).sum(axis=(1, 2)) for x in (table[None], tables))
    return table, tables, float((1 + (simulated >= real - 1e-9).sum()) / (1 + n))
