"""The paper's Tables 5 and 6 and Figure 6: estimates of lists whose size is known."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from darkfigure.mse.reliability.findings import Findings
from darkfigure.mse.table import Table
from darkfigure.studies.contract import Comparison, Outcome, Run
from darkfigure.studies.reliability.fitting import known_totals
from darkfigure.studies.reliability.published import TABLE_5, TABLE_6

__all__ = ["internal_consistency"]

_MEASURES = ("mean", "rmse", "median", "coverage")
_MAX_METHODS_DRAWN = 5


def internal_consistency(
    run: Run[Any], tables: Mapping[str, Table], methods: Sequence[str], options: Mapping[str, Any]
) -> Outcome:
    """The published figures are given only if the conditioned tables are the paper's."""
    tasks = [(tables, name, options, run.seed_for("consistency")) for name in methods]
    found = dict(zip(methods, run.map("Estimating known totals", known_totals, tasks), strict=True))
    if error := found[methods[0]].get("error"):
        return Outcome(notes=[f"There is no Table 6 or Figure 6. {error}"])

    rows = pd.DataFrame([row for each in found.values() for row in each["rows"]])
    overview = {name: each["overview"] for name, each in found.items()}
    cases = rows.drop_duplicates(["table", "list"])
    counts = list(cases[["truth", "seen", "overlap"]].itertuples(index=False, name=None))
    is_papers = len(counts) == len(TABLE_5) and set(counts) == TABLE_5
    drawn = list(methods[:_MAX_METHODS_DRAWN])
    by_case = zip(*(found[name]["rows"] for name in drawn), strict=True)
    findings = Findings(
        analysis="consistency",
        rows=tuple(row for case in by_case for row in case),
        overview={name: overview[name] for name in drawn},
        settings={"methods": drawn},
        level=0.95,
    )
    note = "These are not all of the paper's conditioned tables, so its Table 6 is not shown."
    return Outcome(
        tables={
            "table-5": cases[["table", "list", "truth", "seen", "overlap", "excluded"]],
            "table-6": pd.DataFrame({"method": name, **each} for name, each in overview.items()),
            "figure-6": rows,
        },
        figures={"figure-6": findings.plot()},
        comparisons=list(_comparisons(overview, rows, is_papers=is_papers)),
        notes=[] if is_papers else [note],
    )


def _comparisons(
    overview: Mapping[str, Mapping[str, Any]], rows: pd.DataFrame, *, is_papers: bool
) -> Iterator[Comparison]:
    for name in filter(overview.__contains__, TABLE_6):
        for measure, published in zip(_MEASURES, TABLE_6[name], strict=True):
            ours = overview[name][measure]
            yield Comparison(
                "Table 6", f"{name}: {measure}", ours, published if is_papers else None
            )
    if is_papers and "independence" in overview:
        # R's checked fit fails where conditioning leaves a list empty, and the paper skips those.
        own = rows[(rows["method"] == "independence") & rows["excluded"].isna()]
        own = own[~own["warnings"].str.contains("empty_list")]
        errors = own["log_error"].to_numpy(float)
        figures = (
            errors.mean(),
            np.sqrt(np.mean(errors**2)),
            np.median(errors),
            own["covered"].mean(),
        )
        for measure, *pair in zip(_MEASURES, figures, TABLE_6["independence"], strict=True):
            yield Comparison("Table 6", f"independence, on {len(own)} tables: {measure}", *pair)
