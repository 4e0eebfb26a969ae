"""One table for each part of a population."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from types import MappingProxyType

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.cells import listed, quoted
from darkfigure.inference.display import Displayed, Grid, Paragraph, Section
from darkfigure.inference.result import Notice
from darkfigure.mse.register import Register
from darkfigure.mse.table import MOST_ROWS_SHOWN, Table, people_text

__all__ = ["BLANK", "MAX_STRATA", "Strata", "pooled_table"]

MAX_STRATA = 20_000
BLANK = "(blank)"
"""The value of a covariate in the stratum of the people who lack it."""


class Strata(Mapping[str, Table], Displayed):
    """An immutable mapping from the label of each stratum to its table.

    Parameters
    ----------
    by
        The names of the columns that define the strata.
    tables
        The table of each combination of values of those columns. All have the same lists.
    notes
        How the file was read.
    not_covered
        For some of the keys of `tables`, the lists that do not cover that stratum. Nobody there
        is on them, and its estimate uses the other lists alone.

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
        not_covered: Mapping[tuple[str, ...], Sequence[str]] = MappingProxyType({}),
    ) -> None:
        if len({table.lists for table in tables.values()}) != 1:
            raise InputError("Give at least one stratum, and the same lists in every stratum.")
        self._by = tuple(by)
        self._notes = tuple(notes)
        self._levels = dict(zip(_labels(list(tables)), tables, strict=True))
        self._tables = {label: tables[level] for label, level in self._levels.items()}
        if unknown := [level for level in not_covered if level not in tables]:
            raise InputError(f"not_covered names {unknown[0]!r}, which is no key of the tables.")
        self._not_covered = {
            label: _checked_absent(label, self._tables[label], not_covered[level])
            for label, level in self._levels.items()
            if not_covered.get(level)
        }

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

    @property
    def not_covered(self) -> Mapping[str, tuple[str, ...]]:
        """The lists that do not cover a stratum, for each stratum that has any."""
        return MappingProxyType(self._not_covered)

    def covered(self, label: str) -> Table:
        """Return a stratum's table without the lists that do not cover it."""
        table = self[label]
        if label not in self._not_covered:
            return table
        kept = ~np.isin(table.lists, self._not_covered[label])
        rows = ~table.patterns[:, ~kept].any(axis=1)
        cells = table.patterns[rows][:, kept], table.lower[rows], table.upper[rows]
        return Table(np.compress(kept, table.lists).tolist(), *cells)

    def changed(self, change: Callable[[Table], Table]) -> Strata:
        """Return the same strata, each with a changed table of the same lists."""
        return Strata(
            self._by,
            {self._levels[label]: change(table) for label, table in self.items()},
            notes=self._notes,
            not_covered={self._levels[label]: own for label, own in self._not_covered.items()},
        )

    def __getitem__(self, label: str) -> Table:
        return self._tables[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return f"Strata(by={self.by}, lists={self.lists}, strata={len(self)})"

    def _sections(self) -> list[Section]:
        shown = islice(self.items(), MOST_ROWS_SHOWN)
        rows = [(label, people_text(*table.seen)) for label, table in shown]
        strata: list[Grid | str] = [Grid([(" / ".join(self.by), "Seen"), *rows], "<>")]
        if more := len(self) - len(rows):
            strata.append(f"  ... and {more:,} more.")
        count = "1 stratum" if len(self) == 1 else f"{len(self):,} strata"
        return [
            [Paragraph(f"{count} of the people on {', '.join(self.lists)}.")],
            strata,
            [Paragraph(note.message) for note in self.notes],
        ]


def pooled_table(strata: Strata) -> Table:
    """Return the sum of the strata's tables."""
    if registers := [table for table in strata.values() if isinstance(table, Register)]:
        return Register.sum_of(registers, strata.notes)
    cells = (
        np.concatenate([getattr(table, name) for table in strata.values()])
        for name in ("patterns", "lower", "upper")
    )
    return Table(strata.lists, *cells, notes=strata.notes)


def _checked_absent(label: str, table: Table, names: Sequence[str]) -> tuple[str, ...]:
    names = [names] if isinstance(names, str) else names
    for name in names:
        if name not in table.lists:
            raise InputError(
                f"There is no list {quoted(name)}, which --not-covered names. Choose among "
                f"{listed(table.lists, 30)}."
            )
        if people := table.lower @ table.patterns[:, table.lists.index(name)]:
            raise InputError(
                f"--not-covered says that {quoted(name)} does not cover {quoted(label)}, but it "
                f"holds {people:,.0f} of the people there. Correct the option, or those rows."
            )
    return tuple(name for name in table.lists if name in names)


def _labels(levels: list[tuple[str, ...]]) -> list[str]:
    labels = [" / ".join(level) for level in levels]
    if len(set(labels)) == len(labels):
        return labels
    # A value that itself holds " / " has made two labels alike.
    return [" / ".join(map(repr, level)) for level in levels]
