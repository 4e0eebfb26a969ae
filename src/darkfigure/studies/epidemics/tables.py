"""Tables 1 and 3, and their comparison with the published ones."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from darkfigure.arrays import Array
from darkfigure.studies.contract import Comparison, Target
from darkfigure.studies.epidemics.fits import Case, Fits, Reference
from darkfigure.studies.epidemics.published import TABLE_1, TABLE_3

__all__ = ["comparisons", "table_1", "table_3", "target"]

References = Mapping[Case | str, Reference]
_FIGURES = ("mean", "sd", "lower", "upper")


def table_1(fits: Fits, abc: References) -> pd.DataFrame:
    """Return the mean and sd of r0 for each case and method."""
    rows = []
    for infected, variance in TABLE_1:
        case, place = Case(infected, 100, variance), {"infected": infected, "variance": variance}
        for method, by in (("exact", "exact"), ("plain", f"variance-{variance}"), ("shipped",) * 2):
            if result := fits.of(case, by):
                r0 = result.estimates["r0"]
                rows.append({**place, "method": method, "mean": r0.mean, "sd": r0.sd})
        if case in abc:
            found = _figures(abc[case].draws["r0"])
            kept = {name: found[name] for name in ("mean", "sd", "error_of_mean")}
            rows.append({**place, "method": "abc", **kept})
    return pd.DataFrame(rows)


def table_3(fits: Fits, abc: References) -> pd.DataFrame:
    """Return the avoidance probabilities of the Seattle outbreaks, by each method."""
    rows = []
    for outbreak in TABLE_3:
        results = {"plain": fits.of(outbreak, outbreak), "shipped": fits.of(outbreak, "shipped")}
        drawn = {method: result.draws for method, result in results.items() if result}
        if outbreak in abc:
            drawn[f"abc, tolerance {abc[outbreak].tolerance}"] = abc[outbreak].draws
        mle = fits.of(outbreak, "mle")
        assert mle is not None
        for name in TABLE_3[outbreak]:
            place = {"outbreak": outbreak, "quantity": name}
            for method, draws in drawn.items():
                correlation = np.corrcoef(draws["q_global"], draws["q_local"])[0, 1]
                found = {key: _figures(draws[name])[key] for key in _FIGURES}
                rows.append({**place, "method": method, **found, "correlation": correlation})
            point, lower, upper, _, sd = mle.estimates[name]
            found = dict(zip(_FIGURES, (point, sd, lower, upper), strict=True))
            rows.append({**place, "method": "mle", **found})
    return pd.DataFrame(rows)


def comparisons(first: pd.DataFrame, third: pd.DataFrame) -> Iterator[Comparison]:
    """Put the exact posterior beside the paper's ABC, and our networks beside its network."""
    for method, offset in (("exact", 0), ("plain", 2), ("shipped", 2)):
        source = f"Table 1, {method} against {'NPE' if offset else 'ABC'}"
        for row in first[first["method"] == method].to_dict("records"):
            published = TABLE_1[row["infected"], row["variance"]][offset : offset + 2]
            for figure, value in zip(("mean", "sd"), published, strict=True):
                label = f"{figure}, {row['infected']} cases, variance {row['variance']}"
                yield Comparison(source, label, row[figure], value)
    for method in ("plain", "shipped"):
        for row in third[third["method"] == method].to_dict("records"):
            for figure, value in zip(
                _FIGURES, TABLE_3[row["outbreak"]][row["quantity"]], strict=True
            ):
                label = f"{row['outbreak']}, {row['quantity']}, {figure}"
                yield Comparison(f"Table 3, {method} against NPE", label, row[figure], value)


def target(first: pd.DataFrame) -> Target:
    """Judge the shipped network against the exact posteriors."""
    figures = first.set_index(["method", "infected", "variance"])[["mean", "sd"]].sort_index()
    mean, sd = (figures.loc["shipped"] / figures.loc["exact"] - 1).abs().max()
    return Target(
        "On Table 1, the shipped network's means within 2% of the exact ones and its sds within 5%",
        f"at most {mean:.1%} and {sd:.1%}",
        bool(mean <= 0.02 and sd <= 0.05),
    )


def _figures(draws: Array) -> dict[str, Any]:
    (lower, upper), sd = np.quantile(draws, [0.025, 0.975]), draws.std(ddof=1)
    error = sd / np.sqrt(len(draws))
    return {"mean": draws.mean(), "sd": sd, "lower": lower, "upper": upper, "error_of_mean": error}
