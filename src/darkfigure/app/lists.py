"""A visit's analysis of lists, which the first four steps share.

Any change to it first clears everything that was computed, so the page never shows a figure beside
data or choices that did not give it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from htmltools import Tag, tags
from shiny import reactive

from darkfigure.app import tasks, views
from darkfigure.app.analyses import Analysis
from darkfigure.app.tasks import Plot
from darkfigure.app.visit import Job, Visit
from darkfigure.app.workers import Problem

__all__ = ["Lists"]

_OPENING = ("sheet", "encoding", "separator")


class Lists:
    """The analysis, the jobs that follow from it, and its figures.

    Attributes
    ----------
    roles
        The columns' roles in the latest reading that got as far as finding them.
    earlier
        The analyses that came before, for undoing a change.
    on_change
        What the steps do when the analysis is new.
    """

    def __init__(self, visit: Visit) -> None:
        self._visit = visit
        self.analysis: reactive.Value[Analysis | None] = reactive.Value(None)
        self.earlier: reactive.Value[tuple[Analysis, ...]] = reactive.Value(())
        self.roles: reactive.Value[dict[str, str]] = reactive.Value({})
        self.on_change: list[Callable[[Analysis], None]] = []
        self._followers: list[Job] = []
        self._plots: dict[str, Plot] = {}
        self._previewed: tuple[Any, ...] = ()
        self.preview = visit.job("preview", "drawing", "Opening the file")
        self.reading = self.job("reading", "estimating", "Reading the data")
        self.answer = self.job("answer", "estimating", "Estimating")
        self._pictures = {
            name: self.job(name, "drawing", "Drawing")
            for name in ("overlaps", "estimate", "methods")
        }
        self._saving = self.job("figure_file", "drawing", "Drawing")
        visit.on("save_figure")(self._save_figure)

    def job(self, name: str, worker: str, doing: str) -> Job:
        """Return a job that is cleared whenever the analysis changes."""
        self._followers.append(self._visit.job(name, worker, doing))
        return self._followers[-1]

    def begin(self, analysis: Analysis, failed: Callable[[Problem], None] | None = None) -> None:
        """Start with other data. The last are kept, in case these were given by mistake."""
        self.change(analysis, failed)
        self._visit.tell("has_data")
        self._visit.tell("go", step="reading")

    def change(self, analysis: Analysis, failed: Callable[[Problem], None] | None = None) -> None:
        if (last := self.analysis()) and last != analysis:
            self.earlier.set((*self.earlier(), last))
        self._run(analysis, failed)

    def undo(self) -> None:
        if self.earlier():
            *before, last = self.earlier()
            self.earlier.set(tuple(before))
            self._run(last, None)

    def draw(self, name: str, plot: Plot) -> None:
        self._plots[name] = plot
        self._pictures[name].start(partial(tasks.draw, plot))

    def figure(self, name: str, description: str) -> Tag | None:
        if problem := self._pictures[name].problem():
            return tags.p(f"The figure could not be drawn. {problem.message}", class_="hint")
        return views.figure(
            self._pictures[name].value(), description, send="save_figure", name=name
        )

    def has_figure(self, name: str) -> bool:
        return self._pictures[name].value() is not None

    def _run(self, analysis: Analysis, failed: Callable[[Problem], None] | None) -> None:
        for job in self._followers:
            job.clear()
        self._plots.clear()
        if (last := self.analysis()) and last.source != analysis.source:
            self.roles.set({})
            self.preview.clear()
            self._previewed = ()
        self.analysis.set(analysis)
        self._visit.tell("mended", within="lists")
        for react in self.on_change:
            react(analysis)

        def answered(answer: tasks.Answer) -> None:
            self.draw("estimate", Plot("result", answer.lead))

        def read(summary: dict[str, Any]) -> None:
            self.roles.set(summary["roles"])
            self.answer.start(partial(tasks.answer, analysis), then=answered, failed=failed)
            self._open(analysis, None)
            if len(summary["lists"]) > 1:
                self.draw("overlaps", Plot("overlaps", summary))

        def not_read(problem: Problem) -> None:
            self.roles.set(dict(problem.roles) or self.roles())
            place = views.place_of(problem)
            self._open(analysis, place[1] if place else None)
            if failed:
                failed(problem)

        self.reading.start(partial(tasks.read, analysis), then=read, failed=not_read)

    def _open(self, analysis: Analysis, row: int | None) -> None:
        """Get rows to show, unless those that are shown will do."""
        opening = {name: analysis.reading[name] for name in _OPENING if name in analysis.reading}
        wanted, shown = (analysis.source, opening, row), self._previewed
        will_do = wanted == shown or (row is None and wanted[:2] == shown[:2])
        if analysis.source.paths and not will_do:
            self._previewed = wanted
            self.preview.start(partial(tasks.preview, *wanted))

    def _save_figure(self, file_name: str) -> None:
        name, _, kind = file_name.partition(".")
        if name in self._plots and kind in ("png", "svg"):
            self._visit.save(self._saving, partial(tasks.save_figure, self._plots[name]), file_name)
