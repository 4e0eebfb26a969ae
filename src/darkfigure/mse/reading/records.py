"""What every layout is read into: a capture pattern for each row."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import listed
from darkfigure.files.column import tallied
from darkfigure.files.sheet import Sheet
from darkfigure.mse.table import MAX_DENSE_LISTS, MAX_LISTS

__all__ = [
    "Cells",
    "Records",
    "Rows",
    "Unreached",
    "check_list_count",
    "counted",
    "crossed",
    "flags_of",
    "numbered",
    "summed",
]

Unreached = Mapping[str, Collection[tuple[str, ...]]]
"""For a column of flags, the folded values of the strata in which all of it is missing."""


@dataclass(frozen=True, eq=False)
class Records:
    """The rows of a sheet, understood.

    Attributes
    ----------
    lists, codes
        The lists, and each row's pattern as a number whose bit k stands for list k.
    used
        The columns that gave the patterns.
    count
        The column of counts, or those of the two bounds. Empty if each row is one person.
    person
        The columns of IDs, if the rows of one person are to be combined.
    detected
        Whether the lists are columns that were picked for their content alone.
    empty_strata
        The titles of sheets that are strata, but have no rows.
    """

    sheet: Sheet
    layout: str
    description: str
    lists: tuple[str, ...]
    codes: Array
    used: tuple[str, ...]
    count: tuple[str, ...] = ()
    person: tuple[str, ...] = ()
    detected: bool = False
    empty_strata: tuple[str, ...] = ()
    unreached: Unreached = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Rows:
    """A row for each person on a list, or for each count of such people. No row is a total.

    Attributes
    ----------
    sheet
        The rows. It holds at least the columns of `Options.covariates`.
    lists, codes
        The lists, and each row's pattern as a number whose bit k stands for list k.
    bounds
        The least and greatest number of people in each row, or None if each is one person.
    strata, levels, by
        The number of each row's stratum, the values that define each number, and their columns.
    roles
        The role of each column of the source.
    """

    sheet: Sheet
    lists: tuple[str, ...]
    codes: Array
    bounds: tuple[Array, Array] | None
    strata: Array | None
    levels: Mapping[int, tuple[str, ...]]
    by: tuple[str, ...]
    roles: Mapping[str, str]
    unreached: Unreached = field(default_factory=dict)

    def without(self, dropped: Array) -> "Rows":
        """Return the rows that are not marked in `dropped`."""
        if not dropped.any():
            return self
        kept = ~dropped
        return replace(
            self,
            sheet=self.sheet.without(dropped),
            codes=self.codes[kept],
            bounds=None if self.bounds is None else (self.bounds[0][kept], self.bounds[1][kept]),
            strata=None if self.strata is None else self.strata[kept],
        )


class Cells(NamedTuple):
    """Bounds on the number of people with a pattern in a stratum."""

    strata: Array
    codes: Array
    lower: Array
    upper: Array


def check_list_count(names: list[str], where: str) -> None:
    """Refuse too few or too many lists, before anything is built from them."""
    if len(names) > MAX_LISTS:
        raise InputError(
            f"{where} has {len(names):,} lists: {listed(names, 5)}. The main model takes at most "
            f"{MAX_DENSE_LISTS}, and a table holds at most {MAX_LISTS}. If these are IDs or "
            "covariates, choose the real lists with --lists."
        )
    if len(names) < 2:
        found = f"only one list, {listed(names)}" if names else "no list"
        raise InputError(
            f"{where} has {found}. The estimate rests on the overlap between lists, so give at "
            "least two. Name their columns with --lists, or the layout with --layout."
        )


def flags_of(codes: Array, n_lists: int) -> Array:
    """Return a row of 0s and 1s for each code."""
    return (codes.astype(np.int64)[:, None] >> np.arange(n_lists)) & 1


def counted(keys: Array) -> tuple[Array, Array]:
    """Return the distinct keys in order, and the number of rows with each."""
    if keys.max(initial=0) >= 2**16:
        return np.unique(keys, return_counts=True)
    rows = tallied(keys, int(keys.max(initial=0)) + 1)
    return np.flatnonzero(rows), rows[rows > 0]


def numbered(keys: Array) -> tuple[Array, Array]:
    """Return the distinct keys in order, and the position of each key among them."""
    if keys.max(initial=0) >= max(2**16, len(keys)):
        return np.unique(keys, return_inverse=True)
    present = np.zeros(int(keys.max(initial=0)) + 1, dtype=bool)
    present[keys] = True
    return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[keys]


def crossed(first: Array, *others: Array) -> Array:
    """Number the rows from 0, so that those are equal which agree in all these codes."""
    keys = numbered(first)[1]
    for codes in others:
        keys = numbered(keys.astype(np.int64) * (int(codes.max(initial=0)) + 1) + codes)[1]
    return keys


def summed(
    strata: Array | None, codes: Array, bounds: tuple[Array, Array] | None, n_lists: int
) -> Cells:
    """Add up the rows of each stratum and pattern. Without `bounds` each row counts 1."""
    # A register has one list, and its codes hold the times seen.
    n_lists = max(n_lists, int(codes.max(initial=0)).bit_length())
    keys = codes if strata is None else strata.astype(np.int64) << n_lists | codes
    if bounds is None:
        distinct, rows = counted(keys)
        lower = upper = rows.astype(float)
    else:
        distinct, position = numbered(keys)
        lower, upper = (np.bincount(position, each, len(distinct)) for each in bounds)
    distinct = distinct.astype(np.int64)
    return Cells(distinct >> n_lists, distinct & (2**n_lists - 1), lower, upper)
