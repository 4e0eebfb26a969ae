"""Venn counts in which each group includes the people who are on further lists too."""

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.cells import listed
from darkfigure.mse.reading.labels import says_only
from darkfigure.mse.reading.margins import stated_total
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.records import Cells, Records

__all__ = ["check_exclusive", "made_exclusive"]


def made_exclusive(cells: Cells, records: Records) -> Cells:
    """Take from each group the people on further lists, by inclusion and exclusion."""
    if (cells.lower < cells.upper).any():
        raise InputError(
            f"{records.sheet.where}: inclusive counts must be exact, since the cells found by "
            "subtracting intervals are not independent. Give the count of each exact pattern."
        )
    keys = zip(cells.strata.tolist(), cells.codes.tolist(), strict=True)
    counts = dict(zip(keys, cells.lower.tolist(), strict=True))
    for bit in (1 << place for place in range(len(records.lists))):
        for (stratum, code), count in counts.items():
            if code & bit and code != bit and count:
                smaller = (stratum, code ^ bit)
                if counts.get(smaller, 0) < count:
                    names = [n for k, n in enumerate(records.lists) if smaller[1] >> k & 1]
                    raise InputError(
                        f"{records.sheet.where}: the group of {listed(names)} has fewer people "
                        "than the groups inside it, so the counts are not inclusive. Correct "
                        "them, or leave out --layout inclusive."
                    )
                counts[smaller] -= count
    exact = np.array(list(counts.values()), dtype=float)
    return cells._replace(lower=exact, upper=exact)


def check_exclusive(cells: Cells, records: Records, notes: Notes) -> None:
    """Say so if group counts could be inclusive, and refuse them if the file suggests it."""
    sheet = records.sheet
    labels = sheet.columns[records.used[0]].texts
    if any(map(says_only, labels)) or not any(code & (code - 1) for code in cells.codes.tolist()):
        return
    try:
        union = made_exclusive(cells._replace(upper=cells.lower), records).lower.sum()
    except InputError:
        return
    words = " ".join([*sheet.columns, *(cell for row in sheet.above for cell in row)]).lower()
    if "exclusive" in words or stated_total(records) == cells.lower.sum():
        return
    if stated_total(records) == union or "inclusive" in words or "∩" in "".join(labels):
        raise InputError(
            f"{sheet.where}: each group may include the people who are on further lists too, as "
            "its total, title or labels suggest. Use --layout inclusive if so, and "
            "--layout groups if each group is on exactly its lists."
        )
    notes.add(
        "may_be_inclusive",
        "Each group was read as the people on exactly its lists. If it includes those on further "
        "lists too, use --layout inclusive; --layout groups confirms this reading.",
    )
