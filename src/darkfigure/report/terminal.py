"""Plain text for a terminal. Nothing here is markup, so users' names are shown as typed."""

import textwrap
from collections.abc import Sequence

from darkfigure.files.quoting import printable

__all__ = ["columns", "paragraph", "printable"]

_WIDTH = 92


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
