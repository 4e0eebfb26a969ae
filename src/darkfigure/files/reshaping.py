"""Lay sheets, or the columns of one sheet, end to end."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from darkfigure.files.cells import fold
from darkfigure.files.column import Column, joined
from darkfigure.files.limits import check_shape
from darkfigure.files.sheet import Sheet

__all__ = ["gathered", "stacked", "unused_name"]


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
