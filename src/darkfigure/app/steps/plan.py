"""Step 5: the precision to expect of a study that has not been made."""

from collections.abc import Mapping
from typing import Any

from htmltools import TagList, tags

from darkfigure import mse
from darkfigure.app import views
from darkfigure.app.analyses import Study
from darkfigure.app.controls import Field, Form, more, submit
from darkfigure.app.options import METHODS
from darkfigure.app.panels import Panel, outcome_layout
from darkfigure.app.visit import Visit

__all__ = ["layout", "serve"]

_QUICK_METHODS = ("robust", "auto", "independence", "petersen", "chao")
_FORM = Form(
    "plan",
    Field("population", "Your guess at the population", "Such as 5000.", "whole", required=True),
    Field(
        "sizes",
        "People that each list will find",
        "Commas part the lists: 1200,600,400 or police=1200,clinic=600.",
        required=True,
    ),
    Field(
        "dependence",
        "Dependence between lists",
        "At 1 there is none. At 2, being on one list doubles the odds of being on another.",
        "number",
        default="1",
    ),
    Field(
        "heterogeneity",
        "How much people differ",
        "At 0 all are as easy to find. 0.5 is moderate, and 1 is strong.",
        "number",
        default="0",
    ),
    Field("related", "Pairs with a dependence of their own", "Such as police:clinic=3."),
    Field("new_list", "Size of one more list", "By default, that of the middle list.", "whole"),
    Field("growth", "Growth of a larger list", "By default 2, which doubles it.", "number"),
    Field(
        "method",
        "Method",
        kind="select",
        choices={name: METHODS[name] for name in _QUICK_METHODS},
        default="robust",
    ),
    Field("studies", "Studies to simulate", "By default 200.", "whole"),
)


def layout() -> TagList:
    names = list(_FORM.fields)
    return TagList(
        tags.p(
            "Before you gather lists, see how precise the estimate would be, and what one more "
            "list or a larger one would buy. This needs no data.",
            class_="lead",
        ),
        _FORM.layout(
            _FORM.controls(*names[:4]),
            more("More options", _FORM.controls(*names[4:])),
            submit("Simulate the study"),
        ),
        outcome_layout(_FORM),
    )


def serve(visit: Visit) -> None:
    panel = Panel(visit, _FORM, _designs, _in_words)
    visit.on(_FORM)(lambda entered: panel.run(Study("mse", "plan", _FORM.read(entered))))


def _designs(findings: mse.Findings) -> TagList:
    header = (
        "Design",
        "Seen",
        "On two or more",
        "Total",
        views.interval_heading(findings.level or 0),
        "Upper limit over lower",
        "Typical miss",
        "Intervals that hold the truth",
    )
    return TagList(
        tags.h3("What a typical study would give"),
        tags.p(_as_planned(findings), class_="lead"),
        views.table("Each design", header, map(_design, findings.rows)),
        tags.p(
            f"Each row sums up {findings.settings['studies']:,} simulated studies. The nearer the "
            "upper limit is to the lower, the more precise the study. Half of the estimates miss "
            "the truth by less than the typical miss.",
            class_="hint",
        ),
        views.warnings_box("Warnings", findings.warnings, _FORM),
    )


def _design(row: Mapping[str, Any]) -> tuple[str, ...]:
    shares = ("" if row[name] is None else f"{row[name]:.0%}" for name in ("miss", "coverage"))
    return (
        row["design"],
        *(views.count(row[name]) for name in ("seen", "overlap", "total")),
        views.limits(row["total_lower"], row["total_upper"]),
        "" if row["span"] is None else f"{row['span']:,.2f}",
        *shares,
    )


def _as_planned(findings: mse.Findings) -> str:
    row = findings.rows[0]
    *others, last = map(views.count, findings.settings["sizes"].values())
    return (
        f"With {findings.settings['population']:,} people and {len(others) + 1} lists, of "
        f"{'; '.join(others)} and {last}, expect an interval like "
        f"{views.limits(row['total_lower'], row['total_upper'])}."
    )


def _in_words(findings: mse.Findings) -> str:
    return f"The typical total and interval of each design in the table. {_as_planned(findings)}"
