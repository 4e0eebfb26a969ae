"""Write tables in the plain layout."""

from collections.abc import Iterator

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.cells import quoted
from darkfigure.files.writing import PathLike, write_csv
from darkfigure.mse.covariates.imputations import Data, Imputations
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.register import Register
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table

__all__ = ["write_plain"]


def write_plain(path: PathLike, data: Data) -> None:
    """Write a 0/1 column for each list, any strata, and ``count`` or ``lower`` and ``upper``."""
    data = _as_strata(data)
    exact = all(np.array_equal(table.lower, table.upper) for table in data.values())
    counts = ["count"] if exact else ["lower", "upper"]
    for name in (*data.lists, *data.by):
        if vocabulary.is_count(name) or name.lower() in ("lower", "upper"):
            raise InputError(
                f"In the plain layout {quoted(name)} would be taken for the counts. "
                "Rename that list or column in the source."
            )
    rows = (
        [*flags, *data.levels[label], *bounds[: len(counts)]]
        for label in data
        for flags, *bounds in _covered_cells(data, label)
    )
    flags = data.lists if len(data.lists) > 1 else ["times_seen"]
    write_csv(path, [*flags, *data.by, *counts], rows)


def _as_strata(data: Data) -> Strata:
    """Return the data as strata, of which imputations are the first column."""
    if isinstance(data, Table):
        return Strata((), {(): data})
    if not isinstance(data, Imputations):
        return data if isinstance(data, Strata) else data.strata()
    tables, absent = {}, {}
    for imputation, strata in zip(data, map(_as_strata, data.values()), strict=True):
        for label, level in strata.levels.items():
            tables[imputation, *level] = strata[label]
            absent[imputation, *level] = strata.not_covered.get(label, ())
    return Strata((data.column or "imputation", *strata.by), tables, not_covered=absent)


def _covered_cells(strata: Strata, label: str) -> Iterator[tuple[list[int | str], float, float]]:
    """A list that does not cover the stratum is NA there, which reading takes to mean that."""
    if isinstance(table := strata[label], Register):
        cells = zip(table.labels, table.lower.tolist(), table.upper.tolist(), strict=True)
        for times, lower, upper in cells:
            yield [times], lower, upper
        return
    is_absent = [name in strata.not_covered.get(label, ()) for name in strata.lists]
    for pattern, lower, upper in _cells(table):
        if not np.dot(pattern, is_absent):
            flags = zip(pattern, is_absent, strict=True)
            yield ["NA" if absent else flag for flag, absent in flags], lower, upper


def _cells(table: Table) -> Iterator[tuple[list[int], float, float]]:
    """Every cell with people, and each list's own cell even if empty, which declares the list."""
    patterns = table.patterns.tolist()
    yield from zip(patterns, table.lower.tolist(), table.upper.tolist(), strict=True)
    for alone in np.eye(len(table.lists), dtype=int).tolist():
        if alone not in patterns:
            yield alone, 0, 0
