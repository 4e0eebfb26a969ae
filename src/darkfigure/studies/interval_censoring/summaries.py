"""From every fit to the paper's two tables, and the order of its procedures."""

from itertools import combinations, product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from darkfigure.inference.plots import label_log_axis
from darkfigure.studies.contract import Comparison, Outcome
from darkfigure.studies.drawing import COLOURS, panels, shared_legend
from darkfigure.studies.interval_censoring.published import PUBLISHED
from darkfigure.studies.interval_censoring.scenarios import PROCEDURES, Scenario
from darkfigure.studies.monte_carlo import mean_and_error, median_and_error

__all__ = ["summarise"]

_SCENARIO = ["source", *Scenario._fields]
_NOTE = (
    "The error is the paper's RMSE: the root of the median squared error of the posterior mean. "
    "Every procedure is fitted by ssvs, where the paper's INC-C is the R package conting. The "
    "cell probabilities are scaled to N, which the paper's intercept does not give."
)


def summarise(fits: pd.DataFrame) -> Outcome:
    """Summarise a row for each table, scenario, replicate and procedure."""
    groups = fits.groupby([*_SCENARIO, "procedure"], sort=False)
    errors = pd.DataFrame([_errors(group, *key) for key, group in groups])
    errors = errors.sort_values("source", kind="stable")
    order = _order(errors)
    comparisons = [
        Comparison("Order", f"scenarios where {better} beats {worse}", ours, published)
        for better, worse, _, ours, published in order.itertuples(index=False)
    ]
    for row in errors.itertuples():
        entry = f"N {row.population}, S {row.lists}, p_s {row.overcount:g}: {row.procedure}"
        comparisons.append(Comparison(row.source, entry, row.rmse, row.published, row.rmse_error))
    tables = {
        source.lower().replace(" ", "-"): part.drop(columns="source")
        for source, part in errors.groupby("source")
    }
    notes = [_NOTE]
    if failed := int((~fits["passed"]).sum()):
        notes.append(f"{failed:,} of the {len(fits):,} estimates failed their check, and are kept.")
    return Outcome(
        tables={**tables, "order": order, "estimates": fits},
        figures={"errors": _plot(errors)},
        comparisons=comparisons,
        notes=notes,
    )


def _errors(
    fits: pd.DataFrame, source: str, population: int, lists: int, overcount: float, procedure: str
) -> dict[str, object]:
    scenario, misses = Scenario(population, lists, overcount), fits["estimate"] - population
    rmse = np.sqrt(np.median(misses**2))
    bias, bias_error = mean_and_error(misses)
    published = PUBLISHED[source].get(scenario)
    return {
        "source": source,
        **scenario._asdict(),
        "procedure": procedure,
        "rmse": rmse,
        "rmse_error": median_and_error(misses.abs())[1],
        "published": published[PROCEDURES.index(procedure)] if published else np.nan,
        "bias": bias,
        "bias_error": bias_error,
        "coverage": ((fits["lower"] <= population) & (population <= fits["upper"])).mean(),
        "failed_checks": int((~fits["passed"]).sum()),
    }


def _order(errors: pd.DataFrame) -> pd.DataFrame:
    """Count the scenarios in which each procedure beats those that the paper ranks below it."""
    ours, theirs = (
        errors.pivot(index=_SCENARIO, columns="procedure", values=name)
        for name in ("rmse", "published")
    )
    ranked = [PROCEDURES[place] for place in (3, 4, 2, 0, 1)]
    is_published = theirs.notna().all(axis=None)
    return pd.DataFrame(
        {
            "better": better,
            "worse": worse,
            "scenarios": len(ours),
            "ours": int((ours[better] < ours[worse]).sum()),
            "published": int((theirs[better] < theirs[worse]).sum()) if is_published else None,
        }
        for better, worse in combinations(ranked, 2)
    )


def _plot(errors: pd.DataFrame) -> Figure:
    scenarios = errors[list(Scenario._fields)].drop_duplicates().itertuples(index=False)
    labels = [
        f"{population:,}, {lists}, {overcount:g}" for population, lists, overcount in scenarios
    ]
    figure, grid = panels(2, 2, 4.6, 1.9 + 0.24 * len(labels), share=True)
    shown = product(errors.groupby("source"), (("rmse", "ours"), ("published", "published")))
    for axes, ((source, part), (name, title)) in zip(grid, shown, strict=True):
        for procedure, colour, marker in zip(PROCEDURES, COLOURS, "o+sD^", strict=False):
            values = part.loc[part["procedure"] == procedure, name]
            axes.plot(values, range(len(labels)), marker, color=colour, label=procedure, alpha=0.8)
        axes.set(title=f"{source}, {title}", xscale="log", xlabel="Root median squared error")
        axes.set_yticks(range(len(labels)), labels)
        axes.set_ylim(len(labels) - 0.5, -0.5)
        axes.grid(axis="y", color="#eeeeee")
    label_log_axis(grid[0].xaxis, *grid[0].get_xlim())
    figure.supylabel("N, S, $p_s$")
    return shared_legend(figure)
