"""Write tables in the plain layout."""

from collections.abc import Iterator

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.cells import quoted
from darkfigure.files.writing import PathLike, write_csv
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table

__all__ = ["write_plain"]


def write_plain(path: PathLike, data: Table | Strata) -> None:
    """Write a 0/1 column for each list, any strata, and ``count`` or ``lower`` and ``upper``."""
    if isinstance(data, Table):
        data = Strata((), {(): data})
    exact = all(np.array_equal(table.lower, table.upper) for table in data.values())
    counts = ["count"] if exact else ["lower", "upper"]
    for name in (*data.lists, *data.by):
        if vocabulary.is_count(name) or name.lower() in ("lower", "upper"):
            raise InputError(
                f"In the plain layout {quoted(name)} would be taken for the counts. "
                "Rename that list or column in the source."
            )
    rows = (
        [*pattern, *data.levels[label], *bounds[: len(counts)]]
        for label, table in data.items()
        for pattern, *bounds in _cells(table)
    )
    write_csv(path, [*data.lists, *data.by, *counts], rows)


def _cells(table: Table) -> Iterator[tuple[list[int], float, float]]:
    """Every cell with people, and each list's own cell even if empty, which declares the list."""
    patterns = table.patterns.tolist()
    yield from zip(patterns, table.lower.tolist(), table.upper.tolist(), strict=True)
    for alone in np.eye(len(table.lists), dtype=int).tolist():
        if alone not in patterns:
            yield alone, 0, 0
