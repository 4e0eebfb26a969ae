"""Step 2: the file with each column's role, what was made of it, and any question about it."""

from collections.abc import Mapping, Sequence
from typing import Any

from htmltools import Tag, TagChild, TagList, tags
from shiny import ui

from darkfigure.app import views
from darkfigure.app.analyses import Analysis
from darkfigure.app.controls import (
    Field,
    Form,
    button,
    go_to,
    more,
    pending,
    select,
    status,
    submit,
)
from darkfigure.app.lists import Lists
from darkfigure.app.options import ALL, READING
from darkfigure.app.visit import Visit
from darkfigure.app.workers import Problem

__all__ = ["ROLES", "layout", "question", "serve"]

ROLES = {
    "list": "A list",
    "count": "Number of people",
    "lower": "Least number",
    "upper": "Greatest number",
    "person": "ID of a person",
    "record": "Not used",
    "date": "Date",
    "covariate": "Describes people",
    "replicate": "Imputation",
    "pattern": "Names the lists",
    "empty": "Empty",
}
_ROLES = Form("roles")
_OWN_RANGE = Form("own_range", Field("censored", "Another range", "Such as 1-9.", required=True))
# These keywords give columns their roles too, so they give way when a role is chosen.
_NAMING_COLUMNS = {
    "lists": ("list", "pattern"),
    "count": ("count", "lower", "upper"),
    "id": ("person",),
}
_MOST_SHEETS = 6
_MOST_ROWS = 40
_LONGEST_CELL = 40


def layout() -> TagList:
    return TagList(
        status("reading"),
        ui.output_ui("verdict"),
        status("preview"),
        # A screen reader would otherwise read out every cell when they change.
        ui.output_ui("file", aria_live="off"),
        ui.output_ui("overlaps"),
        status("overlaps"),
        status("figure_file"),
        ui.output_ui("reading_notes"),
        more(
            "More options: hidden and rounded counts, merging lists, sheets",
            READING.layout(READING.controls(), submit("Read it again"), pending()),
        ),
    )


def serve(visit: Visit, lists: Lists) -> None:
    _serve_views(visit, lists)
    _serve_changes(visit, lists)


def _serve_views(visit: Visit, lists: Lists) -> None:
    @visit.shows("verdict")
    def _verdict() -> TagChild:
        analysis, problem, summary = (
            lists.analysis(),
            lists.reading.problem(),
            lists.reading.value(),
        )
        if analysis is None:
            return TagList(tags.p("There are no data yet."), go_to("data", "Give the data"))
        undo = button("Undo the last change", send="undo") if lists.earlier() else None
        back = go_to("data", "Back to the data", is_main=False)
        if problem:
            return TagList(
                question(problem, with_range=True), tags.div(undo, back, class_="buttons")
            )
        if summary is None:
            return tags.div(undo, class_="buttons")
        cautions = [tags.li(views.words(each["message"], ALL)) for each in summary["warnings"]]
        return TagList(
            tags.p(_in_a_sentence(summary), class_="lead"),
            tags.div(tags.h3("Check this"), tags.ul(*cautions), class_="warnings")
            if cautions
            else None,
            tags.div(_sizes(summary), _ranges(summary), class_="beside"),
            tags.div(
                go_to("answer", "This is right: show the answer"), undo, class_="buttons onward"
            ),
        )

    @visit.shows("file")
    def _file() -> TagChild:
        sheets = lists.preview.value()
        if not sheets:
            return None
        return _file_with_roles(sheets, lists.roles(), views.place_of(lists.reading.problem()))

    @visit.shows("overlaps")
    def _overlaps() -> TagChild:
        summary = lists.reading.value()
        figure = summary and lists.figure("overlaps", _overlaps_in_words(summary))
        return TagList(tags.h3("How the lists overlap"), figure) if figure else None

    @visit.shows("reading_notes")
    def _notes() -> TagChild:
        if (summary := lists.reading.value()) is None:
            return None
        notes = [each["message"] for each in summary["notes"] if each not in summary["warnings"]]
        return TagList(
            tags.h3("How it was read"),
            tags.ul(*(tags.li(views.words(each, ALL)) for each in notes)),
        )


