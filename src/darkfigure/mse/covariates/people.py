"""People, each with a pattern of lists and covariates, in arrays that can hold millions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from darkfigure.arrays import Array, read_only
from darkfigure.errors import InputError
from darkfigure.files.cells import listed, natural_order, quoted, to_text
from darkfigure.files.columns import grouped, is_missing
from darkfigure.inference.mappings import frozen
from darkfigure.inference.result import Notice
from darkfigure.mse.strata import BLANK, MAX_STRATA, Strata
from darkfigure.mse.table import Table

__all__ = ["Covariate", "People"]

# A column of numbers with no more values than this can stand for categories.
_FEW_VALUES = 5


class Covariate(NamedTuple):
    """A value for each row of `People`.

    Attributes
    ----------
    values
        Numbers, with NaN for a gap; or places among the `labels`, with -1 for a gap.
    labels
        The categories in order, or None if the covariate is numeric.
    """

    values: Array
    labels: tuple[str, ...] | None = None

    @classmethod
    def of(cls, values: Any) -> Covariate:
        """Take numbers as numeric, and anything else as categories."""
        if isinstance(values, Covariate):
            return values
        if (array := np.asarray(values)).dtype.kind in "iuf":
            return cls(array.astype(float))
        texts = [to_text(value) for value in values]
        labels = sorted((text for text in set(texts) if not is_missing(text)), key=natural_order)
        places = {label: place for place, label in enumerate(labels)}
        return cls(np.array([places.get(text, -1) for text in texts], np.int32), tuple(labels))

    @property
    def gaps(self) -> Array:
        """Whether each row lacks its value."""
        return np.isnan(self.values) if self.labels is None else self.values < 0

    def take(self, rows: Array) -> Covariate:
        """Return some of the rows."""
        return self._replace(values=self.values[rows])


@dataclass(frozen=True, init=False, eq=False, repr=False)
class People:
    """Rows of people who share a pattern of lists and the values of all covariates.

    Parameters
    ----------
    lists, patterns
        The names of the lists, and a row of 0s and 1s for each person.
    covariates
        A column for each name. Numbers are numeric, with NaN for a gap. Anything else is
        categorical, with None or a word such as ``NA`` for a gap.
    lower, upper
        The number of people in each row, or its bounds, as in `Table`. By default it is 1.
    by
        The categorical columns whose subgroups get a total of their own.
    notes
        How the file was read.

    Examples
    --------
    >>> columns = {"age": [31, 8, 54], "sex": ["f", None, "m"]}
    >>> people = People(["police", "clinic"], [[1, 0], [0, 1], [1, 1]], columns)
    >>> people.table().seen, people.covariates["sex"].labels
    ((3.0, 3.0), ('f', 'm'))
    """

    lists: tuple[str, ...]
    patterns: Array
    covariates: Mapping[str, Covariate]
    lower: Array
    upper: Array
    by: Mapping[str, Covariate]
    notes: tuple[Notice, ...]

    def __init__(
        self,
        lists: Sequence[str],
        patterns: ArrayLike,
        covariates: Mapping[str, Any],
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        by: Mapping[str, Any] | None = None,
        notes: Iterable[Notice] = (),
    ) -> None:
        flags = np.asarray(patterns)
        lower = np.ones(len(flags)) if lower is None else lower
        upper = lower if upper is None else upper
        fields = {
            # The table holds the names, the patterns and the counts to its rules.
            "lists": Table(lists, flags, lower, upper).lists,
            "patterns": read_only(flags.astype(np.int8, copy=False)),
            "covariates": _checked(covariates, len(flags)),
            "lower": read_only(np.asarray(lower, float)),
            "upper": read_only(np.asarray(upper, float)),
            "by": _checked(by or {}, len(flags)),
            "notes": tuple(notes),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @classmethod
    def of(cls, strata: Strata) -> People:
        """Return the cells of strata, whose columns are then both covariates and subgroups."""
        sizes = [len(table.lower) for table in strata.values()]
        columns = {}
        for name, values in zip(strata.by, zip(*strata.levels.values(), strict=True), strict=True):
            places = {label: place for place, label in enumerate(dict.fromkeys(values))}
            codes = np.repeat([places[value] for value in values], sizes)
            columns[name] = Covariate(codes, tuple(places))
        patterns, lower, upper = (
            np.concatenate([getattr(table, name) for table in strata.values()])
            for name in ("patterns", "lower", "upper")
        )
        return cls(strata.lists, patterns, columns, lower, upper, by=columns, notes=strata.notes)

    def in_categories(self) -> Table | Strata:
        """Return what methods of tables can use: strata of the columns that have few values."""
        columns = {}
        for name, (values, labels) in {**self.covariates, **self.by}.items():
            if labels is not None:
                columns[name] = Covariate(values, labels)
            elif len(distinct := np.unique(values[~np.isnan(values)])) <= _FEW_VALUES:
                codes = np.where(np.isnan(values), -1, np.searchsorted(distinct, values))
                columns[name] = Covariate(codes, tuple(map(to_text, distinct.tolist())))
        if not columns:
            return self.table()
        cells = self.lower, self.upper
        return People(self.lists, self.patterns, columns, *cells, notes=self.notes).strata()

    def table(self) -> Table:
        """Return the counts, summed over all covariates."""
        return Table(self.lists, self.patterns, self.lower, self.upper, notes=self.notes)

    def strata(self, names: Sequence[str] | None = None) -> Strata:
        """Return a table for each combination of these categorical columns, by default of all."""
        columns = {**self.covariates, **self.by}
        names = list(columns if names is None else names)
        if not names or set(names) - set(columns):
            raise InputError(f"Name the columns to split by, among {listed(columns)}.")
        labels = [(*_labels(name, columns[name]), BLANK) for name in names]
        distinct, stratum = grouped([columns[name].values for name in names])
        if len(distinct) > MAX_STRATA:
            raise InputError(
                f"Splitting by {listed(names)} gives more than {MAX_STRATA:,} strata, which is the "
                "limit. Choose columns with few values."
            )
        members = np.split(np.argsort(stratum, kind="stable"), np.bincount(stratum).cumsum()[:-1])
        tables = {
            tuple(own[code] for own, code in zip(labels, codes, strict=True)): Table(
                self.lists, self.patterns[rows], self.lower[rows], self.upper[rows]
            )
            for codes, rows in zip(distinct.tolist(), members, strict=True)
        }
        return Strata(names, tables, notes=self.notes)

    def __len__(self) -> int:
        return len(self.patterns)

    def __repr__(self) -> str:
        return f"People(lists={self.lists}, covariates={tuple(self.covariates)}, rows={len(self)})"


def _checked(columns: Mapping[str, Any], n_rows: int) -> Mapping[str, Covariate]:
    checked = {}
    for name, column in columns.items():
        values, labels = Covariate.of(column)
        if values.shape != (n_rows,):
            raise InputError(
                f"There are {n_rows:,} patterns, but the covariate {quoted(str(name))} has the "
                f"shape {values.shape}. Give it one value for each pattern."
            )
        if np.isinf(values).any():
            raise InputError(
                f"Row {np.isinf(values).argmax() + 1}: the covariate {quoted(str(name))} is "
                "infinite. Correct it, or write NaN if it is not known."
            )
        checked[str(name)] = Covariate(read_only(values), labels)
    return frozen(checked)


def _labels(name: str, column: Covariate) -> tuple[str, ...]:
    if column.labels is None:
        raise InputError(
            f"The covariate {quoted(name)} is numeric, and strata need categories. Group its "
            "values with --bands, or use --method huggins."
        )
    return column.labels
