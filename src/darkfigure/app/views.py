"""Results as parts of the page. Text goes in as text, never as markup, so names stay names."""

import base64
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from htmltools import Tag, TagChild, TagList, tags

from darkfigure import Choice, Notice, Result
from darkfigure.app.controls import Form, button
from darkfigure.app.workers import Problem

__all__ = [
    "alarm",
    "bounds",
    "code",
    "computation",
    "count",
    "failure",
    "figure",
    "interval_heading",
    "legible",
    "limits",
    "percent",
    "percent_limits",
    "place_of",
    "problem_box",
    "remarks",
    "saving_buttons",
    "scrolling",
    "table",
    "warnings_box",
    "words",
]

_PLACE = re.compile(r"^(.*?), row (\d+)(?:, column (['\"])(.*?)\3)?")
_REORDERING = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")
_VERDICTS = {
    True: "The computation passed its own check. That does not show that the model is right.",
    False: "The computation FAILED its own check.",
    None: "This method has no check of its own.",
}


def legible(text: str) -> str:
    """Spell out the characters with which a name could turn the figures beside it around."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.bidirectional(letter) in _REORDERING else letter
        for letter in text
    )


def words(message: str, form: Form) -> Tag:
    """Show a message, in which each option that the page has leads to its field."""
    pieces = (
        tags.a(text, {"data-field": field}, href="#") if field else legible(text)
        for text, field in form.pieces(message)
    )
    return tags.span(*pieces)


def count(value: float | None) -> str:
    if value is None:
        return "unknown"
    return f"{value:,.0f}" if value < 1e15 else f"{value:.1e}"


def limits(lower: float | None, upper: float | None) -> str:
    """Show limits on a number of people, of which either may be absent."""
    if upper is None or upper == float("inf"):
        return "" if lower is None else f"{count(lower)} or more"
    return f"up to {count(upper)}" if lower is None else f"{count(lower)} to {count(upper)}"


def bounds(known: Mapping[str, Any]) -> str:
    """Show a count that may be known only as a range."""
    lower, upper = known["lower"], known["upper"]
    return count(lower) if lower == upper else limits(lower, upper)


def percent(share: float | None) -> str:
    return "" if share is None else f"{share:.2%}" if 0 < share < 0.01 else f"{share:.1%}"


def percent_limits(lower: float | None, upper: float | None) -> str:
    """Show limits on a share. One that is absent is the widest there is."""
    if lower is None and upper is None:
        return ""
    return f"{percent(lower or 0)} to {percent(1 if upper is None else upper)}"


def interval_heading(level: float) -> str:
    return f"{level * 100:g}% interval"


def scrolling(label: str, *children: TagChild) -> Tag:
    """Let what is too wide for the window be scrolled, by keyboard too."""
    return tags.div(*children, {"aria-label": label}, role="region", tabindex=0, class_="scrolling")


def table(
    caption: str, header: Sequence[str], rows: Iterable[Sequence[str]], *, of_text: int = 0
) -> Tag:
    """The first column names each row. The rest hold numbers, but for the last `of_text`."""
    looks = [None, *["number"] * (len(header) - 1 - of_text), *["words"] * of_text]
    head = (
        tags.th(legible(name), scope="col", class_=look)
        for name, look in zip(header, looks, strict=True)
    )
    body = (
        tags.tr(
            tags.th(legible(name), scope="row"),
            *(
                tags.td(legible(cell), class_=look)
                for cell, look in zip(cells, looks[1:], strict=True)
            ),
        )
        for name, *cells in rows
    )
    return scrolling(
        caption, tags.table(tags.caption(caption), tags.thead(tags.tr(*head)), tags.tbody(*body))
    )


def figure(png: bytes | None, description: str, *, send: str, name: str) -> Tag | None:
    """A figure with its description, and buttons that send ``NAME.png`` and ``NAME.svg``."""
    if png is None:
        return None
    picture = tags.img(
        src=f"data:image/png;base64,{base64.b64encode(png).decode()}", alt=description
    )
    return tags.figure(
        picture,
        tags.figcaption(tags.span(description, {"aria-hidden": "true"})),
        saving_buttons(send, name, "png", "svg"),
    )


def saving_buttons(send: str, name: str, *formats: str) -> Tag:
    buttons = (
        button(
            f"Save as {each.upper()}",
            tags.span(f" ({name})", class_="visually-hidden"),
            send=send,
            value=f"{name}.{each}",
            class_="btn btn-sm btn-outline-primary",
        )
        for each in formats
    )
    return tags.div(*buttons, class_="buttons")


def code(command: str, python: str | None = None) -> TagList:
    def block(title: str, text: str) -> Tag:
        copy = tags.button(
            "Copy",
            tags.span(f" ({title})", class_="visually-hidden"),
            {"data-copy": ""},
            type="button",
            class_="btn btn-sm btn-outline-primary",
        )
        return tags.div(tags.p(tags.b(title), copy), tags.pre(tags.code(text)), class_="code")

    return TagList(block("Command", command), block("Python", python) if python else None)


def alarm(text: str) -> Tag:
    return tags.p(legible(text), class_="alarm", role="alert")


def warnings_box(title: str, warnings: Iterable[Notice], form: Form) -> Tag:
    items = [tags.li(tags.b(f"{each.short} "), words(each.message, form)) for each in warnings]
    return (
        tags.div(tags.h3(title), tags.ul(*items), class_="warnings")
        if items
        else tags.p("There are no warnings.")
    )


def remarks(result: Result, form: Form) -> TagList:
    lines = result.details.get("remarks", ())
    return TagList(*(tags.p(words(line, form)) for line in lines))


def computation(result: Result) -> Tag:
    """Say how a result was computed, whether its check passed, and what it rests on."""
    facts = {
        "Computed by": f"{result.computation or result.computed_by} (method {result.method}, "
        f"seed {result.seed}).",
        "Check": _VERDICTS[result.checks["passed"]],
        "Assumes": result.assumes,
    }
    return tags.dl(
        *((tags.dt(name), tags.dd(legible(text))) for name, text in facts.items() if text)
    )


def failure(problem: Problem | None, form: Form) -> Tag | None:
    if problem is None:
        return None
    return tags.p(words(problem.message, form), class_="problem", role="alert")


def problem_box(problem: Problem, form: Form, *extra: TagChild, send: str) -> Tag | None:
    """Say what is wrong. A question has a button for each answer, which sends its index."""
    if not problem.choices:
        return failure(problem, form)
    message = tags.p(words(problem.message, form))
    answers = (
        button(legible(each.label), _consequence(each), send=send, value=index)
        for index, each in enumerate(problem.choices)
    )
    return tags.div(
        tags.div(message, tags.h3(legible(problem.question or "")), role="alert"),
        tags.div(*answers, class_="answers"),
        *extra,
        class_="question",
    )


def _consequence(choice: Choice) -> Tag | None:
    if choice.seen is None or choice.overlap is None:
        return None
    seen, overlap = (
        bounds({"lower": low, "upper": high}) for low, high in (choice.seen, choice.overlap)
    )
    return tags.small(f"{seen} people seen, {overlap} on two or more lists")


def place_of(problem: Problem | None) -> tuple[str, int, str | None] | None:
    """Return the sheet, the row and any column with which a message begins."""
    found = _PLACE.match(problem.message) if problem else None
    return (found[1], int(found[2]), found[4]) if found else None
