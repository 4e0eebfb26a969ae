"""Step 1: files, pasted cells, a grid of counts, or an example."""

import csv
import io
from collections.abc import Mapping
from itertools import combinations
from typing import Any

from htmltools import Tag, TagList, tags

from darkfigure import InputError
from darkfigure.app import views
from darkfigure.app.analyses import Analysis
from darkfigure.app.controls import UNBOUND, Field, Form, button, file_drop, more, submit
from darkfigure.app.guard import UPLOAD_LIMIT
from darkfigure.app.lists import Lists
from darkfigure.app.options import ALL
from darkfigure.app.visit import Visit
from darkfigure.app.workers import Problem

__all__ = ["layout", "serve"]

_EXAMPLES = {
    "uk": ("Modern slavery in the UK, 2013", "Five lists"),
    "king": ("Drug users in North East England", "Four lists, with small counts hidden"),
}
_MOST_LISTS = 6
_GROUPS = [
    group for size in range(1, _MOST_LISTS + 1) for group in combinations(range(_MOST_LISTS), size)
]
_PASTE = Form(
    "paste", Field("cells", "Cells from a spreadsheet", "Copy them with their headings.", "lines")
)
_GRID = Form(
    "grid",
    Field(
        "size",
        "Number of lists",
        kind="select",
        choices={str(size): str(size) for size in range(2, _MOST_LISTS + 1)},
        default="3",
        required=True,
    ),
    *(
        Field(f"name_{letter}", f"Name of list {place + 1}", default=letter.upper(), required=True)
        for place, letter in enumerate("abcdef"[:_MOST_LISTS])
    ),
)
_NAME_FIELDS = list(_GRID.fields)[1:]


def layout() -> TagList:
    examples = (
        button(title, tags.small(about), send="example", value=name)
        for name, (title, about) in _EXAMPLES.items()
    )
    return TagList(
        tags.p(
            "Give the people on your lists, or how many are on each combination of lists. "
            "darkfigure estimates how many are on none.",
            class_="lead",
        ),
        file_drop("files", "Choose files", multiple=True),
        tags.p(
            f"CSV, Excel, SPSS, Stata and others, up to {UPLOAD_LIMIT}. Give one table, or a file "
            "of IDs for each list, all at once. People must already be matched across the lists.",
            class_="hint",
        ),
        more(
            "Paste cells from a spreadsheet",
            _PASTE.layout(_PASTE.controls(), submit("Read these cells")),
        ),
        more("Type the counts", _grid()),
        tags.h3("Or try an example"),
        tags.div(*examples, class_="answers"),
    )


def _grid() -> Tag:
    """Every box is laid out for the most lists. The browser hides those that are not needed."""
    names = (
        tags.div({"data-needs": place + 1}, _GRID.controls(name))
        for place, name in enumerate(_NAME_FIELDS)
    )
    return _GRID.layout(
        tags.div(_GRID.controls("size"), *names, class_="fields narrow"),
        tags.p(
            "Count each person once, in the box for exactly the lists that they are on. An empty "
            "box is 0. For a count that is hidden, write its range, such as 1-4.",
        ),
        tags.div(*map(_box, _GROUPS), class_="fields narrow"),
        submit("Read these counts"),
    )


def _box(group: tuple[int, ...]) -> Tag:
    key = _box_name(group)
    names = [_GRID.fields[_NAME_FIELDS[place]].default for place in group]
    label = tags.label(
        f"Only {' and '.join(names)}",
        {"data-lists": " ".join(_NAME_FIELDS[place] for place in group)},
        for_=f"grid-{key}",
    )
    box = tags.input(UNBOUND, type="text", id=f"grid-{key}", name=key, class_="form-control")
    return tags.div({"data-needs": group[-1] + 1}, label, box, class_="field")


def _box_name(group: tuple[int, ...]) -> str:
    return "count_" + "".join(map(str, group))


def serve(visit: Visit, lists: Lists) -> None:
    @visit.on("files")
    def _upload(uploads: Any) -> None:
        lists.begin(Analysis(visit.keep_uploads(uploads)))

    @visit.on("example")
    def _example(name: str) -> None:
        if name in _EXAMPLES:
            lists.begin(Analysis(visit.example(name)))

    @visit.on(_PASTE)
    def _paste(entered: Mapping[str, str]) -> None:
        if not entered["cells"].strip():
            raise InputError(
                "--cells is empty. Copy the cells in your spreadsheet, and paste them."
            )
        lists.begin(Analysis(visit.keep_text("pasted", "pasted.txt", entered["cells"])))

    @visit.on(_GRID)
    def _type(entered: Mapping[str, str]) -> None:
        names = _list_names(entered)
        groups = [group for group in _GROUPS if group[-1] < len(names)]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*names, "count"])
        for group in groups:
            flags = [int(place in group) for place in range(len(names))]
            writer.writerow([*flags, entered[_box_name(group)].strip() or 0])

        def show_beside_its_box(problem: Problem) -> None:
            place = views.place_of(problem)
            # The file's first row is its header.
            if place and not problem.choices and 0 <= place[1] - 2 < len(groups):
                visit.tell("go", step="data")
                message = ALL.worded(problem.message.partition(": ")[2])
                visit.fault(_GRID, message, field=_box_name(groups[place[1] - 2]))

        source = visit.keep_text("typed", "counts.csv", text.getvalue())
        lists.begin(Analysis(source, {"lists": names}), show_beside_its_box)


def _list_names(entered: Mapping[str, str]) -> list[str]:
    fields = [_GRID.fields[name] for name in _NAME_FIELDS]
    names: list[str] = []
    for field in fields[: int(_GRID.fields["size"].read(entered["size"]))]:
        name = field.read(entered[field.name])
        if name.casefold() in ("count", *map(str.casefold, names)):
            raise InputError(f"--{field.flag} cannot be {name!r}, which is taken. Choose another.")
        names.append(name)
    return names
