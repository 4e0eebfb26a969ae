"""How many people appear on each combination of lists. Every cell is an interval."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from darkfigure.arrays import Array, read_only
from darkfigure.errors import InputError
from darkfigure.inference.display import Displayed, Grid, Paragraph, Section
from darkfigure.inference.result import Notice
from darkfigure.inference.result_text import count_text, interval_text

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "MAX_COUNT",
    "MAX_DENSE_LISTS",
    "MAX_LISTS",
    "MOST_ROWS_SHOWN",
    "Table",
    "all_patterns",
    "checked_bounds",
    "dense_bounds",
    "describe",
    "people_text",
    "recounted",
]

MAX_LISTS = 40
MAX_DENSE_LISTS = 15
MAX_COUNT = 10**13
MOST_ROWS_SHOWN = 40


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Table(Displayed):
    """The count of each capture pattern, known to lie in ``[lower, upper]``.

    Parameters
    ----------
    lists
        The names of the lists.
    patterns
        One row of 0s and 1s for each cell, with a column for each list. A pattern that is not
        given has the count 0, and the counts of a repeated one are added.
    lower, upper
        The bounds of each count. Without `upper` the counts are exact; ``inf`` is unbounded.
    notes
        How the table was read. Every result repeats them.
    roles
        The role of each column of the source that it was read from.

    Examples
    --------
    >>> table = Table(["police", "clinic"], [[1, 0], [0, 1], [1, 1]], [40, 30, 1], [40, 30, 4])
    >>> table.seen
    (71.0, 74.0)
    """

    lists: tuple[str, ...]
    patterns: Array
    lower: Array
    upper: Array
    notes: tuple[Notice, ...]

    def __init__(
        self,
        lists: Sequence[str],
        patterns: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike | None = None,
        *,
        notes: Iterable[Notice] = (),
        roles: Mapping[str, str] | None = None,
    ) -> None:
        names = _checked_names(lists)
        flags = _checked_patterns(patterns, len(names))
        low, high = checked_bounds(lower, lower if upper is None else upper, len(flags))

        # One stored form for one table: rows in binary order, repeats added, zeros left out.
        codes, row = np.unique(_codes(flags), return_inverse=True)
        low, high = (np.bincount(row, bound, len(codes)).astype(float) for bound in (low, high))
        kept = high > 0
        object.__setattr__(self, "lists", names)
        object.__setattr__(self, "patterns", read_only(_flags(codes[kept], len(names))))
        object.__setattr__(self, "lower", read_only(low[kept]))
        object.__setattr__(self, "upper", read_only(high[kept]))
        object.__setattr__(self, "notes", tuple(notes))
        # Not a field: saved tasks are recognised by the fields of their table.
        object.__setattr__(self, "_roles", tuple((roles or {}).items()))

    @property
    def roles(self) -> dict[str, str]:
        """The role of each column of the source, which `read_table` takes back as `roles`."""
        return dict(getattr(self, "_roles", ()))

    @property
    def seen(self) -> tuple[float, float]:
        """The least and the greatest number of people on at least one list."""
        return float(self.lower.sum()), float(self.upper.sum())

    def to_frame(self) -> pd.DataFrame:
        """Return the plain layout: a 0/1 column for each list, then ``lower`` and ``upper``."""
        import pandas as pd

        flags = pd.DataFrame(self.patterns, columns=list(self.lists))
        bounds = pd.DataFrame({"lower": self.lower, "upper": self.upper})
        return pd.concat([flags, bounds], axis=1)

    def __eq__(self, other: object) -> bool:
        """Tables are equal if their lists and cells are, however they were read."""
        if not isinstance(other, Table):
            return NotImplemented
        return (
            self.lists == other.lists
            and np.array_equal(self.patterns, other.patterns)
            and np.array_equal(self.lower, other.lower)
            and np.array_equal(self.upper, other.upper)
        )

    def __hash__(self) -> int:
        return hash((self.lists, self.lower.tobytes(), self.upper.tobytes()))

    def __repr__(self) -> str:
        least, most = self.seen
        seen = f"{least:.0f}" if least == most else f"{least:.0f} to {most:.0f}"
        return f"Table(lists={self.lists}, seen={seen})"

    def _sections(self) -> list[Section]:
        order = np.lexsort((-self.lower, self.patterns.sum(axis=1)))
        rows = [
            (
                " & ".join(np.compress(self.patterns[row], self.lists)),
                people_text(self.lower[row], self.upper[row]),
            )
            for row in order[:MOST_ROWS_SHOWN]
        ]
        cells: list[Grid | str] = [Grid([("On exactly these lists", "People"), *rows], "<>")]
        if more := len(order) - len(rows):
            cells.append(f"  ... and {more:,} more, which to_frame() gives.")
        return [
            [Paragraph(f"{people_text(*self.seen)} people were seen on {', '.join(self.lists)}.")],
            cells,
            [Paragraph(note.message) for note in self.notes],
        ]


def recounted(table: Table, counts: Array) -> Table:
    """Return a table's cells with other exact counts, which the caller knows to be valid.

    Skipping the checks makes this ten times quicker than `Table`.
    """
    kept, other = counts > 0, object.__new__(Table)
    exact, patterns = read_only(counts[kept].astype(float)), read_only(table.patterns[kept])
    vars(other).update(lists=table.lists, patterns=patterns, lower=exact, upper=exact, notes=())
    return other


def people_text(least: float, most: float) -> str:
    """Show a count that may be a range."""
    if least == most:
        return count_text(least)
    return interval_text(least, most if most < np.inf else None)


def describe(table: Table) -> dict[str, Any]:
    """Return the ``data`` block of a result. An unbounded upper limit is None."""

    def bounds(lower: float, upper: float) -> dict[str, int | None]:
        return {"lower": int(lower), "upper": int(upper) if upper < np.inf else None}

    least = (table.lower @ table.patterns).tolist()
    most = np.where(table.patterns, table.upper[:, None], 0).sum(axis=0).tolist()
    return {
        "lists": list(table.lists),
        "list_sizes": dict(zip(table.lists, map(bounds, least, most), strict=True)),
        "seen": bounds(*table.seen),
        "interval_cells": int(np.count_nonzero(table.lower < table.upper)),
        "notes": [note._asdict() for note in table.notes],
    }


def all_patterns(n_lists: int) -> Array:
    """Return the 2^K - 1 observable patterns. Row i spells i + 1 in binary, first list lowest."""
    return _flags(np.arange(1, 2**n_lists), n_lists)


def dense_bounds(tables: Sequence[Table]) -> tuple[Array, Array]:
    """Return the bounds (n, cells) of all of `all_patterns`, for tables with as many lists."""
    n_lists = len(tables[0].lists)
    if n_lists > MAX_DENSE_LISTS:
        raise InputError(
            f"The table has {n_lists} lists, and this method takes at most {MAX_DENSE_LISTS}. "
            "Choose the lists with --lists, or merge small ones."
        )
    lower, upper = np.zeros((2, len(tables), 2**n_lists - 1))
    lowers, flags = [table.lower for table in tables], [table.patterns for table in tables]
    places = np.repeat(np.arange(-1, lower.size - 1, lower.shape[1]), list(map(len, lowers)))
    places += (np.concatenate(flags) @ 2 ** np.arange(n_lists, dtype=np.float32)).astype(int)
    lower.put(places, np.concatenate(lowers))
    upper.put(places, np.concatenate([table.upper for table in tables]))
    return lower, upper


def _codes(flags: Array) -> Array:
    return flags @ (1 << np.arange(flags.shape[1], dtype=np.int64))


def _flags(codes: Array, n_lists: int) -> Array:
    return ((codes[:, None] >> np.arange(n_lists)) & 1).astype(np.int8)


def _checked_names(lists: Sequence[str]) -> tuple[str, ...]:
    names = tuple(str(name) for name in lists)
    if len(names) < 2:
        raise InputError(
            f"The table has {'only one list' if names else 'no list'}. The estimate rests on "
            "the overlap between lists, so give at least two."
        )
    if len(names) > MAX_LISTS:
        raise InputError(
            f"The table has {len(names)} lists. The main model takes at most {MAX_DENSE_LISTS}, "
            f"and a table holds at most {MAX_LISTS}. Choose the lists with --lists."
        )
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two lists are named {name!r}. Give each list its own name.")
    return names


def _numbers(values: ArrayLike, what: str) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The {what} must be an array of numbers ({error}).") from error


def _checked_patterns(patterns: ArrayLike, n_lists: int) -> Array:
    flags = _numbers(patterns, "patterns")
    if flags.size == 0:
        flags = flags.reshape(0, n_lists)
    if flags.ndim != 2 or flags.shape[1] != n_lists:
        raise InputError(
            f"The patterns must have the shape (cells, {n_lists}), a column for each list, "
            f"but they have the shape {flags.shape}."
        )
    _refuse_rows(((flags != 0) & (flags != 1)).any(axis=1), "a pattern must hold only 0 and 1")
    _refuse_rows(~flags.any(axis=1), "people on no list cannot be counted, so leave this row out")
    return flags.astype(np.int8)


def checked_bounds(lower: ArrayLike, upper: ArrayLike, n_cells: int) -> tuple[Array, Array]:
    """Return the bounds of counts as floats, or refuse the first row that breaks a rule."""
    low, high = _numbers(lower, "counts"), _numbers(upper, "counts")
    if low.shape != (n_cells,) or high.shape != (n_cells,):
        raise InputError(
            f"There are {n_cells} patterns, but the counts have the shapes {low.shape} and "
            f"{high.shape}. Give one count, or one pair of bounds, for each pattern."
        )
    _refuse_rows(np.isnan(low) | np.isnan(high), "write an unknown count as 0 to inf, not NaN")
    _refuse_rows(low < 0, "a count cannot be negative")
    _refuse_rows((low != np.floor(low)) | (high != np.floor(high)), "a count must be whole")
    _refuse_rows(low > high, "the lower bound must not exceed the upper bound")
    too_large = (low > MAX_COUNT) | ((high > MAX_COUNT) & (high < np.inf))
    _refuse_rows(too_large, f"a count must be at most {MAX_COUNT:,}")
    return low, high


def _refuse_rows(wrong: Array | np.bool_, rule: str) -> None:
    if wrong.any():
        raise InputError(f"Row {int(wrong.argmax()) + 1} of the table: {rule}.")
