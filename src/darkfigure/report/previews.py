"""A few rows of a file, to show beside what was made of it."""

from typing import Any, NamedTuple

import numpy as np

from darkfigure.files.loading import read_sheets
from darkfigure.files.sheet import Sheet

__all__ = ["preview"]


class Preview(NamedTuple):
    """Some rows of a sheet, each under the number that the user sees beside it."""

    where: str
    columns: tuple[str, ...]
    rows: dict[int, tuple[str, ...]]
    n_rows: int


def preview(
    source: Any,
    *,
    rows: int = 8,
    around: int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> list[Preview]:
    """Return the first `rows` of each table in a source, as text and with no meaning given to them.

    With `around`, the number of a row as an error gives it, that row and its neighbours are added.
    The other arguments are those of `mse.read_table`.

    Returns
    -------
    list
        For each file or sheet: ``where`` it is, its ``columns``, the ``rows`` by their numbers, and
        how many it has in all, ``n_rows``.

    Examples
    --------
    >>> preview({"group": ["A", "B", "A&B"], "count": [40, 30, "*"]}, rows=1)[0].columns
    ('group', 'count')
    """
    sheets = read_sheets(
        source,
        sheet=() if sheet is None else (sheet,),
        encoding=encoding,
        separator=separator,
        missing_codes=True,
    )
    return [_some_rows(each, rows, around) for each in sheets if len(each)]


def _some_rows(sheet: Sheet, first: int, around: int | None) -> Preview:
    is_shown = np.arange(len(sheet)) < first
    if around is not None:
        is_shown |= abs(sheet.row_numbers - around) <= 1
    rows = {
        int(sheet.row_numbers[row]): tuple(column.text(row) for column in sheet.columns.values())
        for row in np.flatnonzero(is_shown).tolist()
    }
    return Preview(sheet.where, tuple(sheet.columns), rows, len(sheet))
