"""The rest of step 3: every method side by side, and two sliders for what the data cannot show."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from htmltools import Tag, TagChild, TagList, tags
from shiny import reactive, ui

from darkfigure import Result, mse
from darkfigure.app import tasks, views
from darkfigure.app.analyses import Analysis
from darkfigure.app.controls import button, more, slider, status
from darkfigure.app.lists import Lists
from darkfigure.app.options import ALL, METHODS
from darkfigure.app.tasks import Answer, Plot
from darkfigure.app.visit import Visit

__all__ = ["INTERACTIONS", "layout", "serve"]

INTERACTIONS = (1.5, 1.0, 0.75, 0.5, 0.25, 0.0, -0.25, -0.5, -0.75, -1.0, -1.5)
"""The full-way interactions that `mse.sensitivity` tries, from fewer hidden people to more."""

_AS_ASSUMED = INTERACTIONS.index(0)
_MISSED_PERCENT = range(21)


def layout() -> TagList:
    factors = [
        f"{math.exp(-gamma):.2f} times as many on no list (interaction {gamma:g})"
        if gamma
        else "As the model assumes"
        for gamma in INTERACTIONS
    ]
    rates = [
        f"{rate}% of matches missed" if rate else "As in the answer" for rate in _MISSED_PERCENT
    ]
    return TagList(
        more(
            "What if the untestable assumption is wrong?",
            tags.p(
                "A model assumes that the way the lists overlap among the people seen also holds "
                "for those never seen. No data can test that. If some people avoid every list, "
                "more are hidden than it says."
            ),
            slider("untestable", "How wrong the assumption is", factors, _AS_ASSUMED),
            status("untestable"),
            ui.output_ui("untestable_total"),
        ),
        more(
            "What if some matches were missed?",
            tags.p(
                "A person whose records were not matched counts as two. The overlap then looks "
                "smaller than it is, and the estimate comes out too high."
            ),
            slider("missed", "Share of true matches that were missed", rates, 0),
            status("missed"),
            ui.output_ui("missed_total"),
        ),
        more(
            "Do other methods agree?",
            tags.p("Each method makes other assumptions. Running them all can take a few minutes."),
            button("Run every method", send="compare"),
            status("compare"),
            status("methods"),
            ui.output_ui("comparison_figure"),
            ui.output_ui("comparison"),
            status("comparison_file"),
        ),
    )


def serve(visit: Visit, lists: Lists) -> None:
    _serve_untestable(visit, lists)
    _serve_missed(visit, lists)
    _serve_comparison(visit, lists)


def _serve_untestable(visit: Visit, lists: Lists) -> None:
    job = lists.job("untestable", "estimating", "Estimating")
    position = reactive.Value(_AS_ASSUMED)
    asked: list[Analysis] = []

    def reset(_: Analysis) -> None:
        asked.clear()
        position.set(_AS_ASSUMED)
        visit.tell("slide", slider="untestable", position=_AS_ASSUMED)

    lists.on_change.append(reset)

    @visit.on("untestable")
    def _move(index: int) -> None:
        position.set(index)
        # One run gives the total at every position.
        if not asked and (analysis := lists.analysis()):
            asked.append(analysis)
            job.start(partial(tasks.full_way, analysis))

    @visit.shows("untestable_total")
    def _total() -> TagChild:
        findings, analysis = job.value(), lists.analysis()
        if findings is None or analysis is None:
            return views.failure(job.problem(), ALL)
        totals = {row["value"]: row for row in findings.rows if row["analysis"] == "full-way"}
        method = findings.settings["method"]
        whose = "The main model's total" if method == "auto" else "The total"
        rows = totals[INTERACTIONS[position()]], totals[0]
        then, assumed = (
            _with_interval(row["total"], row["total_lower"], row["total_upper"]) for row in rows
        )
        return TagList(
            tags.p(f"{whose} would be ", tags.b(then), f". As assumed, it is {assumed}."),
            tags.p("The robust interval already allows for some of this.", class_="hint")
            if analysis.method in (None, "robust")
            else None,
            more(
                "The command",
                views.code(analysis.command("sensitivity", method=method, analyses="full-way")),
            ),
        )


def _serve_missed(visit: Visit, lists: Lists) -> None:
    job = lists.job("missed", "matching", "Estimating")
    supposed: list[Analysis] = []
    lists.on_change.append(lambda _: visit.tell("slide", slider="missed", position=0))

    @visit.on("missed")
    def _move(index: int) -> None:
        analysis, percent = lists.analysis(), _MISSED_PERCENT[index]
        job.clear()
        if analysis and percent:
            options = {**analysis.options, "missed_matches": percent / 100}
            supposed[:] = [replace(analysis, options=options)]
            job.start(partial(tasks.answer, supposed[0]))

    @visit.shows("missed_total")
    def _total() -> TagChild:
        corrected: Answer | None = job.value()
        if corrected is None:
            return views.failure(job.problem(), ALL)
        answer = lists.answer.value()
        before = f" In the answer it is {_total_of(answer.lead)}." if answer else ""
        new = [each for each in corrected.warnings if answer and each not in answer.warnings]
        return TagList(
            tags.p("The total would be ", tags.b(_total_of(corrected.lead)), f".{before}"),
            *map(views.alarm, corrected.lead.alarms),
            more(
                "The command, and its warnings",
                views.code(supposed[0].command()),
                views.warnings_box("Further warnings", new, ALL),
            ),
        )


def _serve_comparison(visit: Visit, lists: Lists) -> None:
    job = lists.job("compare", "comparing", "Comparing methods")
    saving = lists.job("comparison_file", "drawing", "Writing the file")

    @visit.on("compare")
    def _compare(_: str) -> None:
        def draw(findings: mse.Findings) -> None:
            lists.draw("methods", Plot("result", findings))

        if analysis := lists.analysis():
            job.start(partial(tasks.compare, analysis), then=draw)

    @visit.on("save_comparison")
    def _save(file_name: str) -> None:
        if job.value() and file_name in ("methods.csv", "methods.json"):
            visit.save(saving, partial(tasks.save_outcome, job.value()), file_name)

    @visit.shows("comparison")
    def _comparison() -> TagChild:
        findings, analysis = job.value(), lists.analysis()
        if findings is None or analysis is None:
            return views.failure(job.problem(), ALL)
        header = ("Method", "Total", views.interval_heading(findings.level), "Notes")
        rows = [_compared(row, findings) for row in findings.rows]
        return TagList(
            views.table("Every method", header, rows, of_text=1),
            views.saving_buttons("save_comparison", "methods", "csv", "json"),
            views.code(analysis.command("compare", method=None)),
        )

    @visit.shows("comparison_figure")
    def _figure() -> Tag | None:
        findings = job.value()
        return findings and lists.figure(
            "methods", f"Each method's total, with its interval. {_spread(findings)}"
        )


def _compared(row: Mapping[str, Any], findings: mse.Findings) -> tuple[str, ...]:
    method, result = row["method"], findings.results[row["method"]]
    name = f"{METHODS[method]} ({method})" if method in METHODS else method
    if not isinstance(result, Result):
        return name, "", "", f"No estimate. {ALL.worded(result.error)}"
    notes = " ".join(dict.fromkeys(notice.short for notice in result.warnings))
    return (
        name,
        views.count(row["total"]),
        views.limits(row["total_lower"], row["total_upper"]),
        notes,
    )


def _spread(findings: mse.Findings) -> str:
    least, greatest = findings.overview["least_total"], findings.overview["greatest_total"]
    return f"The totals run from {views.count(least)} to {views.count(greatest)}."


def _total_of(result: Result) -> str:
    return _with_interval(*result.estimates["total"][:3])


def _with_interval(estimate: float | None, lower: float | None, upper: float | None) -> str:
    interval = views.limits(lower, upper)
    return f"{views.count(estimate)} ({interval})" if interval else views.count(estimate)
