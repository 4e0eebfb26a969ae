"""From every answer to the paper's Table 1, the calibration curves and the sweeps' summaries."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from darkfigure.inference.mcmc import MAX_R_HAT
from darkfigure.mse.loglinear.simulation import SEEN_RANGE
from darkfigure.mse.table import MAX_COUNT
from darkfigure.studies.contract import Comparison, Target
from darkfigure.studies.neural_mse.fitting import COVERAGES
from darkfigure.studies.presenting import (
    mean_and_error,
    median_and_error,
    ratio_and_error,
    rmse_and_error,
)

__all__ = [
    "ANCHORED",
    "GENERIC",
    "SAMPLERS",
    "USABLE",
    "accuracy",
    "calibration",
    "comparisons",
    "convergence",
    "relative_error",
    "sweep_summary",
    "targets",
]

GENERIC = "generic NUTS"
SAMPLERS = ("nuts", GENERIC)
ANCHORED = {"nbe": "anchored NBE", "npe": "anchored NPE"}
USABLE = "usable"

_MEASURES = ("bias", "mape", "rmse", "coverage")
_PUBLISHED = {
    "plain NBE": (-636, 0.53, 2190, 0.966),
    "plain NPE": (-194, 0.669, 2032, 0.960),
    GENERIC: (2061, 52.1, 6593, 0.493),
}
_PUBLISHED_CONVERGED = 0.7141
_MAX_MAPE_GAP, _COVERAGE_RANGE = 0.1, (0.94, 0.96)
_SIZES = {
    "up to 10^4": 1e4,
    "10^4 to 10^7": 1e7,
    "10^7 to 10^13": 1e13,
    "over 10^13": np.inf,
}


def relative_error(answers: pd.DataFrame) -> pd.Series:
    """Return the paper's absolute percentage error, as a share."""
    return (answers["estimate"] / answers["truth"] - 1).abs()


def accuracy(answers: pd.DataFrame) -> pd.DataFrame:
    """Score the methods on each set of tables. Within a set, all have had the same tables.

    ``mape_ratio`` is the MAPE over that of ``exact``, and ``from_exact`` is the mean distance of
    the log estimate from that of ``exact``. A table without an answer counts as not covered, and
    is left out of the errors.
    """
    exact, rows = answers[answers["method"] == "exact"].set_index("table"), []
    for name, tables in _sets(answers):
        for method, own in answers[answers["table"].isin(tables)].groupby("method", sort=False):
            if len(own) == len(tables):
                rows.append(
                    {"set": name, "method": method} | _scores(own.set_index("table"), exact)
                )
    return pd.DataFrame(rows)


