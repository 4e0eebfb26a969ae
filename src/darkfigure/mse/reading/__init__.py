"""From the files that analysts hold to a `Table`, or to one for each stratum."""

import csv
from pathlib import Path
from typing import Any

from darkfigure.errors import InputError
from darkfigure.inference.result import Notice
from darkfigure.mse.reading.bundled import BUNDLED
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table

__all__ = ["CAUTION_CODES", "read_strata", "read_table"]

CAUTION_CODES = frozenset({"repeats_added"})


def read_table(source: Any, *, censored: Any = None, lists: Any = None, **options: Any) -> Table:
    """Read a table in the plain layout, or a bundled one."""
    source = source[0] if isinstance(source, tuple) else source
    if isinstance(source, Table):
        return source
    if isinstance(source, str) and source in BUNDLED:
        citation, names, cells, hidden = BUNDLED[source]
        patterns = [[name in cell.split() for name in names] for cell in cells]
        bounds: Any = [hidden if count is None else (count, count) for count in cells.values()]
        return Table(
            names, patterns, *zip(*bounds, strict=True), notes=[Notice("source", citation)]
        )
    return read_strata(source, by=(), censored=censored, lists=lists)[""]


def read_strata(
    source: Any, *, by: Any, censored: Any = None, lists: Any = None, **options: Any
) -> Strata:
    """Read one table in the plain layout for each combination of values of the columns `by`."""
    source = source[0] if isinstance(source, tuple) else source
    censored = censored.split("-") if isinstance(censored, str) else censored
    lists = lists.split(",") if isinstance(lists, str) else lists
    by = [by] if isinstance(by, str) else list(by)
    rows = list(csv.DictReader(Path(source).read_text(encoding="utf-8").splitlines()))
    others = [name for name in rows[0] if name not in ("count", "lower", "upper", *by)]
    lists = lists or [name for name in others if all(row[name] in ("0", "1") for row in rows)]
    groups: dict[tuple[str, ...], list[Any]] = {}
    for number, row in enumerate(rows, start=2):
        texts = [row["count"]] * 2 if "count" in row else [row["lower"], row["upper"] or "inf"]
        try:
            bounds = [float(text) for text in texts]
        except ValueError:
            if censored is None:
                raise InputError(
                    f"Row {number} holds the mark {texts[0]!r}. Give its range with --censored."
                ) from None
            bounds = censored
        cell = ([int(row[name]) for name in lists], *bounds)
        groups.setdefault(tuple(row[name] for name in by), []).append(cell)
    tables = {level: Table(lists, *zip(*cells, strict=True)) for level, cells in groups.items()}
    return Strata(by, tables)
