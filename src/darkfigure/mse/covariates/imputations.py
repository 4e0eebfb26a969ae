"""The user's own imputations or linkages: several versions of the same people."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.cells import quoted
from darkfigure.inference.result import Notice
from darkfigure.mse.covariates.people import People
from darkfigure.mse.strata import Strata, pooled_table
from darkfigure.mse.table import Table

__all__ = ["Data", "Imputations", "Version", "as_table", "first_of"]

Version = Table | Strata | People

# No imputing or linking makes one version this much larger than another.
_MOST_RATIO = 2


class Imputations(Mapping[str, Version]):
    """An immutable mapping from the label of each imputation, or linkage, to its data.

    `estimate` fits each and pools the fits, so that their disagreement widens the interval.

    Parameters
    ----------
    versions
        Two or more of `Table`, or of `Strata` or `People`, all with the same lists.
    column
        The column that told them apart in the file.
    notes
        How the file was read.

    Examples
    --------
    >>> lists, patterns = ["police", "clinic"], [[1, 0], [0, 1], [1, 1]]
    >>> strict, loose = Table(lists, patterns, [40, 30, 10]), Table(lists, patterns, [38, 28, 12])
    >>> Imputations({"strict": strict, "loose": loose})
    Imputations(lists=('police', 'clinic'), imputations=2)
    """

    def __init__(
        self,
        versions: Mapping[str, Version] | Iterable[Version],
        *,
        column: str | None = None,
        notes: Iterable[Notice] = (),
    ) -> None:
        labelled = versions.items() if isinstance(versions, Mapping) else enumerate(versions, 1)
        self._versions = {str(label): version for label, version in labelled}
        self._column = column
        if len(self) < 2:
            where = f"Column {quoted(column)} has one value, so there" if column else "There"
            raise InputError(
                f"{where} is nothing to pool. Give two or more imputations, or leave out "
                "--imputations."
            )
        if not all(isinstance(each, Version) for each in self.values()) or (
            len({(type(each), each.lists, _by(each)) for each in self.values()}) > 1
        ):
            raise InputError(
                "The imputations must be all Table, all Strata or all People, with the same lists "
                "and covariates. Read them with mse.read_imputations."
            )
        self._notes = tuple(dict.fromkeys([*notes, *self._about_people()]))

    @property
    def first(self) -> Version:
        """The first imputation."""
        return next(iter(self._versions.values()))

    @property
    def lists(self) -> tuple[str, ...]:
        """The lists, which are the same in every imputation."""
        return self.first.lists

    @property
    def column(self) -> str | None:
        """The column that told the imputations apart in the file."""
        return self._column

    @property
    def notes(self) -> tuple[Notice, ...]:
        """How the file was read, and how the imputations differ."""
        return self._notes

    def __getitem__(self, label: str) -> Version:
        return self._versions[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._versions)

    def __len__(self) -> int:
        return len(self._versions)

    def __repr__(self) -> str:
        return f"Imputations(lists={self.lists}, imputations={len(self)})"

    def _about_people(self) -> list[Notice]:
        """Imputing changes no count, and linking changes no list's size. Say what did change."""
        labels, tables = list(self), [as_table(each) for each in self.values()]
        seen = np.array([table.seen[0] for table in tables])
        # A list's size is a range where some of its cells are, and then the ranges must meet.
        least = np.array([table.lower @ table.patterns for table in tables])
        most = np.array([np.where(each.patterns.T, each.upper, 0).sum(axis=1) for each in tables])
        gaps = least.max(axis=0) - most.min(axis=0)
        if gaps.max() <= 0:
            if all(table == tables[0] for table in tables):
                return []
            message = (
                f"The imputations have lists of the same sizes but different overlaps, as several "
                f"linkages do. They hold from {seen.min():,.0f} to {seen.max():,.0f} people."
            )
            return [Notice("linkages", message)]
        place = int(gaps.argmax())
        small, large = int(most[:, place].argmin()), int(least[:, place].argmax())
        found = (
            f"The imputations hold different people: the list {quoted(self.lists[place])} has "
            f"{least[large, place]:,.0f} in {quoted(labels[large])} but {most[small, place]:,.0f} "
            f"in {quoted(labels[small])}."
        )
        remedy = "If they are parts of one population, to be added up, use --by instead."
        if seen.max() > _MOST_RATIO * min(table.seen[1] for table in tables):
            raise InputError(f"{found} Check that each is complete. {remedy}")
        message = (
            f"{found} That is right if who belongs was imputed too, or duplicates within a list "
            f"were linked. Otherwise rows are missing. {remedy}"
        )
        return [Notice("imputations_differ", message)]


Data = Version | Imputations
"""All that can be estimated."""


def first_of(data: Data) -> Version:
    """Return the data or, of several imputations, the first."""
    return data.first if isinstance(data, Imputations) else data


def as_table(data: Data) -> Table:
    """Return the data summed over strata and covariates; of imputations, the first."""
    data = first_of(data)
    if isinstance(data, People):
        return data.table()
    return pooled_table(data) if isinstance(data, Strata) else data


def _by(version: Version) -> tuple[str, ...]:
    if isinstance(version, People):
        return (*version.covariates, *version.by)
    return version.by if isinstance(version, Strata) else ()
