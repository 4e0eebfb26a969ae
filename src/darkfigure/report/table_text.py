"""How a table was read, as text for people and as data for programs."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from darkfigure.files.cells import listed
from darkfigure.inference.display import columns, paragraph
from darkfigure.inference.result import Notice
from darkfigure.mse.covariates.imputations import Data, Imputations, as_table
from darkfigure.mse.reading.count_cells import span
from darkfigure.mse.reading.notes import CAUTION_CODES, layout_of
from darkfigure.mse.register import Register
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table, describe

__all__ = ["reading_summary", "reading_text"]

_MOST_ROWS = 40


def reading_summary(data: Data) -> dict[str, Any]:
    """Return what ``darkfigure table --json`` prints. An unbounded upper limit is None.

    Of several imputations it describes the first.
    """
    whole = _whole(data)
    summary = {"layout": layout_of(data.notes), **_described(whole), "roles": whole.roles}
    summary["warnings"] = [note._asdict() for note in data.notes if note.code in CAUTION_CODES]
    if isinstance(data, Imputations):
        summary["imputations"] = {
            label: describe(as_table(each))["seen"] for label, each in data.items()
        }
        data = data.first
    if isinstance(data, Strata):
        summary["not_covered"] = {label: list(own) for label, own in data.not_covered.items()}
        summary["by"] = list(data.by)
        summary["strata"] = {
            label: {"levels": list(data.levels[label]), **_described(table)}
            for label, table in data.items()
        }
    return summary


def reading_text(data: Data) -> str:
    """Return the lists, their overlaps, the interval cells, any strata, and the notes."""
    table = _whole(data)
    summary = _described(table)
    intervals = [cell for cell in summary["cells"] if cell["lower"] != cell["upper"]]
    sections = [
        [
            f"{len(table.lists)} lists. People seen: {_count(summary['seen'])}. "
            f"On two or more lists: {_count(summary['overlap'])}."
        ],
        _columns("List", [(name, _count(size)) for name, size in summary["list_sizes"].items()]),
        _columns("On both", [_cell_row(pair) for pair in summary["pairs"]]),
        _columns("Interval cell", [_cell_row(cell) for cell in intervals]),
    ]
    if isinstance(table, Register):
        rows = [(cell["times"], _count(cell)) for cell in summary["cells"]]
        lead = f"One register. People seen: {_count(summary['seen'])}."
        sections = [[lead], _columns("Times seen", rows)]
    one = data.first if isinstance(data, Imputations) else data
    if isinstance(one, Strata):
        sections.append(_columns(" / ".join(one.by), [_stratum_row(one, label) for label in one]))
    if isinstance(data, Imputations):
        sections.insert(0, [f"There are {len(data):,} imputations. This is the first."])
        seen = [(label, span(*as_table(each).seen)) for label, each in data.items()]
        sections.append(_columns("Imputation", seen))
    sections.append(_roles(table.roles))
    plain = [note for note in data.notes if note.code not in CAUTION_CODES]
    sections.append(_notes("How it was read", plain))
    sections.append(_notes("Check", [note for note in data.notes if note not in plain]))
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _whole(data: Data) -> Table:
    one = data.first if isinstance(data, Imputations) else data
    table = as_table(one)
    if isinstance(table, Register):
        return Register.sum_of([table], data.notes)
    roles = (next(iter(one.values())) if isinstance(one, Strata) else table).roles
    return Table(
        data.lists, table.patterns, table.lower, table.upper, notes=data.notes, roles=roles
    )


def _described(table: Table) -> dict[str, Any]:
    on = table.patterns.astype(bool)

    def people(rows: Any) -> dict[str, int | None]:
        most = table.upper[rows].sum()
        return {
            "lower": int(table.lower[rows].sum()),
            "upper": int(most) if most < np.inf else None,
        }

    pairs = [
        {"lists": [table.lists[one], table.lists[other]], **people(on[:, one] & on[:, other])}
        for one, other in combinations(range(len(table.lists)), 2)
    ]
    cells: list[dict[str, Any]] = [
        {"lists": [table.lists[place] for place in np.flatnonzero(pattern)], **people(row)}
        for row, pattern in enumerate(on)
    ]
    if isinstance(table, Register):
        cells = [{**cell, "times": times} for cell, times in zip(cells, table.labels, strict=True)]
    return describe(table) | {"overlap": people(on.sum(axis=1) > 1), "pairs": pairs, "cells": cells}


def _count(bounds: dict[str, Any]) -> str:
    return span(bounds["lower"], math.inf if bounds["upper"] is None else bounds["upper"])


def _cell_row(cell: dict[str, Any]) -> tuple[str, str]:
    return " & ".join(cell["lists"]), _count(cell)


def _stratum_row(strata: Strata, label: str) -> tuple[str, str]:
    table = strata[label]
    if absent := strata.not_covered.get(label):
        return f"{label} (not covered by {', '.join(absent)})", span(*table.seen)
    sizes = table.patterns.sum(axis=0)
    empty = [name for name, size in zip(table.lists, sizes, strict=True) if not size]
    remark = f" (nobody on {', '.join(empty)})" if empty and sizes.any() else ""
    return label + remark, span(*table.seen)


def _columns(title: str, rows: Sequence[tuple[str, str]]) -> list[str]:
    lines = [columns([(title, "People"), *rows[:_MOST_ROWS]], "<>")] if rows else []
    if len(rows) > _MOST_ROWS:
        lines.append(f"  and {len(rows) - _MOST_ROWS:,} more, which --json gives")
    return lines


def _roles(roles: dict[str, str]) -> list[str]:
    lines = [
        paragraph(
            listed((name for name in roles if roles[name] == role), _MOST_ROWS), lead=f"  {role}: "
        )
        for role in dict.fromkeys(roles.values())
    ]
    return ["Roles of the columns, which --role COLUMN=ROLE changes", *lines] if lines else []


def _notes(title: str, notes: Sequence[Notice]) -> list[str]:
    return [title, *(paragraph(note.message, lead="  - ") for note in notes)] if notes else []
