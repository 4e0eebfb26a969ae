"""Tables of text that know the place of every cell in the user's file, and how they are joined."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, listed, quoted
from darkfigure.files.column import Column, joined
from darkfigure.files.limits import check_shape

__all__ = ["Sheet", "column_names", "gathered", "stacked", "unused_name"]


@dataclass(frozen=True, eq=False)
class Sheet:
    """Named columns of equal length.

    Attributes
    ----------
    where, title
        The source as a message names it, and the bare name of the sheet or file.
    columns, row_numbers
        The cells, and the number that the user sees beside each row.
    has_header, unnamed
        Whether the source names its columns, and the names that stand in where it does not.
    above, totals
        The rows above the header, and the total rows by column name.
    notes
        Pairs of a code and a message that say how the source was read.
    separator
        What separates the columns of a text file.
    is_for_mark
        Whether its rows end in semicolons, as those written for the program MARK do.
    hides_errors
        Whether a cell that shows an error in its workbook may have been read as a blank.
    parts
        For several sheets laid end to end, the column that holds the `where` of each row.
    gathered
        For columns laid end to end, the name of the result and of the column of their names.
    """

    where: str
    title: str
    columns: dict[str, Column]
    row_numbers: Array
    has_header: bool = True
    unnamed: frozenset[str] = frozenset()
    above: tuple[tuple[str, ...], ...] = ()
    totals: tuple[dict[str, str], ...] = ()
    notes: tuple[tuple[str, str], ...] = ()
    separator: str | None = None
    is_for_mark: bool = False
    hides_errors: bool = False
    parts: Column | None = None
    gathered: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def decimal_comma_likely(self) -> bool:
        """Whether the columns are separated as in countries that write ``1,5``."""
        return self.separator == ";"

    def place(self, row: int, name: str | None = None) -> str:
        """Name a row, or one cell of it, as the user sees it."""
        where = self.where if self.parts is None else self.parts.text(row)
        place = f"{where}, row {self.row_numbers[row]}"
        if name is None:
            return place
        if name in self.gathered:
            name = self.columns[self.gathered[1]].text(row)
        return f"{place}, {name}" if name in self.unnamed else f"{place}, column {quoted(name)}"

    def cells(self, row: int) -> list[str]:
        """Return one row."""
        return [column.text(row) for column in self.columns.values()]

    def lookup(self, wanted: str) -> str | None:
        """Return the name of the column meant by a name in any case, or by a number from 1."""
        if wanted in self.columns:
            return wanted
        alike = [name for name in self.columns if fold(name) == fold(wanted)]
        if len(alike) == 1:
            return alike[0]
        return f"column {wanted}" if f"column {wanted}" in self.columns else None

    def find(self, wanted: str, option: str) -> str:
        """Return what `lookup` does, or refuse the option that asked for it."""
        name = self.lookup(wanted)
        if name is None:
            raise InputError(
                f"{self.where} has no column {quoted(wanted)}, which {option} names. "
                f"Choose among {listed(self.columns, 20)}."
            )
        return name

    def take(self, rows: Array | slice) -> Sheet:
        """Return some of the rows."""
        return replace(
            self,
            columns={name: column.take(rows) for name, column in self.columns.items()},
            row_numbers=self.row_numbers[rows],
            parts=None if self.parts is None else self.parts.take(rows),
        )

    def without(self, dropped: Array) -> Sheet:
        """Return the rows that are not marked in `dropped`."""
        kept = len(self) - np.count_nonzero(dropped)
        if kept == len(self):
            return self
        return self.take(~dropped if dropped[:kept].any() else slice(kept))

    def noting(self, code: str, message: str) -> Sheet:
        """Return the sheet with one more note."""
        return replace(self, notes=(*self.notes, (code, message)))

    def with_blanks_for_missing(self, names: Iterable[str]) -> Sheet:
        """Return the sheet with a blank for each code for missing in these columns."""
        blanked = {
            name: column.respelled(dict.fromkeys(column.missing, ""))
            for name in names
            if (column := self.columns[name]).missing
        }
        return replace(self, columns=self.columns | blanked) if blanked else self

    def with_first_row_as_header(self) -> Sheet:
        """Name the columns by the first row."""
        names, unnamed = column_names(self.cells(0))
        rest = self.take(slice(1, None))
        columns = dict(zip(names, rest.columns.values(), strict=True))
        return replace(rest, columns=columns, has_header=True, unnamed=unnamed)


def column_names(header: Sequence[str]) -> tuple[list[str], frozenset[str]]:
    """Return a distinct name for each column, and those names that the header did not give."""
    names: dict[str, None] = {}
    unnamed = set()
    for number, cell in enumerate(header, start=1):
        name = cell or f"column {number}"
        while name in names:
            name = f"{name} (column {number})"
        names[name] = None
        if not cell:
            unnamed.add(name)
    return list(names), frozenset(unnamed)


def unused_name(name: str, taken: Sequence[str]) -> str:
    """Return `name`, changed if need be so that it is not among `taken`."""
    while fold(name) in map(fold, taken):
        name += "_"
    return name


def stacked(
    sheets: Sequence[Sheet], key: str, *, filler: Callable[[Column], str] = lambda column: ""
) -> Sheet:
    """Join sheets by column name, and add the column `key` that holds each sheet's title.

    Where a sheet lacks a column, `filler` gives the text for it from a sheet that has it.
    """
    found: dict[str, tuple[str, Column]] = {}
    for sheet in sheets:
        for name, column in sheet.columns.items():
            found.setdefault(fold(name), (name, column))
    lengths = [len(sheet) for sheet in sheets]
    where = f"{sheets[0].where} (with {len(sheets) - 1:,} more)"
    check_shape(where, sum(lengths), len(found))

    def part(sheet: Sheet, name: str, example: Column) -> Column:
        own = sheet.lookup(name)
        return _repeated([filler(example)], len(sheet)) if own is None else sheet.columns[own]

    columns = {
        name: joined([part(sheet, name, example) for sheet in sheets])
        for name, example in found.values()
    }
    return replace(
        sheets[0],
        where=where if len(sheets) > 1 else sheets[0].where,
        columns=columns | {key: _repeated([sheet.title for sheet in sheets], lengths)},
        row_numbers=np.concatenate([sheet.row_numbers for sheet in sheets]),
        unnamed=frozenset().union(*(sheet.unnamed for sheet in sheets)),
        totals=(),
        hides_errors=any(sheet.hides_errors for sheet in sheets),
        notes=tuple(dict.fromkeys(note for sheet in sheets for note in sheet.notes)),
        parts=_repeated([sheet.where for sheet in sheets], lengths),
    )


def gathered(sheet: Sheet, names: Sequence[str]) -> Sheet:
    """Replace the columns `names` by one of their cells and one of their names.

    The result's `gathered` gives the names of those two.
    """
    check_shape(sheet.where, len(sheet) * len(names), len(sheet.columns) - len(names) + 2)
    rest = replace(sheet, columns={n: c for n, c in sheet.columns.items() if n not in names})
    value, key = (unused_name(name, list(rest.columns)) for name in ("value", "column"))
    rest = rest.take(np.tile(np.arange(len(sheet)), len(names)))
    added = {
        value: joined([sheet.columns[name] for name in names]),
        key: _repeated(names, len(sheet)),
    }
    return replace(rest, columns=rest.columns | added, totals=(), gathered=(value, key))


def _repeated(texts: Sequence[str], times: int | list[int]) -> Column:
    return Column(np.repeat(np.arange(len(texts), dtype=np.int32), times), texts)