def _sets(answers: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    tables = answers.drop_duplicates("table")
    yield "all", tables["table"]
    yield USABLE, tables.loc[tables["largest"] <= MAX_COUNT, "table"]
    yield "realistic", tables.loc[tables["seen"].between(*SEEN_RANGE), "table"]
    for sampler in SAMPLERS:
        yield f"those of {sampler}", answers.loc[answers["method"] == sampler, "table"]


def _scores(own: pd.DataFrame, exact: pd.DataFrame) -> dict[str, float]:
    answered = own.dropna(subset="estimate")
    misses = answered["estimate"] - answered["truth"]
    reference = exact.reindex(answered.index)
    figures = {
        "bias": mean_and_error(misses),
        "mape": mean_and_error(relative_error(answered)),
        "rmse": rmse_and_error(misses),
        "coverage": mean_and_error(own["least_covering"] <= 0.95),
        "median_ape": median_and_error(relative_error(answered)),
        "mape_ratio": ratio_and_error(relative_error(answered), relative_error(reference)),
        "from_exact": mean_and_error(np.log(answered["estimate"] / reference["estimate"]).abs()),
    }
    row: dict[str, float] = {"tables": len(own)}
    for name, (value, error) in figures.items():
        row |= {name: value, f"{name}_error": error}
    return row | {
        "unanswered": len(own) - len(answered),
        "failed_checks": int(own["passed"].eq(False).sum()),
        "median_seconds": own["seconds"].median(),
        "mean_seconds": own["seconds"].mean(),
    }


def comparisons(scores: pd.DataFrame, answers: pd.DataFrame) -> Iterator[Comparison]:
    """Put Table 1 beside the paper's, whose tables are all that the prior gives."""
    for name, part in scores[scores["set"] != "realistic"].groupby("set", sort=False):
        if name.startswith("those of "):
            part = part[part["method"] == name.removeprefix("those of ")]
        for row in part.to_dict("records"):
            published = _PUBLISHED.get(row["method"]) if name != USABLE else None
            for measure, theirs in zip(_MEASURES, published or [None] * 4, strict=True):
                source, entry = (
                    f"Table 1, {name} ({row['tables']:,})",
                    f"{row['method']}: {measure}",
                )
                yield Comparison(source, entry, row[measure], theirs, row[f"{measure}_error"])
    for sampler, own in answers[answers["method"].isin(SAMPLERS)].groupby("method", sort=False):
        share, error = mean_and_error(own["r_hat"] <= MAX_R_HAT)
        in_paper = _PUBLISHED_CONVERGED if sampler == GENERIC else None
        yield Comparison("Section 4.10", f"{sampler}: share converged", share, in_paper, error)


def targets(scores: pd.DataFrame) -> Iterator[Target]:
    """Judge the anchored networks on every table that the exact posterior takes."""
    usable = scores[scores["set"] == USABLE].set_index("method")
    for method in filter(usable.index.__contains__, ANCHORED.values()):
        row, (low, high) = usable.loc[method], _COVERAGE_RANGE
        yield Target(
            f"The {method}'s MAPE is within {_MAX_MAPE_GAP:.0%} of the exact posterior's",
            f"{row['mape_ratio']:.3f} times it (MC error {row['mape_ratio_error']:.3f})",
            bool(abs(row["mape_ratio"] - 1) <= _MAX_MAPE_GAP),
        )
        yield Target(
            f"Its 95% intervals cover {low:.0%} to {high:.0%}",
            f"{row['coverage']:.2%} (MC error {row['coverage_error']:.1%}), where the exact "
            f"posterior's cover {usable.loc['exact', 'coverage']:.2%}",
            bool(low <= row["coverage"] <= high),
        )


def calibration(answers: pd.DataFrame) -> pd.DataFrame:
    """Return how often each method's central intervals hold the truth, on its usable tables."""
    rows = [
        (method, len(own), level, *mean_and_error(own["least_covering"] <= level))
        for method, own in answers[answers["largest"] <= MAX_COUNT].groupby("method", sort=False)
        for level in COVERAGES
    ]
    return pd.DataFrame(rows, columns=["method", "tables", "level", "coverage", "coverage_error"])


def convergence(answers: pd.DataFrame) -> pd.DataFrame:
    """Count the tables on which every R-hat is at most 1.01, by their largest count."""
    runs = answers[answers["method"].isin(SAMPLERS)]
    sizes = pd.cut(runs["largest"], [-1, *_SIZES.values()], labels=list(_SIZES))
    rows = [
        (*key, len(own), int((own["r_hat"] <= MAX_R_HAT).sum()), relative_error(own).median())
        for key, own in runs.groupby(["method", sizes], observed=True)
    ]
    columns = ["method", "largest_count", "tables", "converged", "median_ape"]
    return pd.DataFrame(rows, columns=columns)


def sweep_summary(answers: pd.DataFrame) -> pd.DataFrame:
    """Score each network of each sweep. The anchored one has only the usable tables."""
    rows = []
    for key, every in answers.groupby(["sweep", "value", "method"], sort=False):
        for name, own in (("all", every), (USABLE, every[every["largest"] <= MAX_COUNT])):
            if name == USABLE or key[2] not in ANCHORED.values():
                errors = relative_error(own).dropna()
                figures = (*median_and_error(errors), *mean_and_error(errors))
                coverage = mean_and_error(own["least_covering"] <= 0.95)
                rows.append((*key, name, len(own), *figures, *coverage))
    measures = [name + end for name in ("median_ape", "mape", "coverage") for end in ("", "_error")]
    return pd.DataFrame(rows, columns=["sweep", "value", "method", "set", "tables", *measures])
