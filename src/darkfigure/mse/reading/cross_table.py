"""Read two lists from a table of two rows and two columns, one list on each side."""

import re
from collections.abc import Sequence

import numpy as np

from darkfigure.files.cells import fold, is_total, listed
from darkfigure.files.reshaping import gathered
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.records import Records

__all__ = ["read_cross_table"]

_SIDES = (
    (False, re.compile(r"not (?:in |on )?(.+)|(.+?)[ :=_(-]+no\)?", re.IGNORECASE)),
    (True, re.compile(r"(.+?)[ :=_(-]+yes\)?|(?:in |on )?(.+)", re.IGNORECASE)),
)


def read_cross_table(sheet: Sheet) -> Records | None:
    """Return the records, if rows and columns are labelled as ``A yes`` and ``not in B`` are."""
    names = [name for name in sheet.columns if not is_total(name)]
    if len(sheet) != 2 or len(names) != 3:
        return None
    label, *columns = names
    down, across = _list_of(sheet.columns[label].texts), _list_of(columns)
    if down is None or across is None or fold(down[0]) == fold(across[0]):
        return None
    sheet = gathered(sheet, columns)
    count, key = sheet.gathered
    codes = np.zeros(len(sheet), dtype=np.int64)
    for bit, (name, (_, on_list)) in enumerate([(label, down), (key, across)]):
        codes[sheet.columns[name].where(on_list.__eq__)] += 1 << bit
    lists = (down[0], across[0])
    used = tuple(name for name in sheet.columns if name != count)
    description = f"a cross-table of {listed(lists)}"
    return Records(sheet, "counts", description, lists, codes, used, (count,))


def _list_of(labels: Sequence[str]) -> tuple[str, str] | None:
    """The list that one label affirms and the other denies, and the label that affirms it."""
    sides: dict[bool, tuple[str, str]] = {}
    for label in labels:
        for is_on, pattern in _SIDES:
            if match := pattern.fullmatch(label):
                sides[is_on] = (match[1] or match[2], label)
                break
    if len(sides) < 2 or fold(sides[True][0]) != fold(sides[False][0]):
        return None
    return None if vocabulary.is_covariate(sides[True][0]) else sides[True]
