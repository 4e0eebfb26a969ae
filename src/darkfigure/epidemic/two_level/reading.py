"""Read the households of an outbreak: a row for each household, or counts of alike ones."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.outbreaks import MOST_HOUSEHOLDS, MOST_MEMBERS, SEATTLE, table_of
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_mark, listed, parse_number, quoted, to_text, words
from darkfigure.inference.result import Notice

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Reading", "read_households"]

_NAMES = {
    "size": ("size", "household size", "members"),
    "infected": ("infected", "cases"),
    "households": ("households", "count", "frequency", "freq"),
    "outbreak": ("outbreak",),
}
_IDENTIFIERS = ("id", "household", "household id")
_LIMITS = {"size": (1, MOST_MEMBERS), "infected": (0, 10**9), "households": (0, MOST_HOUSEHOLDS)}
_BUNDLED = {"seattle-a-1978": "seattle-a", "seattle-b-1975": "seattle-b"}


class Reading(NamedTuple):
    """The households of size k with j cases at [k - 1, j], and any doubts about the reading."""

    table: Array
    outbreaks: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    remarks: tuple[str, ...] = ()


def read_households(source: Any, outbreak: str | Sequence[str] | None, **options: Any) -> Reading:
    """Read a bundled name, or anything that `read_frame` does with these options."""
    if name := _bundled_name(source):
        if outbreak is not None or any(value is not None for value in options.values()):
            raise InputError(f"{name} is bundled, so the options for a file do not apply to it.")
        return Reading(table_of(SEATTLE[name]), (name,))
    from darkfigure.files.loading import read_frame

    frame = read_frame(source, **options)
    warnings = [Notice(*note) for note in frame.attrs["notes"]]
    columns = _columns(frame)
    whole, (frame, outbreaks) = frame, _chosen(frame, columns.get("outbreak"), outbreak)
    remarks = []
    if len(frame) < len(whole):
        # A misspelt name would otherwise lose its rows unseen.
        others = sorted(set(whole[columns["outbreak"]].map(to_text)) - set(outbreaks))
        remarks.append(f"The rows of {listed(others)} were left out.")
    size, infected = (_counts(frame, columns, role) for role in ("size", "infected"))
    counts = _counts(frame, columns, "households") if "households" in columns else size > 0
    if (impossible := (infected > size) & (counts > 0)).any():
        row = int(impossible.argmax())
        raise InputError(
            f"Row {frame.index[row]}: a household of {size[row]} has {infected[row]} cases, which "
            "is more than its members. Correct the row. Its size includes its cases."
        )
    present = counts > 0
    if not infected[present].any():
        raise InputError("No household has a case, so there is no outbreak to fit. Check the data.")
    if counts.sum() > MOST_HOUSEHOLDS:
        raise InputError(f"There are {counts.sum():,} households. The most is {MOST_HOUSEHOLDS:,}.")
    table = np.zeros((size[present].max(), size[present].max() + 1), np.int64)
    np.add.at(table, (size[present] - 1, infected[present]), counts[present])
    if "households" not in columns:
        warnings += _repeated_households(frame, columns, could_be_people=infected.max() == 1)
    repeats = np.count_nonzero(table) < present.sum()
    warnings += _doubts(frame, columns, repeats=repeats, is_pooled=len(outbreaks) > 1)
    return Reading(table, outbreaks, tuple(warnings), tuple(remarks))


def _bundled_name(source: Any) -> str | None:
    if not isinstance(source, str | Path):
        return None
    name = str(source).lower().replace("_", "-")
    name = _BUNDLED.get(name, name)
    return name if name in SEATTLE and not Path(source).is_file() else None


def _columns(frame: pd.DataFrame) -> dict[str, str]:
    columns = {}
    for role, names in _NAMES.items():
        found = [column for column in frame if " ".join(words(column)) in names]
        if len(found) > 1:
            raise InputError(f"The columns {listed(found)} all stand for {role}. Keep only one.")
        if found:
            columns[role] = found[0]
        elif role in ("size", "infected"):
            raise InputError(
                f"There is no column {role!r} among {listed(frame)}. Give the columns size, "
                "infected and households, or leave out the last and give a row for each household."
            )
    return columns


def _chosen(
    frame: pd.DataFrame, column: str | None, wanted: str | Sequence[str] | None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    if column is None:
        if wanted is not None:
            raise InputError("There is no column 'outbreak' to choose by. Leave out --outbreak.")
        return frame, ()
    labels = frame[column].map(to_text)
    known = sorted(set(labels))
    if "" in known and len(known) > 1:
        raise InputError(
            f"Row {(labels == '').idxmax()}, column {quoted(column)} is blank. Name the outbreak "
            "on every row."
        )
    if wanted is None:
        if len(known) > 1:
            raise InputError(
                f"There are {len(known)} outbreaks: {listed(known)}. Choose one with --outbreak."
            )
        return frame, tuple(filter(None, known))
    names = [to_text(name) for name in (wanted if isinstance(wanted, list | tuple) else [wanted])]
    for name in names or [""]:
        if fold(name) not in map(fold, known):
            raise InputError(f"There is no outbreak {quoted(name)}. Choose from {listed(known)}.")
    chosen = tuple(label for label in known if fold(label) in map(fold, names))
    return frame[labels.isin(chosen)], chosen


def _counts(frame: pd.DataFrame, columns: dict[str, str], role: str) -> Array:
    cells, (least, most) = frame[columns[role]], _LIMITS[role]
    numbers = cells
    if cells.dtype.kind != "f":
        # Without the column's decimal mark, only plain digits can be trusted.
        numbers = cells.map(lambda text: float(text) if text.isdecimal() else np.nan)
    values = numbers.to_numpy(float)
    if (bad := ~((values >= least) & (values <= most) & (values == np.rint(values)))).any():
        texts = cells[bad].map(to_text)
        no_number = [is_mark(text) or parse_number(text, ".") is None for text in texts]
        row = int(np.argmax(no_number))
        found = quoted(texts.iloc[row]) if texts.iloc[row] else "a blank or a mark"
        raise InputError(
            f"Row {texts.index[row]}, column {quoted(columns[role])} holds {found}. Give a whole "
            f"number from {least} to {most:,}. Totals, ranges and suppressed counts cannot be read."
        )
    return values.astype(np.int64)


def _repeated_households(
    frame: pd.DataFrame, columns: dict[str, str], *, could_be_people: bool
) -> list[Notice]:
    """Notice a row for each person, which would pass for households with one case at most."""
    outbreak = [columns["outbreak"]] if "outbreak" in columns else []
    for name in (name for name in frame if " ".join(words(name)) in _IDENTIFIERS):
        labels = frame[name].map(to_text)
        again = frame.duplicated([*outbreak, name]) & (labels != "")
        if not again.any():
            continue
        row = again.idxmax()
        found = f"Row {row}, column {quoted(name)} repeats {quoted(labels[row])}"
        if could_be_people:
            raise InputError(
                f"{found}, so the rows seem to be people. Give one row for each household, with "
                "its number of cases. If the rows are households already, remove that column."
            )
        return [Notice("rows_added", f"{found}, but each row was read as another household.")]
    return []


def _doubts(
    frame: pd.DataFrame, columns: dict[str, str], *, repeats: bool, is_pooled: bool
) -> list[Notice]:
    """Say where rows were put together that may belong apart."""
    others = [
        name
        for name in frame
        if name not in columns.values() and " ".join(words(name)) not in _IDENTIFIERS
    ]
    doubts = []
    if "households" in columns:
        if repeats and not is_pooled:
            message = (
                "Several rows have the same size and cases, and were added. If they come from "
                "separate outbreaks, name those in a column 'outbreak'."
            )
            doubts.append(Notice("rows_added", message))
    elif not repeats and (numeric := [name for name in others if frame[name].dtype.kind == "f"]):
        raise InputError(
            f"No two rows are alike, so {listed(numeric)} may count the households. If so, call "
            "that column 'households'. If each row is one household, remove it."
        )
    elif others:
        message = (
            f"Each row was read as one household of one outbreak, and {listed(others)} ignored. "
            "Call a column of counts 'households', and one of separate outbreaks 'outbreak'."
        )
        doubts.append(Notice("columns_ignored", message))
    return doubts
