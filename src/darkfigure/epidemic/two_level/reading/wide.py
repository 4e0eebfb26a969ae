"""Read a table of households as papers print it: the sizes one way, and the cases the other."""

import re
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.outbreaks import MOST_HOUSEHOLDS, MOST_MEMBERS
from darkfigure.errors import InputError
from darkfigure.files.cells import is_total, parse_number, quoted
from darkfigure.files.columns import Columns

__all__ = ["Wide", "read_wide"]

_LABEL = re.compile(r"\D*(\d{1,3})(?:[.,]0+)?\D*")
_OPEN_ENDED = re.compile(r"[+<>≤≥]|\bor (?:more|over)\b")
_MADE_DISTINCT = re.compile(r" \(column \d+\)$")


class Wide(NamedTuple):
    """The cells of a wide table, with the number from 1 of the table that each belongs to.

    `margin` is the column of labels, and `margin_role` says whether they are sizes or cases.
    """

    sizes: Array
    cases: Array
    counts: Array
    parts: Array
    margin: str
    margin_role: str


def read_wide(columns: Columns) -> Wide | None:
    """Return None unless the rows and the columns are both labelled by numbers.

    Which are the sizes follows from the cells, as no household has more cases than members.
    """
    sheet = columns.sheet
    margin, *names = columns
    if len(columns) > MOST_MEMBERS + 3:
        return None
    heads = ["" if name in sheet.unnamed else _MADE_DISTINCT.sub("", name) for name in names]
    if _label(columns.text(margin, 0)) is None:
        heads, columns = sheet.cells(0)[1:], columns.take(slice(1, None))
    elif heads and re.sub(r"\d", "", margin) == re.sub(r"\d", "", heads[0]):
        return None
    margins = [columns.text(margin, row) for row in range(len(columns))]
    down, across = _labels(margins), _labels(heads)
    if not down or not across or len(set(down)) < len(down):
        return None
    if len({re.sub(r"[\W\d_]", "", text)[:3] for text in heads[: len(across)]} - {""}) > 1:
        return None
    for text in (*margins, *heads):
        if _OPEN_ENDED.search(text):
            raise InputError(
                f"{sheet.where} has the label {quoted(text)}, but the model needs each household's "
                "exact size and cases. Part those households by size, or leave that size out."
            )
    cells = np.column_stack([_counts(columns, name) for name in names])
    body = cells[: len(down), : len(across)]
    _check_totals(columns, names, cells, body)
    rows, tops = np.meshgrid(down, across, indexing="ij")
    faults = [(body > 0) & ((j > k) | (k == 0)) for k, j in ((tops, rows), (rows, tops))]
    has_sizes_down = bool(faults[1].sum() < faults[0].sum())
    sizes, cases = (rows, tops) if has_sizes_down else (tops, rows)
    for row, place in np.argwhere(faults[has_sizes_down])[:1]:
        raise InputError(
            f"{columns.sheet.place(row, names[place])}: a household of {sizes[row, place]} cannot "
            f"have {cases[row, place]} cases. Correct the cell, or the labels."
        )
    # Tables that stand side by side are known by labels that start again.
    parts = np.broadcast_to(_parts(across), body.shape)
    filled, role = body > 0, "size" if has_sizes_down else "infected"
    return Wide(sizes[filled], cases[filled], body[filled], parts[filled], margin, role)


def _label(text: str) -> int | None:
    found = _LABEL.fullmatch(text)
    return int(found[1]) if found and int(found[1]) <= MOST_MEMBERS else None


def _labels(texts: list[str]) -> list[int]:
    """Return the number in each label. The last may have none, and is then a total."""
    numbers = list(map(_label, texts))
    if len(numbers) > 1 and numbers[-1] is None:
        numbers.pop()
    return [] if None in numbers else [number for number in numbers if number is not None]


def _parts(labels: list[int]) -> Array:
    if len(set(labels)) == len(labels):
        return np.ones(len(labels), int)
    return np.append(1, 1 + (np.diff(labels) <= 0).cumsum())


def _counts(columns: Columns, name: str) -> Array:
    """Read a blank, a dash or NA as no households. A star may hide some, and is refused."""
    return columns.counts(name, most=MOST_HOUSEHOLDS, blanks=columns.missing(name))


def _check_totals(columns: Columns, names: list[str], cells: Array, body: Array) -> None:
    rows, width = body.shape
    remedy = "Correct the cells, or label it by its number of members or of cases."
    if cells.shape[1] > width:
        wrong = np.append(cells[:rows, -1] != body.sum(axis=1), [False] * (len(cells) - rows))
        columns.refuse(wrong, names[-1], f"this is not the total of its row. {remedy}")
    printed = [cells[-1].tolist()] if len(cells) > rows else []
    for total in columns.sheet.totals:
        texts = [total.get(name, "") for name in names]
        printed.append([None if is_total(text) else parse_number(text, ".") for text in texts])
    for totals in printed:
        for name, total, found in zip(names, totals, body.sum(axis=0), strict=False):
            if total is not None and total % 1 == 0 and total != found:
                raise InputError(
                    f"{columns.sheet.where}: the column {quoted(name)} adds up to {found:,}, but "
                    f"its last row says {total:,.0f}. {remedy}"
                )
