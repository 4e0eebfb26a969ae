"""What a section is made of. All of it is plain text, which the template escapes."""

import base64
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from matplotlib.figure import Figure

from darkfigure.inference.result_text import count_text, interval_text
from darkfigure.report.page.drawing import svg_of

__all__ = [
    "Block",
    "Code",
    "Content",
    "Grid",
    "Note",
    "Picture",
    "Points",
    "Text",
    "about",
    "grid",
    "level_text",
    "picture",
    "total_cells",
]

_MOST_ROWS = 300
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class Text(NamedTuple):
    """A paragraph."""

    text: str
    kind: str = "text"


class Note(NamedTuple):
    """A paragraph in small print."""

    text: str
    kind: str = "note"


class Code(NamedTuple):
    """Something to type."""

    text: str
    kind: str = "code"


class Points(NamedTuple):
    """A list, each item with a lead in bold."""

    items: Sequence[tuple[str, str]]
    kind: str = "points"


class Grid(NamedTuple):
    """A table, with a ``<`` or ``>`` in `align` for each column. A row of one cell is a heading."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    left_out: int
    kind: str = "grid"


class Picture(NamedTuple):
    """A figure, its text alternative and its table, which goes to the appendix unless `beside`."""

    caption: str
    alt: str
    source: str
    width: int
    table: Grid
    beside: bool
    kind: str = "picture"


Block: TypeAlias = Text | Note | Code | Points | Grid | Picture


class Content(NamedTuple):
    """A section's blocks, and its finding in a sentence or two for the first page."""

    blocks: Sequence[Block]
    finding: str = ""


def grid(title: str, header: Sequence[str], rows: Sequence[Sequence[str]], align: str) -> Grid:
    """Return a table, cut to a length that can be printed."""
    return Grid(title, header, rows[:_MOST_ROWS], align, max(len(rows) - _MOST_ROWS, 0))


def picture(
    figure: Figure, caption: str, alt: str, table: Grid, *, beside: bool = False
) -> Picture:
    """Embed a figure as an SVG image, in which a browser runs and fetches nothing."""
    svg = svg_of(figure)
    svg = _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", svg[svg.index("<svg") :])
    encoded = base64.b64encode(svg.encode(errors="replace")).decode()
    width = round(96 * figure.get_figwidth())
    return Picture(caption, alt, f"data:image/svg+xml;base64,{encoded}", width, table, beside)


def about(value: float | None, least: float = 0) -> str:
    """Show a number of people to three figures, unless that would put it below `least`."""
    if value is None:
        return count_text(value)
    rounded = float(f"{value:.3g}")
    return count_text(rounded if rounded >= least else value)


def level_text(level: float) -> str:
    """Name an interval."""
    return f"{level * 100:g}% interval"


def total_cells(row: Mapping[str, Any]) -> tuple[str, str]:
    """Return the cells for a fit's total and for its interval."""
    if row["total"] is None:
        return "none", ""
    failed = " (check failed)" if row["passed"] is False else ""
    return count_text(row["total"]), interval_text(row["total_lower"], row["total_upper"]) + failed
