"""One summary, as plain text for a terminal or as HTML for a notebook.

A summary is a list of sections, each a list of lines, paragraphs and grids. None of it is markup,
so users' names are shown as typed.
"""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from darkfigure.errors import in_python
from darkfigure.files.quoting import printable

__all__ = [
    "Displayed",
    "Grid",
    "Paragraph",
    "Section",
    "as_html",
    "as_text",
    "columns",
    "paragraph",
]

_WIDTH = 92
_SIDES = {"<": "left", ">": "right"}


class Paragraph(NamedTuple):
    """Text that is wrapped. Its `lead` is an indent, a bullet or a label."""

    text: str
    lead: str = ""


class Grid(NamedTuple):
    """Rows of cells, with a ``<`` or ``>`` in `align` for each column."""

    rows: Sequence[Sequence[str]]
    align: str
    has_header: bool = True


Section: TypeAlias = Sequence[str | Paragraph | Grid]


class Displayed:
    """Gives ``print`` and notebooks the summary that a subclass's `_sections` returns."""

    def _sections(self) -> list[Section]:
        raise NotImplementedError

    def _for_python(self) -> list[Section]:
        sections = self._sections()
        words = [each.text for part in sections for each in part if isinstance(each, Paragraph)]
        keywords = in_python(" ".join(words))
        return [*sections, [Paragraph(keywords)]] if keywords else sections

    def __str__(self) -> str:
        return as_text(self._for_python())

    def _repr_html_(self) -> str:
        return as_html(self._for_python())


def as_text(sections: Sequence[Section]) -> str:
    """Lay out a summary for a terminal."""
    return "\n\n".join("\n".join(map(_text, section)) for section in sections if section)


def as_html(sections: Sequence[Section]) -> str:
    """Lay out a summary for a notebook. The classes keep MathJax from reading a $ as a formula."""
    parts = (
        f'<div style="margin-bottom: 1em">{"".join(map(_html, section))}</div>'
        for section in sections
        if section
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _text(block: str | Paragraph | Grid) -> str:
    if isinstance(block, Grid):
        return columns(block.rows, block.align)
    return printable(block) if isinstance(block, str) else paragraph(block.text, lead=block.lead)


def _html(block: str | Paragraph | Grid) -> str:
    if isinstance(block, str):
        return f"<div>{_escaped(block)}</div>"
    if isinstance(block, Paragraph):
        lead = block.lead.strip()
        return f"<div>{f'<b>{_escaped(lead)}</b> ' if lead else ''}{_escaped(block.text)}</div>"
    rows = []
    for index, row in enumerate(block.rows):
        tag = "th" if block.has_header and index == 0 else "td"
        cells = (
            f'<{tag} style="text-align: {_SIDES[side]}">{_escaped(cell)}</{tag}>'
            for cell, side in zip(row, block.align, strict=True)
        )
        rows.append(f"<tr>{''.join(cells)}</tr>")
    return f"<table>{''.join(rows)}</table>"


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def paragraph(text: str, *, lead: str = "") -> str:
    """Wrap text, with later lines indented as far as `lead`."""
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def columns(rows: Sequence[Sequence[str]], align: str) -> str:
    """Lay out rows, with a ``<`` or ``>`` in `align` for each column."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "   ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True)
        )
        for row in cells
    )
    return "\n".join(f"  {line}".rstrip() for line in lines)