def _serve_changes(visit: Visit, lists: Lists) -> None:
    def entered_for(analysis: Analysis) -> dict[str, str]:
        return READING.entered_for({**dict.fromkeys(READING.fields), **analysis.reading})

    def change(keywords: Mapping[str, Any], form: Form | None = None) -> None:
        def failed(problem: Problem) -> None:
            if form and not problem.choices:
                visit.fault(form, problem.message, wording=ALL)

        if analysis := lists.analysis():
            lists.change(analysis.reading_with(keywords), failed)

    lists.on_change.append(lambda analysis: visit.fill(READING, entered_for(analysis)))
    visit.on("undo")(lambda _: lists.undo())
    visit.on(_OWN_RANGE)(lambda entered: change(_OWN_RANGE.read(entered), READING))

    @visit.on("choose")
    def _choose(index: str) -> None:
        problem = lists.reading.problem() or lists.answer.problem()
        if problem and int(index) < len(problem.choices):
            change(problem.choices[int(index)].keywords)

    @visit.on(READING)
    def _options(entered: Mapping[str, str]) -> None:
        if (analysis := lists.analysis()) is None:
            visit.tell("go", step="data")
            return
        # A field that was not touched keeps its keyword exactly as a question's answer gave it.
        touched = [name for name, text in entered_for(analysis).items() if entered[name] != text]
        change({name: READING.fields[name].read(entered[name]) for name in touched}, READING)

    @visit.on(_ROLES)
    def _roles(entered: Mapping[str, str]) -> None:
        analysis, shown = lists.analysis(), lists.roles()
        columns = _columns(lists.preview.value() or (), shown)
        chosen = {name: entered.get(f"column_{place}") for place, name in enumerate(columns)}
        changed = {name: role for name, role in chosen.items() if role and role != shown.get(name)}
        if analysis is None or not changed:
            visit.fault(_ROLES, "No role was changed. Choose another one above a column first.")
            return
        change(_keywords_for(changed, shown, analysis.reading), _ROLES)


