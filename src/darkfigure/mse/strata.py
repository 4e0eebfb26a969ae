"""One table for each part of a population."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType

from darkfigure.errors import InputError
from darkfigure.inference.result import Notice
from darkfigure.mse.table import Table

__all__ = ["MAX_STRATA", "Strata"]

MAX_STRATA = 20_000


class Strata(Mapping[str, Table]):
    """An immutable mapping from the label of each stratum to its table.

    Parameters
    ----------
    by
        The names of the columns that define the strata.
    tables
        The table of each combination of values of those columns. All have the same lists.
    notes
        How the file was read.

    Examples
    --------
    >>> table = Table(["police", "clinic"], [[1, 0], [0, 1], [1, 1]], [40, 30, 4])
    >>> strata = Strata(["region", "sex"], {("north", "f"): table, ("north", "m"): table})
    >>> list(strata), strata.levels["north / m"]
    (['north / f', 'north / m'], ('north', 'm'))
    """

    def __init__(
        self,
        by: Sequence[str],
        tables: Mapping[tuple[str, ...], Table],
        *,
        notes: Iterable[Notice] = (),
    ) -> None:
        if len({table.lists for table in tables.values()}) != 1:
            raise InputError("Give at least one stratum, and the same lists in every stratum.")
        self._by = tuple(by)
        self._notes = tuple(notes)
        self._levels = dict(zip(_labels(list(tables)), tables, strict=True))
        self._tables = {label: tables[level] for label, level in self._levels.items()}

    @property
    def by(self) -> tuple[str, ...]:
        """The names of the columns that define the strata."""
        return self._by

    @property
    def levels(self) -> Mapping[str, tuple[str, ...]]:
        """The values of those columns in each stratum."""
        return MappingProxyType(self._levels)

    @property
    def lists(self) -> tuple[str, ...]:
        """The lists, which are the same in every stratum."""
        return next(iter(self._tables.values())).lists

    @property
    def notes(self) -> tuple[Notice, ...]:
        """How the file was read."""
        return self._notes

    def __getitem__(self, label: str) -> Table:
        return self._tables[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return f"Strata(by={self.by}, lists={self.lists}, strata={len(self)})"


def _labels(levels: list[tuple[str, ...]]) -> list[str]:
    labels = [" / ".join(level) for level in levels]
    if len(set(labels)) == len(labels):
        return labels
    # A value that itself holds " / " has made two labels alike.
    return [" / ".join(map(repr, level)) for level in levels]
