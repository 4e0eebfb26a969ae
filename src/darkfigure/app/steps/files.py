"""Step 4: the report, the export, the numbers, the figures, and the code that gives them again."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from htmltools import TagChild, TagList, tags
from shiny import ui

from darkfigure import InputError
from darkfigure.app import tasks, views
from darkfigure.app.analyses import Analysis
from darkfigure.app.controls import Field, Form, button, go_to, status, submit
from darkfigure.app.lists import Lists
from darkfigure.app.options import ALL
from darkfigure.app.visit import Job, Visit

__all__ = ["layout", "serve"]

_REPORT = Form(
    "report",
    Field(
        "conclusion",
        "A claim to test (optional)",
        "Such as total > 10000. The report says what would overturn it.",
    ),
)
_EXPORT = Form(
    "export",
    Field("min_count", "Smallest count to show", kind="whole", default="10", required=True),
)
_FIGURES = {
    "estimate": "The estimate",
    "overlaps": "How the lists overlap",
    "methods": "Every method",
}


def layout() -> TagList:
    return TagList(
        ui.output_ui("nothing_to_take"),
        tags.div(
            {"data-needs-data": ""},
            tags.h3("The report"),
            tags.p(
                "One page to read or print, with the estimate and every check of it. It shows all "
                "the counts, so keep it as safe as the data. It can take a few minutes."
            ),
            _REPORT.layout(_REPORT.controls(), submit("Save the report")),
            status("report"),
            tags.h3("The export for output checkers"),
            tags.p(
                "Tables and figures that may leave a secure environment, as one zip file. Small "
                "counts are hidden first, so its estimate may differ a little from the one here."
            ),
            _EXPORT.layout(_EXPORT.controls(), submit("Save the export")),
            status("export"),
            tags.h3("The numbers"),
            tags.p("Where there are two estimates, the names of the robust one begin with robust."),
            views.saving_buttons("save_numbers", "estimate", "csv", "json"),
            status("numbers"),
            ui.output_ui("figures"),
            status("figure_file"),
            ui.output_ui("code"),
            status("entered"),
        ),
    )


def serve(visit: Visit, lists: Lists) -> None:
    report = lists.job("report", "reporting", "Making the report")
    export = lists.job("export", "reporting", "Making the export")
    numbers = lists.job("numbers", "estimating", "Writing the file")
    entered_data = lists.job("entered", "drawing", "")

    def current() -> Analysis:
        analysis = lists.analysis()
        if analysis is None or lists.reading.problem():
            raise InputError("The data have not been read. Settle that in step 2 first.")
        return analysis

    def save(form: Form, job: Job, task: Callable[[Path], None], file_name: str) -> None:
        visit.save(job, task, file_name, lambda problem: visit.fault(form, problem.message))

    @visit.on(_REPORT)
    def _report(entered: Mapping[str, str]) -> None:
        # The message for a claim that cannot be read asks for quotes, which only a shell needs.
        conclusion = _REPORT.read(entered).get("conclusion", "").strip("'\"") or None
        save(_REPORT, report, partial(tasks.save_report, current(), conclusion), "report.html")

    @visit.on(_EXPORT)
    def _export(entered: Mapping[str, str]) -> None:
        least = _EXPORT.read(entered)["min_count"]
        save(_EXPORT, export, partial(tasks.save_export, current(), least), "export.zip")

    @visit.on("save_numbers")
    def _numbers(file_name: str) -> None:
        if (analysis := lists.analysis()) and file_name in ("estimate.csv", "estimate.json"):
            visit.save(numbers, partial(tasks.save_result, analysis), file_name)

    @visit.on("save_entered")
    def _entered(_: str) -> None:
        if (analysis := lists.analysis()) and analysis.source.paths:
            visit.offer(entered_data, analysis.source.paths[0])

    @visit.shows("nothing_to_take")
    def _nothing() -> TagChild:
        if lists.analysis() is None:
            return TagList(tags.p("There are no data yet."), go_to("data", "Give the data"))
        return views.failure(lists.reading.problem() or lists.answer.problem(), ALL)

    @visit.shows("figures")
    def _figures() -> TagChild:
        drawn = [
            (tags.dt(title), tags.dd(views.saving_buttons("save_figure", name, "png", "svg")))
            for name, title in _FIGURES.items()
            if lists.has_figure(name)
        ]
        return TagList(tags.h3("The figures"), tags.dl(*drawn)) if drawn else None

    @visit.shows("code")
    def _code() -> TagChild:
        analysis = lists.analysis()
        if analysis is None or lists.reading.value() is None:
            return None
        source, where = analysis.source, "Run either in the folder that holds your data."
        is_entered = source.kind in ("pasted", "typed")
        return TagList(
            tags.h3("The same numbers without this page"),
            tags.p(where) if source.paths else None,
            button(f"Save the data as {source.names[0]}", send="save_entered")
            if is_entered
            else None,
            views.code(analysis.command(), analysis.python()),
        )
