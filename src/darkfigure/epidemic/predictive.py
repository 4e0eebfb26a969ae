"""Posterior predictive checks: what else could the fitted model have produced?"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import xlogy

from darkfigure.arrays import Array
from darkfigure.epidemic.homogeneous.model import sizes_by_generation
from darkfigure.epidemic.outbreaks import Outbreak, table_of
from darkfigure.epidemic.periods import log_escape, rate_of_escape
from darkfigure.epidemic.two_level.likelihood import Groups, Likelihood
from darkfigure.errors import InputError
from darkfigure.inference.predictive import Predicted
from darkfigure.inference.result import Result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["PredictiveCheck", "fit_p_value", "likelihood_of", "predictive_check"]

_SIZES, _TABLES, _TABLES_FOR_A_TEST = 10_000, 999, 199
_WORK = 5 * 10**9
_HIGHEST_RATE = 1e12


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
        The share of tables simulated at the estimates that lie as far from them as the real one.
        None for a final size, since one number cannot test a model with one parameter.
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
        sizes = sizes_by_generation(rng, r0, known["population"], known["period_variance"])
        seen = rng.hypergeometric(sizes, outbreak.population - sizes, outbreak.sampled)
        return PredictiveCheck(None, np.array([outbreak.infected]), seen[None], None, result.level)
    likelihood, escapes = likelihood_of(result), _point(result)
    sizes = np.unique(likelihood.groups.sizes)
    if result.draws:
        # The cost of a draw grows with the fourth power of the largest size.
        distinct = min(_TABLES, _WORK // int(sizes[-1]) ** 4)
        rows = rng.integers(len(result.draws["q_local"]), size=distinct)
        drawn = [result.draws.get(name) for name in ("q_global", "q_local")]
        escapes = np.array(
            [np.full(distinct, escapes[0, 0]) if x is None else x[rows] for x in drawn]
        )
    chances = _chances(likelihood, escapes)
    tables = _simulated(likelihood, chances[np.arange(_TABLES) % len(chances)], rng, _TABLES)
    by_size = sizes[:, None] == likelihood.groups.sizes
    cases = np.arange(sizes[-1] + 1)
    fewest = int(result.settings.get("enrolled") in ("index", "any"))
    rows, cases = np.nonzero((cases <= sizes[:, None]) & (cases >= fewest))
    observed, replicates = by_size @ likelihood.groups.counts, by_size @ tables
    return PredictiveCheck(
        np.column_stack([sizes[rows], cases]),
        observed[rows, cases],
        replicates[:, rows, cases].T,
        result.details["fit_p_value"],
        result.level,
    )


def likelihood_of(result: Result) -> Likelihood:
    """Return the likelihood of a result's households, which may have been loaded from a file."""
    if "cells" in result.data:
        groups = Groups.of_cells(*np.array(result.data["cells"]).T)
    else:
        groups = Groups.of_table(table_of(result.data["table"]))
    settings = result.settings
    return Likelihood(groups, settings["period_variance"], settings.get("enrolled") == "any")


def fit_p_value(result: Result) -> float:
    """Return the p-value of a table's deviance at the estimates. It errs towards a good fit."""
    likelihood, rng = likelihood_of(result), np.random.default_rng([result.seed, 1])
    chances = _chances(likelihood, _point(result))
    tables = (
        likelihood.groups.counts[None],
        _simulated(likelihood, chances, rng, _TABLES_FOR_A_TEST),
    )
    real, simulated = ((xlogy(x, x) - x * np.log(chances)).sum(axis=(1, 2)) for x in tables)
    return float((1 + (simulated >= real - 1e-9).sum()) / (1 + _TABLES_FOR_A_TEST))


def _point(result: Result) -> Array:
    """Return the estimates (2, 1) of q_global and q_local, or what was assumed of the first."""
    outside = result.estimates.get("q_global")
    escape = outside.estimate if outside else 1 - result.settings["community_risk"]
    return np.array([[escape], [result.estimates["q_local"].estimate or 1.0]])


def _chances(likelihood: Likelihood, escapes: Array) -> Array:
    least = max(float(np.exp(log_escape(_HIGHEST_RATE, likelihood.variance))), 1e-300)
    rates = rate_of_escape(np.maximum(escapes[1], least), likelihood.variance)
    return likelihood.chances(1e-30 - np.log(escapes[0] + 1e-300), rates) + 1e-300


def _simulated(likelihood: Likelihood, chances: Array, rng: np.random.Generator, n: int) -> Array:
    households = likelihood.groups.counts.sum(axis=1)
    return rng.multinomial(households, chances, size=(n, len(households)))
