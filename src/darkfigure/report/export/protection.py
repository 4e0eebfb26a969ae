"""The one step of an export that sees the confidential counts.

With m the least count that may be shown, a count of m or more stays as it is, and every other cell
[a, b] becomes [m floor(a / m), m floor(b / m) + m - 1]. So the counts 0 to m - 1 all become the one
range [0, m - 1], and the two ends of a range never differ by a small count of unconfirmed people.

All that is released is computed from the outcome. Two data sets with the same outcome thus give the
same files, and no differencing or back-calculation within them can tell the two apart.
"""

import math

import numpy as np

from darkfigure.errors import InputError, NotEstimableError
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import MAX_DENSE_LISTS, Table, all_patterns, dense_bounds

__all__ = ["protected", "released_count"]

_MOST_CELLS = 2**21


def protected(data: Table | Strata, least: int) -> Table | Strata:
    """Return the data that may be released, without the notes on how they were read.

    A stratum in which no count reaches `least` is dropped, as its name may reveal a person.
    """
    if len(data.lists) > MAX_DENSE_LISTS:
        raise InputError(
            f"An export lists every combination of lists, so it takes at most {MAX_DENSE_LISTS}. "
            "Choose the lists with --lists, or merge small ones."
        )
    tables = (
        {(): data}
        if isinstance(data, Table)
        else {data.levels[label]: data[label] for label in data}
    )
    kept = {level: table for level, table in tables.items() if (table.lower >= least).any()}
    if not kept:
        raise NotEstimableError(
            f"No count is known to reach {least}, so nothing can be released. Merge lists with "
            "--merge, or use fewer strata."
        )
    if len(kept) * 2 ** len(data.lists) > _MOST_CELLS:
        raise InputError(
            f"An export holds at most {_MOST_CELLS:,} counts. Use fewer lists or strata."
        )
    if isinstance(data, Table):
        return _widened(data, least)
    # Sorted, because the order of the strata may follow that of people in the file.
    return Strata(data.by, {level: _widened(kept[level], least) for level in sorted(kept)})


def released_count(lower: float, upper: float, least: int) -> int | str:
    """Write a protected cell so that a person, a spreadsheet and our reader all understand it."""
    if lower == upper:
        return int(lower)
    if upper < least:
        return f"<{least}"
    return f"{lower:.0f}+" if upper == math.inf else f"{lower:.0f} to {upper:.0f}"


def _widened(table: Table, least: int) -> Table:
    (lower,), (upper,) = dense_bounds([table])
    is_shown = (lower == upper) & (lower >= least)
    return Table(
        table.lists,
        all_patterns(len(table.lists)),
        np.where(is_shown, lower, np.floor(lower / least) * least),
        np.where(is_shown, upper, np.floor(upper / least) * least + least - 1),
    )
