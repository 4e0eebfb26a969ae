"""Write CSV that is safe to open in a spreadsheet."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence

from darkfigure.files.writing import PathLike, atomic_write

__all__ = ["write_csv"]

# Text that already has a guard gets another, so that reading can always remove exactly one.
_FORMULA = re.compile(r"'*\s*[=+\-@]")


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a UTF-8 file atomically. None, NaN and infinity become blank cells.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which our reader
    removes. Numbers must be passed as numbers.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    content = text.getvalue()
    # Without a byte-order mark, Excel reads accents in the local code page.
    encoding = "utf-8" if content.isascii() else "utf-8-sig"
    with atomic_write(path) as stream:
        stream.write(content.encode(encoding, errors="backslashreplace"))


def _cell(value: object) -> object:
    if isinstance(value, str):
        value = value.replace("\r", "\n")
        return f"'{value}" if _FORMULA.match(value) else value
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return int(value) if value.is_integer() and abs(value) < 2**53 else float(value)
    return value
