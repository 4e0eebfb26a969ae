"""A form that makes one call of the public interface, and its outcome with figure, files and code.

Planning a study and each analysis of the second tab is such a panel.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from htmltools import TagChild, TagList
from shiny import ui

from darkfigure.app import tasks, views
from darkfigure.app.analyses import Study
from darkfigure.app.controls import Form, more, status
from darkfigure.app.tasks import Plot
from darkfigure.app.visit import Visit
from darkfigure.app.workers import Problem

__all__ = ["Panel", "outcome_layout"]


def outcome_layout(form: Form) -> TagList:
    name = form.name
    return TagList(
        status(name),
        ui.output_ui(f"{name}_outcome"),
        ui.output_ui(f"{name}_figure"),
        status(f"{name}_picture"),
        ui.output_ui(f"{name}_files"),
        status(f"{name}_file"),
    )


class Panel:
    """Runs studies, and fills `outcome_layout`.

    Parameters
    ----------
    view, in_words
        What the page shows of an outcome, and what its figure shows.
    plot
        The kind of `Plot`.
    """

    def __init__(
        self,
        visit: Visit,
        form: Form,
        view: Callable[[Any], TagChild],
        in_words: Callable[[Any], str],
        plot: str = "result",
    ) -> None:
        name = form.name
        self._visit, self._form, self._plot = visit, form, plot
        self._study: Study | None = None
        self._answers: dict[str, Any] = {}
        self._job = visit.job(name, "studying", "Working")
        self._picture = visit.job(f"{name}_picture", "drawing", "Drawing")
        self._saving = visit.job(f"{name}_file", "drawing", "Writing the file")
        visit.on(f"{name}_choose")(self._choose)
        visit.on(f"{name}_save")(self._save)

        @visit.shows(f"{name}_outcome")
        def _outcome() -> TagChild:
            if (problem := self._job.problem()) and problem.choices:
                return views.problem_box(problem, form, send=f"{name}_choose")
            return None if self._job.value() is None else view(self._job.value())

        @visit.shows(f"{name}_figure")
        def _figure() -> TagChild:
            if (outcome := self._job.value()) is None:
                return None
            return views.figure(
                self._picture.value(), in_words(outcome), send=f"{name}_save", name=name
            )

        @visit.shows(f"{name}_files")
        def _files() -> TagChild:
            if self._job.value() is None or self._study is None:
                return None
            return more(
                "Take it away: the numbers, the command and the Python code",
                views.saving_buttons(f"{name}_save", name, "csv", "json"),
                views.code(self._study.command(), self._study.python()),
            )

    def run(self, study: Study) -> None:
        """Run a study. Earlier answers to questions about its files still hold."""
        self._clear()
        self._study = replace(study, keywords={**self._answers, **study.keywords})
        self._job.start(partial(tasks.run_study, self._study), then=self._draw, failed=self._failed)

    def forget(self) -> None:
        """Drop the outcome and the answers, which were of other files."""
        self._clear()
        self._answers.clear()

    def _clear(self) -> None:
        for job in (self._job, self._picture, self._saving):
            job.clear()
        self._visit.tell("mended", within=f"{self._form.name}-form")

    def _draw(self, outcome: Any) -> None:
        self._picture.start(partial(tasks.draw, Plot(self._plot, outcome)))
        self._visit.tell("reveal", output=f"{self._form.name}_outcome")

    def _failed(self, problem: Problem) -> None:
        if problem.choices:
            self._visit.tell("reveal", output=f"{self._form.name}_outcome")
        else:
            self._visit.fault(self._form, problem.message)

    def _choose(self, index: str) -> None:
        problem = self._job.problem()
        if self._study and problem and int(index) < len(problem.choices):
            chosen: Mapping[str, Any] = problem.choices[int(index)].keywords
            # An answer that has a field goes there, where it can be seen and changed.
            self._answers |= {
                name: chosen[name] for name in chosen if name not in self._form.fields
            }
            self._visit.fill(self._form, self._form.entered_for(chosen))
            self.run(replace(self._study, keywords={**self._study.keywords, **chosen}))

    def _save(self, file_name: str) -> None:
        outcome, kind = self._job.value(), file_name.rpartition(".")[2]
        if outcome is not None and kind in ("png", "svg", "csv", "json"):
            is_figure = kind in ("png", "svg")
            task = (
                partial(tasks.save_figure, Plot(self._plot, outcome))
                if is_figure
                else partial(tasks.save_outcome, outcome)
            )
            self._visit.save(self._saving, task, f"{self._form.name}.{kind}")
