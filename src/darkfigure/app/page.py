"""The whole page: two tabs, and the steps of each."""

from collections.abc import Mapping
from pathlib import Path

from htmltools import HTMLDependency, Tag, TagChild, tags
from shiny import App, Inputs, Outputs, Session, ui

from darkfigure import __version__
from darkfigure.app.controls import button
from darkfigure.app.lists import Lists
from darkfigure.app.steps import answer, data, files, health, plan, reading
from darkfigure.app.visit import Visit

__all__ = ["make_app"]

_STATIC = Path(__file__).resolve().with_name("static")
# Shiny puts these on every page. We use none, and two run inline scripts, which the guard forbids.
_UNUSED = (
    "bootstrap-datepicker",
    "ionrangeslider",
    "selectize",
    "shiny-busy-indicators",
    "strftime",
)


def make_app(folder: Path) -> App:
    """Return the Shiny app, whose visits keep their files inside the private `folder`."""

    def serve(input: Inputs, output: Outputs, session: Session) -> None:
        visit = Visit(session, folder)
        lists = Lists(visit)
        for step in (data, reading, answer, files):
            step.serve(visit, lists)
        plan.serve(visit)
        health.serve(visit)

    return App(_layout(), serve, static_assets={"/static": _STATIC})


def _layout() -> Tag:
    lists = {
        "data": ("1. Data", data.layout()),
        "reading": ("2. Check the reading", reading.layout()),
        "answer": ("3. The answer", answer.layout()),
        "files": ("4. Take it away", files.layout()),
        "plan": ("5. Plan a study", plan.layout()),
    }
    others = {
        "households": ("Spread in households", health.households_layout()),
        "outbreak": ("R0 of an outbreak", health.final_size_layout()),
        "prevalence": ("Prevalence", health.prevalence_layout()),
    }
    return ui.page_bootstrap(
        # Of two dependencies with one name, the later version wins.
        *(HTMLDependency(name, "9999") for name in _UNUSED),
        ui.head_content(
            tags.link(rel="stylesheet", href="static/app.css"),
            tags.link(rel="icon", href="data:,"),
            tags.script(src="static/app.js", defer=True),
        ),
        tags.header(
            tags.h1("darkfigure"),
            tags.p("Your data stay on this computer. Closing this page deletes its copy of them."),
            button("End the visit", send="leave", class_="btn btn-sm btn-outline-primary"),
        ),
        tags.noscript("This page needs JavaScript."),
        tags.main(
            ui.navset_underline(
                ui.nav_panel("Hidden populations", tags.div(_steps(lists), id="lists")),
                ui.nav_panel("Epidemics and prevalence", _steps(others)),
            )
        ),
        tags.div(
            tags.h2("This visit has ended", tabindex=-1),
            tags.p(
                "Its copy of the data is deleted. You can begin again while darkfigure app runs."
            ),
            tags.a("Begin again", href="/", class_="btn btn-primary"),
            id="ended",
            hidden=True,
        ),
        tags.footer(f"darkfigure {__version__}"),
        title="darkfigure",
        lang="en",
    )


def _steps(steps: Mapping[str, tuple[str, TagChild]]) -> TagChild:
    panels = (
        ui.nav_panel(
            title,
            tags.h2(title, id=f"step-{name}", tabindex=-1, class_="visually-hidden"),
            content,
            value=name,
        )
        for name, (title, content) in steps.items()
    )
    return ui.navset_pill(*panels)
