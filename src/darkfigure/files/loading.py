"""From any source to clean sheets, or to one clean data frame."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from darkfigure.errors import InputError, OptionError
from darkfigure.files.cells import decimal_mark, is_mark, listed, parse_number, quoted, to_text
from darkfigure.files.content import read_path, read_stream
from darkfigure.files.delimited import read_delimited
from darkfigure.files.frames import sheet_from_array, sheet_from_columns, sheet_from_frame
from darkfigure.files.grid import sheet_from_rows
from darkfigure.files.limits import MAX_SHEETS, check_limit
from darkfigure.files.questions import ask, choice
from darkfigure.files.r_data import is_r_data, read_r_data
from darkfigure.files.sheet import Sheet
from darkfigure.files.statistical import read_statistical, statistical_format
from darkfigure.files.workbooks import is_workbook, read_workbook
from darkfigure.files.writing import protect_piped_input

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["decimal_mark_of", "read_frame", "read_sheets"]


def read_sheets(
    source: Any,
    *,
    sheet: Sequence[str] = (),
    encoding: str | None = None,
    separator: str | None = None,
    spaces: bool = True,
    missing_codes: bool = False,
) -> list[Sheet]:
    """Read every table in a source: one for each file, and for each sheet of a workbook.

    Parameters
    ----------
    source
        A path, ``"-"`` for standard input, an open file, a data frame, an array, a sequence of
        rows, a mapping of columns, or a sequence or mapping of paths or data frames.
    sheet
        The sheets to read from a workbook. By default, all that are visible.
    encoding, separator
        Those of a text file. By default they are detected.
    spaces
        Whether blanks may be detected as the separator.
    missing_codes
        Whether a statistical package's codes for missing show by their labels, and not as blanks.
    """
    sheets = []
    for title, part in _parts(source):
        if not (_is_path(part) or hasattr(part, "read")):
            where = "The data" if title is None else f"The data {quoted(title)}"
            found = [_from_memory(part, where, title or "data")]
        else:
            content, where = _content(part)
            name = title or to_text(Path(re.sub(r"\.(gz|bz2|xz)$", "", where)).stem)
            if is_workbook(content):
                sheets += read_workbook(content, where=where, wanted=sheet)
                continue
            if is_r_data(content):
                sheets += read_r_data(
                    content, where=where, title=name, wanted=sheet, encoding=encoding
                )
                continue
            if kind := statistical_format(content, where):
                one = read_statistical(content, kind, where=where, title=name, encoding=encoding)
                one = one if missing_codes else one.with_blanks_for_missing(one.columns)
            else:
                text_options: dict[str, Any] = {"encoding": encoding, "separator": separator}
                one = read_delimited(
                    content, where=where, title=name, spaces=spaces, **text_options
                )
            found = [one]
        if sheet:
            raise InputError(f"{where} is not a workbook, so it has no sheets. Leave out --sheet.")
        sheets += found
    if not any(map(len, sheets)):
        where = sheets[0].where if sheets else "The source"
        raise InputError(f"{where} holds no rows of data. Check that it is the right file.")
    return sheets


def read_frame(
    source: Any,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read one table as a data frame whose index holds the row numbers that the user sees.

    A column of numbers is of floats, with NaN for blanks and marks such as ``NA``. Any other
    column is of text. ``attrs["notes"]`` holds pairs of a code and a message.
    """
    import pandas as pd

    if decimal not in (None, ".", ","):
        raise OptionError(f"--decimal must be '.' or ',', but is {decimal!r}.")
    wanted = () if sheet is None else (sheet,)
    found = read_sheets(source, sheet=wanted, encoding=encoding, separator=separator)
    tables = [each for each in found if len(each)]
    if len(tables) > 1:
        names = listed(each.title for each in tables)
        raise InputError(f"There are several tables: {names}. Choose one with --sheet.")
    table = tables[0]
    columns = {}
    for name, column in table.columns.items():
        mark = decimal or decimal_mark_of(table, name)
        numbers = [np.nan if is_mark(text) else parse_number(text, mark) for text in column.texts]
        is_text = None in numbers or all(map(is_mark, column.texts))
        values = np.array(column.texts, dtype=object) if is_text else np.array(numbers)
        columns[name] = values[column.codes]
    frame = pd.DataFrame(columns, index=pd.Index(table.row_numbers, name="row"))
    frame.attrs["notes"] = table.notes
    return frame


def decimal_mark_of(table: Sheet, name: str) -> str:
    """Return a column's decimal mark, and refuse numbers that could be read in two ways."""
    column = table.columns[name]
    if proven := decimal_mark(column.texts):
        return proven
    for text in column.texts if table.decimal_comma_likely else ():
        readings = {parse_number(text, mark) for mark in ".,"}
        if len(readings - {None}) == 2:
            raise ask(
                f"{table.place(column.first(text), name)}: {quoted(text)} may have a decimal mark "
                "or a thousands separator.",
                "Which is it?",
                [choice(f"It is {parse_number(text, mark):g}", decimal=mark) for mark in ",."],
            )
    return "."


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_table(source: object) -> bool:
    return _is_path(source) or hasattr(source, "read") or hasattr(source, "columns")


def _parts(source: Any) -> list[tuple[str | None, Any]]:
    parts: list[tuple[str | None, Any]] = [(None, source)]
    if isinstance(source, Mapping) and source and all(map(_is_table, source.values())):
        parts = [(to_text(title), part) for title, part in source.items()]
    elif isinstance(source, list | tuple) and source and all(map(_is_table, source)):
        parts = [
            (None if _is_path(part) else f"list{number}", part)
            for number, part in enumerate(source, start=1)
        ]
    check_limit("The source", len(parts), MAX_SHEETS, "files")
    return parts


def _content(source: Any) -> tuple[bytes, str]:
    if not _is_path(source):
        where = str(getattr(source, "name", "The stream"))
        return read_stream(source, where), where
    if source != "-":
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (pathlib raises on an unknown user)
        return read_path(path), str(path)
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a table in, or name a file.")
    content = read_stream(getattr(sys.stdin, "buffer", sys.stdin), "Standard input")
    protect_piped_input(content)
    return content, "Standard input"


def _from_memory(source: Any, where: str, title: str) -> Sheet:
    if hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if hasattr(source, "iloc"):
        return sheet_from_frame(source, where=where, title=title)
    if isinstance(source, np.ndarray):
        return sheet_from_array(source, where=where, title=title)
    if isinstance(source, Mapping):
        return sheet_from_columns(source, where=where, title=title)
    if isinstance(source, list | tuple):
        if all(isinstance(row, list | tuple | np.ndarray) for row in source):
            return sheet_from_rows(source, where=where, title=title)
        if all(isinstance(row, Mapping) for row in source):
            names = dict.fromkeys(name for row in source for name in row)
            columns = {name: [row.get(name) for row in source] for name in names}
            return sheet_from_columns(columns, where=where, title=title)
    raise InputError(
        f"A table cannot be read from a {type(source).__name__}. "
        "Give a path, a data frame or an array."
    )
