"""Step 3: the estimate with its warnings, and the choices of groups, blanks and method."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from htmltools import Tag, TagChild, TagList, tags
from shiny import ui

from darkfigure import Estimate, Failure, InputError, Result
from darkfigure.app import views
from darkfigure.app.analyses import FOR_PEOPLE, Analysis
from darkfigure.app.controls import button, checkboxes, go_to, more, pending, status, submit
from darkfigure.app.lists import Lists
from darkfigure.app.options import ADJUSTING, ALL, METHODS
from darkfigure.app.steps import doubts
from darkfigure.app.steps.reading import question
from darkfigure.app.tasks import Answer
from darkfigure.app.visit import Visit
from darkfigure.app.workers import Problem

__all__ = ["layout", "serve"]

_OF_READING = ("by", "bands", "not_covered")


def layout() -> TagList:
    return TagList(
        status("reading"),
        status("answer"),
        ui.output_ui("answer"),
        ui.output_ui("estimate_figure"),
        status("estimate"),
        status("figure_file"),
        ui.output_ui("basis"),
        tags.div(
            {"data-needs-data": ""},
            tags.h3("Go further"),
            more(
                "Groups, covariates, blank values and the method",
                ADJUSTING.layout(
                    ui.output_ui("split_by"),
                    ADJUSTING.controls(*list(ADJUSTING.fields)[1:]),
                    submit("Estimate again"),
                    pending(),
                ),
            ),
            doubts.layout(),
            tags.div(go_to("files", "Take it away"), class_="buttons"),
        ),
    )


def serve(visit: Visit, lists: Lists) -> None:
    doubts.serve(visit, lists)
    lists.on_change.append(lambda analysis: visit.fill(ADJUSTING, _entered_for(analysis)))

    @visit.shows("answer")
    def _answer() -> TagChild:
        if lists.analysis() is None:
            return TagList(tags.p("There are no data yet."), go_to("data", "Give the data"))
        if problem := lists.reading.problem() or lists.answer.problem():
            undo = button("Undo the last change", send="undo") if lists.earlier() else None
            back = go_to("reading", "Back to the reading", is_main=False)
            return TagList(question(problem), tags.div(undo, back, class_="buttons"))
        answer = lists.answer.value()
        return answer and _whole(answer)

    @visit.shows("estimate_figure")
    def _figure() -> TagChild:
        answer = lists.answer.value()
        return answer and lists.figure("estimate", _figure_in_words(answer.lead))

    @visit.shows("basis")
    def _basis() -> TagChild:
        if (answer := lists.answer.value()) is None:
            return None
        parts = [(tags.h4(name), views.computation(each)) for name, each in _results(answer)]
        return more("How it was computed, and what it assumes", *parts)

    @visit.shows("split_by")
    def _split_by() -> TagChild:
        analysis = lists.analysis()
        chosen = list(analysis.reading.get("by", ())) if analysis else []
        fit = [name for name, role in lists.roles().items() if role in ("covariate", "date")]
        if not fit and not chosen:
            return tags.p("These data have no column, such as sex or region, to split them by.")
        names = list(dict.fromkeys([*fit, *chosen]))
        return checkboxes(ADJUSTING.fields["by"], names, chosen)

    @visit.on(ADJUSTING)
    def _adjust(entered: Mapping[str, Any]) -> None:
        def failed(problem: Problem) -> None:
            if not problem.choices:
                visit.fault(ADJUSTING, problem.message, wording=ALL)

        if analysis := lists.analysis():
            lists.change(_adjusted(analysis, ADJUSTING.read(entered)), failed)
            visit.tell("go", step="answer")


def _adjusted(analysis: Analysis, given: dict[str, Any]) -> Analysis:
    groups, method = given.pop("groups", "apart"), given.pop("method", None)
    reading = {name: given.pop(name, None) for name in _OF_READING}
    if groups != "apart" and not reading["by"]:
        raise InputError("--groups needs a column. Tick one under --by, or estimate each alone.")
    if groups == "pooled":
        given["pool"] = True
    joint = groups == "joint" or (method == FOR_PEOPLE and bool(reading["by"]))
    method = method or (FOR_PEOPLE if joint else None)
    return replace(analysis.reading_with(reading), joint=joint, method=method, options=given)


def _entered_for(analysis: Analysis) -> dict[str, str]:
    groups = "joint" if analysis.joint else "pooled" if "pool" in analysis.options else "apart"
    values = {**analysis.reading, **analysis.options, "method": analysis.method, "groups": groups}
    return ADJUSTING.entered_for({**dict.fromkeys(ADJUSTING.fields), **values})


def _whole(answer: Answer) -> TagList:
    own = answer.lead.warnings
    other = [notice for notice in answer.warnings if notice not in own]
    return TagList(
        _opening(answer),
        *map(views.alarm, answer.lead.alarms),
        tags.p(views.words(answer.advice, ALL)) if answer.advice else None,
        tags.div(_estimates(answer), _completeness(answer.lead), class_="beside"),
        views.remarks(answer.lead, ALL),
        views.warnings_box("Say this with the figure", own, ALL) if own or not other else None,
        views.warnings_box("Warnings of the main model", other, ALL) if other else None,
        _strata(answer),
    )


def _opening(answer: Answer) -> TagList:
    result = answer.lead
    total, hidden = result.estimates["total"], result.estimates["hidden"]
    if total.estimate is None:
        return TagList(tags.p("No total", class_="headline"))
    seen = result.data["seen"]
    # Rounding must not put the total below the people seen.
    about = float(f"{total.estimate:.3g}")
    about = about if about >= seen["lower"] else total.estimate
    interval = views.limits(total.lower, total.upper)
    is_bound = result.method == "chao" or result.settings.get("heterogeneity") == "chao"
    start = "At least about" if is_bound else "About"
    return TagList(
        tags.p(f"{start} {views.count(about)} people", class_="headline"),
        tags.p(
            f"{views.interval_heading(result.level)}: {interval}"
            if interval
            else "This method gives no interval.",
            class_="interval",
        ),
        tags.p(
            f"{views.bounds(seen)} people were seen, and an estimated "
            f"{views.count(hidden.estimate)} more are on no list.",
            class_="lead",
        ),
    )


def _results(answer: Answer) -> list[tuple[str, Result]]:
    short = {"robust": "Robust estimate", "auto": "Main model"}
    results = (each for each in (answer.lead, answer.main) if isinstance(each, Result))
    return [(short.get(each.method) or METHODS[each.method], each) for each in results]


def _estimates(answer: Answer) -> Tag:
    rows = [
        (name, views.count(each.estimates["hidden"].estimate), *_total(each.estimates["total"]))
        for name, each in _results(answer)
    ]
    header = ("Method", "On no list", "Total", views.interval_heading(answer.lead.level))
    return views.table("The total population", header, rows)


def _total(total: Estimate) -> tuple[str, str]:
    return views.count(total.estimate), views.limits(total.lower, total.upper)


def _completeness(result: Result) -> Tag | None:
    shares = result.details.get("completeness")
    if not shares or shares["all"]["estimate"] is None:
        return None
    rows = [
        (name, views.percent(each["estimate"]), views.percent_limits(each["lower"], each["upper"]))
        for name, each in [*shares["lists"].items(), ("All lists together", shares["all"])]
    ]
    header = ("List", "Share", views.interval_heading(result.level))
    return views.table("Completeness: the share on each list", header, rows)


def _strata(answer: Answer) -> Tag | None:
    result = answer.lead
    if not result.strata:
        return None
    rows = []
    for label, each in result.strata.items():
        if isinstance(each, Failure):
            rows.append((label, "", "", "", f"No estimate. {ALL.worded(each.error)}"))
        else:
            flags = " ".join(dict.fromkeys(notice.short for notice in each.warnings))
            seen = views.bounds(each.data["seen"])
            rows.append((label, seen, *_total(each.estimates["total"]), flags))
    caption = "Each group"
    if answer.n_strata > len(rows):
        caption += f" (the first {len(rows)} of {answer.n_strata:,}: the CSV file has them all)"
    header = (" / ".join(result.data["by"]), "Seen", "Total", views.interval_heading(result.level))
    return views.table(caption, (*header, "Warnings"), rows, of_text=1)


def _figure_in_words(result: Result) -> str:
    parts = []
    for name, label in (("hidden", "the people on no list"), ("total", "the total")):
        figure, interval = _total(result.estimates[name])
        parts.append(f"{label}, {figure}" + (f" ({interval})" if interval else ""))
    shape = " The taller a bar, the likelier that number." if result.draws else ""
    return f"The estimate and its interval for {', and for '.join(parts)}.{shape}"
