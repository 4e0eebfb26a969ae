"""From every fit to the paper's two tables, and the order of its procedures."""

from itertools import combinations, product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from darkfigure.inference.plots import label_log_axis
from darkfigure.studies.contract import Comparison, Outcome
from darkfigure.studies.interval_censoring.scenarios import PROCEDURES, Scenario
from darkfigure.studies.presenting import (
    COLOURS,
    mean_and_error,
    median_and_error,
    panels,
    shared_legend,
)

__all__ = ["PUBLISHED", "summarise"]


PUBLISHED: dict[str, dict[tuple[int, int, float], tuple[float, ...]]] = {
    "Table 2": {
        (5000, 4, 0.10): (442.36, 456.74, 84.37, 7.14, 86.26),
        (5000, 4, 0.25): (1110.13, 1139.75, 156.30, 17.01, 88.16),
        (5000, 4, 0.33): (1466.33, 1504.86, 191.71, 22.66, 89.21),
        (5000, 6, 0.10): (1747.34, 2039.71, 1681.51, 43.54, 397.93),
        (5000, 6, 0.25): (4675.33, 5103.42, 4583.69, 110.50, 400.27),
        (5000, 6, 0.33): (6231.90, 6736.40, 6136.44, 144.85, 399.36),
        (10000, 4, 0.10): (890.56, 912.41, 168.77, 13.44, 174.44),
        (10000, 4, 0.25): (2246.22, 2280.17, 1326.83, 34.23, 174.46),
        (10000, 4, 0.33): (2968.53, 3009.80, 2112.78, 45.13, 179.49),
        (10000, 6, 0.10): (3668.01, 4085.63, 3467.81, 87.91, 786.99),
        (10000, 6, 0.25): (9605.97, 10210.14, 9305.05, 222.82, 810.38),
        (10000, 6, 0.33): (12777.17, 13479.80, 12435.01, 294.74, 814.97),
    },
    "Table 3": {
        (5000, 4, 0.10): (442.47, 456.77, 315.22, 7.14, 84.41),
        (5000, 4, 0.25): (1109.57, 1139.81, 302.13, 17.02, 90.23),
        (5000, 4, 0.33): (1467.17, 1504.76, 221.36, 22.70, 89.67),
        (5000, 6, 0.10): (1746.61, 2039.75, 1658.60, 43.50, 401.22),
        (5000, 6, 0.25): (4676.05, 5103.40, 4579.26, 110.50, 377.43),
        (5000, 6, 0.33): (6234.28, 6736.40, 6136.06, 144.90, 393.43),
        (10000, 4, 0.10): (890.43, 912.28, 235.55, 13.40, 186.66),
        (10000, 4, 0.25): (2245.91, 2280.17, 1364.51, 34.23, 179.01),
        (10000, 4, 0.33): (2968.47, 3009.80, 2136.95, 45.13, 181.62),
        (10000, 6, 0.10): (3667.63, 4085.57, 3442.58, 87.91, 840.80),
        (10000, 6, 0.25): (9604.31, 10210.56, 9302.73, 222.87, 789.94),
        (10000, 6, 0.33): (12775.21, 13479.59, 12433.70, 294.80, 821.23),
    },
}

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
