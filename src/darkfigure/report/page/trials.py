"""The sections that put the method on trial: its fit, known totals, and reordered data."""

import math
from collections.abc import Mapping
from typing import Any

from darkfigure.inference.result_text import count_text, interval_text
from darkfigure.mse.loglinear.predictive import cell_figures
from darkfigure.mse.reading.notes import plural
from darkfigure.mse.reliability.findings import Findings
from darkfigure.mse.reliability.text import number_text
from darkfigure.report.evidence.gathering import Evidence, Fit
from darkfigure.report.figures import range_label
from darkfigure.report.page.blocks import (
    Block,
    Content,
    Note,
    Text,
    grid,
    level_text,
    picture,
    total_cells,
)
from darkfigure.report.page.choices import failure_notes

__all__ = ["consistency_section", "fit_section", "trajectory_section"]

_POOR_FIT = 0.05
_SHARE_QUOTED = 0.8
_SOURCES = {"observed": "These data", "independent": "Simulated independent lists"}


def fit_section(evidence: Evidence, found: Fit) -> Content:
    """Show the counts beside those that the fitted model would produce."""
    check, level = found.check, level_text(evidence.job.level)
    columns = cell_figures(check)
    lower, upper, centre, low, high = (
        columns[name]
        for name in ("lower", "upper", "predicted", "predicted_lower", "predicted_upper")
    )
    is_outside = (upper < low) | (lower > high)
    outside = f"the predicted {level} misses {is_outside.sum() or 'none'} of the {len(lower):,}"
    subject = "The model" if found.is_of_estimate else "The main model, fitted for this check,"
    verdict = "poorly" if check.p_value < _POOR_FIT else "adequately"
    finding = f"{subject} reproduces the counts {verdict} ({_p(check.p_value)}): {outside}."
    blocks: list[Block] = [
        Text(
            "If the model is right, tables simulated from it should look like the real one. A "
            f"p-value below {_POOR_FIT} says that they do not. A good fit is needed, but it does "
            "not show that the estimate is right: very different totals can fit equally well."
        )
    ]
    where = "" if found.stratum is None else f" in {found.stratum}, the worst fitted stratum"
    if found.p_values:
        poor = sum(value < _POOR_FIT for value in found.p_values.values())
        finding = (
            f"The model fits poorly in {poor or 'none'} of the {len(found.p_values):,} strata. "
            f"The worst fitted is {found.stratum} ({_p(check.p_value)})."
        )
        ranked = sorted(found.p_values.items(), key=lambda item: item[1])
        values = [(label, f"{value:.3f}") for label, value in ranked[:12]]
        title = f"The fit in {'each stratum' if len(values) == len(ranked) else 'the worst strata'}"
        blocks.append(grid(title, ("Stratum", "p-value"), values, "<>"))
    rows = [
        (
            check.cells[cell],
            range_label(lower[cell], upper[cell]),
            count_text(centre[cell]),
            interval_text(low[cell], high[cell]) + " (outside)" * bool(is_outside[cell]),
        )
        for cell in columns["tail"].argsort(kind="stable")
    ]
    header = ("Lists, the worst fitted first", "Observed", "Predicted", level)
    figure = picture(
        check.plot(),
        f"Each count beside what the model predicts{where}.",
        f"Observed counts against predicted intervals{where}: {outside}.",
        grid(f"Observed and predicted counts{where}", header, rows, "<>>>"),
    )
    return Content([*blocks, figure], finding)