def _keywords_for(
    changed: Mapping[str, str], shown: Mapping[str, str], reading: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the keywords that change some roles, and keep those that earlier answers settled."""
    touched = {*changed.values(), *(shown.get(name) for name in changed)}
    keywords: dict[str, Any] = {"roles": dict(reading.get("roles", {}))}
    for keyword, roles in _NAMING_COLUMNS.items():
        if keyword in reading and touched.intersection(roles):
            keywords[keyword] = None
            keywords["roles"] |= {name: role for name, role in shown.items() if role in roles}
    keywords["roles"] |= changed
    keywords["by"] = [
        name for name in reading.get("by", ()) if changed.get(name, "date") in ("covariate", "date")
    ]
    return keywords


def question(problem: Problem, *, with_range: bool = False) -> Tag | None:
    """Show a problem of the reading, with a box for a range if it asks for one."""
    own = None
    if with_range and any("censored" in each.keywords for each in problem.choices):
        problem = problem._replace(message=_OWN_RANGE.worded(problem.message))
        own = _OWN_RANGE.layout(_OWN_RANGE.controls(), submit("Use this range"))
    return views.problem_box(problem, ALL, own, send="choose")


def _in_a_sentence(summary: Mapping[str, Any]) -> str:
    seen, n_lists = views.bounds(summary["seen"]), len(summary["lists"])
    text = f"{seen} people are on your register."
    if n_lists > 1:
        several = views.bounds(summary["overlap"])
        text = (
            f"{seen} people are on your {n_lists} lists, and {several} of them are on two or more."
        )
    if summary["strata"]:
        text += f" They are split into {summary['strata']:,} groups."
    if "imputations" in summary:
        text += f" This is the first of {len(summary['imputations']):,} imputations."
    return f"{text} Do the sizes match what you know?"


def _sizes(summary: Mapping[str, Any]) -> Tag:
    rows = [(name, views.bounds(size)) for name, size in summary["list_sizes"].items()]
    return views.table("Size of each list", ("List", "People"), rows)


def _ranges(summary: Mapping[str, Any]) -> Tag | None:
    cells = [cell for cell in summary["cells"] if cell["lower"] != cell["upper"]]
    rows = [(_cell_name(cell), views.bounds(cell)) for cell in cells[:_MOST_ROWS]]
    caption = "Counts known only as a range"
    if len(cells) > len(rows):
        caption += f" (the first {len(rows)} of {len(cells):,})"
    return views.table(caption, ("On exactly these lists", "People"), rows) if rows else None


def _cell_name(cell: Mapping[str, Any]) -> str:
    return f"Times seen: {cell['times']}" if "times" in cell else " & ".join(cell["lists"])


def _overlaps_in_words(summary: Mapping[str, Any]) -> str:
    largest = sorted(summary["cells"], key=lambda cell: -cell["lower"])[:3]
    named = "; ".join(f"{_cell_name(cell)}, {views.bounds(cell)}" for cell in largest)
    return views.legible(
        "Each bar counts the people on exactly the lists that are dotted below it (an UpSet plot). "
        f"The largest are {named}."
    )


def _columns(sheets: Sequence[Any], roles: Mapping[str, str]) -> list[str]:
    """Return every name that has a role or could get one, in the order of the page."""
    shown = (name for sheet in sheets[:_MOST_SHEETS] for name in sheet.columns)
    return list(dict.fromkeys([*shown, *roles]))


def _file_with_roles(
    sheets: Sequence[Any], roles: Mapping[str, str], fault: tuple[str, int, str | None] | None
) -> Tag:
    waiting = {name: place for place, name in enumerate(_columns(sheets, roles))}

    def chooser(name: str) -> Tag | None:
        if name not in waiting:
            return None
        key = f"column_{waiting.pop(name)}"
        choices = ROLES if name in roles else {"": "Detect it"} | ROLES
        own = {"id": f"roles-{key}", "name": key, "aria-label": f"Role of {name}"}
        return select(choices, roles.get(name, ""), own)

    tables = [
        _sheet(sheet, list(map(chooser, sheet.columns)), fault) for sheet in sheets[:_MOST_SHEETS]
    ]
    others = [
        tags.label(views.legible(name), chooser(name), class_="field") for name in list(waiting)
    ]
    unseen = len(sheets) - _MOST_SHEETS
    return _ROLES.layout(
        tags.h3("Your data, with the role of each column"),
        *tables,
        tags.p(f"There are {unseen:,} more sheets or files.") if unseen > 0 else None,
        tags.div(*others, class_="fields narrow") if others else None,
        submit("Use these roles", is_main=False),
        pending(),
    )


def _sheet(
    sheet: Any, choosers: Sequence[Tag | None], fault: tuple[str, int, str | None] | None
) -> Tag:
    def cell(number: int, name: str, text: str) -> Tag:
        shown = views.legible(text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}...")
        if fault in ((sheet.where, number, name), (sheet.where, number, None)):
            return tags.td(tags.mark(shown or "(blank)"), class_="at-fault")
        return tags.td(shown)

    names = (tags.th(views.legible(name), scope="col") for name in sheet.columns)
    head = tags.thead(
        tags.tr(tags.th("Row", scope="col"), *names),
        tags.tr(tags.th("Role", scope="row"), *map(tags.td, choosers)) if any(choosers) else None,
    )
    rows = (
        tags.tr(
            tags.th(f"{number:,}", scope="row"),
            *(cell(number, *each) for each in zip(sheet.columns, texts, strict=True)),
        )
        for number, texts in sheet.rows.items()
    )
    caption = views.legible(f"{sheet.where}: {len(sheet.rows)} of {sheet.n_rows:,} rows")
    return views.scrolling(
        caption, tags.table(tags.caption(caption), head, tags.tbody(*rows), class_="sheet")
    )