def consistency_section(evidence: Evidence, found: Findings) -> Content:
    """Show how well each method recovers the lists' own sizes."""
    method, level = found.settings["methods"][0], level_text(evidence.job.level)
    own = found.overview[method]
    finding = f"No list's size could be estimated by {method} in a test that counts."
    if own["tables"]:
        factor = math.exp(own["rmse"])
        error = f"{factor - 1:.0%}" if factor < 1.5 else f"a factor of {factor:,.1f}"
        finding = (
            f"Asked for the known size of {plural(own['tables'], 'list')}, the method {method} "
            f"was typically off by {error}."
        )
        if own["coverage"] is not None:
            held = sum(
                row["covered"] is True
                for row in found.rows
                if row["method"] == method and not row["excluded"]
            )
            finding += f" Its interval held the truth for {held or 'none'} of them."
    if own["failed"]:
        finding += f" It gave no estimate in {plural(own['failed'], 'test')}."
    summary = [
        (
            name,
            str(each["tables"]),
            str(each["failed"]),
            *(number_text(each[key], ".2f") for key in ("mean", "rmse", "median")),
            number_text(each["coverage"], ".0%"),
        )
        for name, each in found.overview.items()
    ]
    rows: list[tuple[str, ...]] = []
    for row in found.rows:
        if row["method"] == method:
            rows.append((_test_heading(row),))
        answer = {True: "yes", False: "no", None: ""}[row["covered"]]
        rows.append((row["method"], *total_cells(row), answer))
    header = ("Method", "Estimate", level, "Holds the truth")
    return Content(
        [
            Text(
                "One list's size is known. So each list is set aside in turn, and its size is "
                "estimated from those of its people who are on the other lists. These tests are "
                "few and small, and people on a list may be unlike those on none."
            ),
            picture(
                found.plot(),
                "Each list's size as estimated from the other lists, against its true size.",
                f"Estimates and intervals beside each list's true size. {finding}",
                grid("Each list's size, estimated from the others", header, rows, "<>>>"),
            ),
            grid(
                "The error of each method, as log(estimate / truth)",
                ("Method", "Tests", "Failed", "Mean", "RMSE", "Median", "Coverage"),
                summary,
                "<>>>>>>",
            ),
            *(Note(notice.message) for notice in found.warnings),
            *failure_notes(found.rows, "{method} on {list}"),
        ],
        finding,
    )


def trajectory_section(evidence: Evidence, found: Findings) -> Content:
    """Show how the estimate would have moved as people were found."""
    share = f"{evidence.job.level * 100:g}% of orderings"
    rows: list[tuple[str, ...]] = []
    swings = {}
    for source, figures in found.overview.items():
        bands = figures["bands"]
        band = min(bands, key=lambda each: abs(each["share"] - _SHARE_QUOTED))
        swings[source] = _swing(band)
        rows.append((_SOURCES[source],))
        rows += map(_band_cells, bands[:: max((len(bands) - 1) // 15, 1)])
    finding = f"With {_SHARE_QUOTED:.0%} of the people seen, no ordering gave an estimate."
    if swings["observed"]:
        finding = (
            f"From a random {_SHARE_QUOTED:.0%} of the people seen, the estimate swings from "
            f"{swings['observed']} of its usual value."
        )
        if swings.get("independent"):
            finding += f" With ideal, independent lists it swings from {swings['independent']}."
        if any(notice.code == "cells_imputed" for notice in found.warnings):
            finding += " Part of the first swing is from counts known only as a range."
        if (method := found.settings["method"]) != evidence.job.method:
            finding += f" The quicker method {method} stands in here."
    if failed := sum(row["ratio"] is None for row in found.rows if row["source"] == "observed"):
        finding += f" {plural(failed, 'fit')} gave no estimate."
    header = ("People seen", "Median", share, "The method's usual interval", "Failed")
    return Content(
        [
            Text(
                f"The people seen are put in {found.settings['orderings']} random orders, and the "
                "estimate is made again as they arrive, and as they arrive a second time. If the "
                "lines jump or spread far more than for simulated independent lists, then a few "
                "people decide the estimate."
            ),
            picture(
                found.plot(),
                "The total as a multiple of the people seen. Each thin line is one ordering.",
                f"Estimates along random orderings of the people. {finding}",
                grid("The total over the people seen, along orderings", header, rows, ">>>>>"),
            ),
            *(Note(notice.message) for notice in found.warnings),
        ],
        finding,
    )


def _test_heading(row: Mapping[str, Any]) -> str:
    truth = range_label(row["truth_lower"], row["truth_upper"] or math.inf)
    excluded = f" (not counted: {row['excluded']})" if row["excluded"] else ""
    return f"{row['list']}: true size {truth}, with {row['seen']:,.0f} on other lists{excluded}"


def _band_cells(band: Mapping[str, Any]) -> tuple[str, ...]:
    return (
        count_text(band["seen"]),
        number_text(band["median"], ".2f"),
        _span(band["lower"], band["upper"], ".2f"),
        _span(band["interval_lower"], band["interval_upper"], ".2f"),
        str(band["failed"]),
    )


def _swing(band: Mapping[str, Any]) -> str:
    if band["median"] is None:
        return ""
    return _span(band["lower"] / band["median"], band["upper"] / band["median"], ",.0%")


def _span(lower: float | None, upper: float | None, form: str) -> str:
    return "" if lower is None or upper is None else f"{lower:{form}} to {upper:{form}}"


def _p(value: float) -> str:
    return "p < 0.01" if value < 0.01 else f"p = {value:.2f}"
