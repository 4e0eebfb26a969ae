"""The two layouts of a study's file, each read into days on the household's own clock."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count, takewhile
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import decimal_mark, is_mark, parse_number, quoted
from darkfigure.files.loading import read_frame
from darkfigure.selection.transmission.records import MAX_DAYS, Records
from darkfigure.selection.transmission.settings import NEGATIVE, NEVER, POSITIVE, UNTESTED
from darkfigure.selection.words import NO_RESULT, result_of

__all__ = ["STATUSES", "Columns", "Followed", "is_of_visits", "read_line_list", "read_visits"]


_LARGEST = 10**6

STATUSES = ("none", "symptomatic", "asymptomatic")

_LINE_LIST = ("household", "age", "status", "day", "last_negative", "positive", "end_day")
_VISITS = ("household", "member", "age", "visit1_day", "pcr1", "onset_day", "diary_end_day")
_LAYOUTS = (
    f"A line list has the columns {', '.join(_LINE_LIST)}. A study of home visits has "
    f"{', '.join(_VISITS)}, with a day and a result for each further visit."
)
_CODES = {word: code for code, name in enumerate(STATUSES) for word in (name, str(code))}


class Columns:
    """A table whose names ignore case, with spaces and hyphens read as underscores."""

    def __init__(self, source: Any, **reading: str | None) -> None:
        frame = read_frame(source, **reading)
        self.rows: Array = frame.index.to_numpy()
        self.notes = frame.attrs["notes"]
        self._values: dict[str, Array] = {}
        for name in frame:
            plain = "_".join(str(name).casefold().replace("-", " ").split())
            if plain in self._values:
                raise InputError(f"Two columns are named {quoted(plain)}. Rename or drop one.")
            self._values[plain] = frame[name].to_numpy()

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def require(self, names: tuple[str, ...], layout: str) -> None:
        """Refuse a file that lacks one of the columns."""
        if missing := [name for name in names if name not in self]:
            raise InputError(f"The file has no column {', '.join(missing)}. {layout}")

    def refuse(self, wrong: Array, name: str, message: str | Callable[[int], str]) -> None:
        """Raise an error for the first wrong row. A function is given its position."""
        if wrong.any():
            first, others = int(np.argmax(wrong)), int(wrong.sum()) - 1
            text = message(first) if callable(message) else message
            more = f" (and {others:,} more)" if others else ""
            raise InputError(f"Row {self.rows[first]}{more}, column {name}: {text}")

    def texts(self, name: str) -> list[str]:
        """Return a column as text, with '' for what is missing."""
        return [
            value if isinstance(value, str) else "" if np.isnan(value) else f"{value:.17g}"
            for value in self._values[name]
        ]

    def numbers(self, name: str) -> Array:
        """Return a column of numbers, with NaN for blanks."""
        if self._values[name].dtype == object:
            texts = self.texts(name)
            mark = decimal_mark(texts) or "."
            wrong = np.array([not is_mark(x) and parse_number(x, mark) is None for x in texts])
            self.refuse(
                wrong,
                name,
                lambda at: (
                    f"{quoted(texts[at])} is not a number. Give ages in years, and dates as days "
                    "from any fixed day."
                ),
            )
            return np.array([np.nan if is_mark(x) else parse_number(x, mark) for x in texts])
        values = self._values[name]
        self.refuse(np.abs(values) > _LARGEST, name, "this number is too large. Correct it.")
        return values

    def days(self, name: str) -> Array:
        """Return a column of whole days, with NaN for blanks."""
        days = self.numbers(name)
        self.refuse(days % 1 > 0, name, lambda at: f"{days[at]:g} is not a whole day. Round it.")
        return days

    def coded(self, name: str, codes: Mapping[str, int], hint: str) -> Array:
        """Return the code of each word, with NaN for blanks."""
        texts = [text.casefold() for text in self.texts(name)]
        wrong = np.array([text not in codes and not is_mark(text) for text in texts])
        self.refuse(wrong, name, lambda at: f"{quoted(texts[at])} is not understood. {hint}")
        return np.array([codes.get(text, np.nan) for text in texts], float)

    def flags(self, name: str, alike: Sequence[str] = ()) -> Array:
        """Return a column of 0 and 1, with NaN for blanks. Those `alike` share its notation."""
        has_signs = any("+" in self.texts(each) for each in (name, *alike))
        texts = self.texts(name)
        meanings = {text: result_of(text, has_signs=has_signs) for text in set(texts)}
        self.refuse(
            np.array([meanings[text] is None for text in texts]),
            name,
            lambda at: f"{quoted(texts[at])} is not understood. Write 1 or 0, or leave it blank.",
        )
        values = np.array([meanings[text] for text in texts], float)
        return np.where(values == NO_RESULT, np.nan, values)


class Followed(NamedTuple):
    """For each row: the days that the design fixes, the records, and who is an index patient."""

    schedule: Array
    records: Records
    is_index: Array


def is_of_visits(columns: Columns) -> bool:
    """Tell the layout, and refuse a file that lacks one of its columns."""
    visits = "visit1_day" in columns or "pcr1" in columns
    columns.require(_VISITS if visits else _LINE_LIST, _LAYOUTS)
    return visits


def read_line_list(columns: Columns, home: Array) -> Followed:
    """Read a study whose households were included after a positive test."""
    status = columns.coded("status", _CODES | {"uninfected": 0}, f"Write {', '.join(STATUSES)}.")
    day, negative, positive, end = map(columns.days, _LINE_LIST[3:])
    columns.refuse(np.isnan(status), "status", f"it is blank. Write {', '.join(STATUSES)}.")
    columns.refuse(np.isnan(end), "end_day", "it is blank. Give the last day of follow-up.")
    columns.refuse(
        (status > 0) & np.isnan(day),
        "day",
        "a case has no day. Give its onset, or without symptoms its first positive test.",
    )
    for name, days in (("day", day), ("positive", positive)):
        wrong = (status == 0) & ~np.isnan(days)
        columns.refuse(wrong, name, "the status is none. Correct that, or leave this blank.")
    for name, days in (("day", day), ("last_negative", negative), ("positive", positive)):
        columns.refuse(days > end, name, "it is after end_day. Correct one of the two.")
    first = np.where(status == 2, day, positive)
    columns.refuse(
        (status == 2) & (positive < day),
        "positive",
        "the last positive test of an asymptomatic case is before its first, which is in the "
        "column day. Correct one of the two.",
    )
    columns.refuse(
        negative >= first,
        "last_negative",
        "it is not before the first positive test. For a case, give the last negative test "
        "before that, or leave it blank.",
    )
    origin = np.full(home.max() + 1, np.nan)
    np.fmin.at(origin, home, np.fmin(day, first))
    origin = origin[home]
    columns.refuse(
        np.isnan(origin),
        "status",
        "nobody in this household is infected, so no scheme could have included it. Leave out "
        "such households.",
    )
    _within_reach(columns, "end_day", end - origin, "the household's first case")
    last = np.where((status == 2) & (positive > day), positive, np.nan)
    days = np.column_stack([np.maximum(negative, origin - MAX_DAYS), first, last]) - origin[:, None]
    onset = np.where(status == 1, day - origin, np.nan)
    records = _records(onset, days, np.array([NEGATIVE, POSITIVE, POSITIVE]))
    return Followed(_whole(end - origin)[:, None], records, np.zeros(len(home), bool))


def read_visits(columns: Columns, home: Array) -> Followed:
    """Read a study whose households were enrolled through a patient, and swabbed at home."""
    member, onset, end = columns.numbers("member"), *map(columns.days, _VISITS[-2:])
    index = member == 0
    columns.refuse(
        np.bincount(home, index)[home] != 1,
        "member",
        "this household does not have exactly one member 0. Give that number to the patient "
        "who led to its enrolment.",
    )
    columns.refuse(index & np.isnan(onset), "onset_day", "the index patient's onset is blank.")
    origin = np.bincount(home, np.where(index, onset, 0))[home]
    whens, whats = _visit_columns(columns)
    days, results = np.empty((2, len(home), len(whens)))
    for place, (when, what) in enumerate(zip(whens, whats, strict=True)):
        days[:, place], results[:, place] = columns.days(when) - origin, columns.flags(what, whats)
        undated = np.isnan(days[:, place]) & ~np.isnan(results[:, place])
        columns.refuse(undated, when, f"it is blank, but {what} has a result. Give the day.")
        _within_reach(columns, when, days[:, place], "the index patient's onset")
        earlier = np.fmax.reduce(days[:, : place + 1], axis=1) > days[:, place]
        columns.refuse(earlier, when, "it is before an earlier visit. Put the visits in order.")
    unread = (~np.isnan(days) & np.isnan(results))[~index].sum()
    if unread and not (results == 0).any():
        raise InputError(
            f"No swab is negative, and the contacts have no result at {unread:,} of their visits. "
            "A blank, a dash or ND was read as not swabbed. Write 0 for a negative swab, or leave "
            "the visit's day blank too."
        )
    columns.refuse(onset > end, "onset_day", "it is after diary_end_day. Correct one of the two.")
    for name, values in (("onset_day", onset), ("diary_end_day", end)):
        _within_reach(columns, name, values - origin, "the index patient's onset")
    # Diaries start at the first visit. One with no last day ran until the last visit.
    start = np.nan_to_num(np.fmin.reduce(days, axis=1))
    onset = np.where(index, 0, np.maximum(onset - origin, start))
    end = np.where(np.isnan(end), np.nan_to_num(np.fmax.reduce(days, axis=1)), end - origin)
    # The clinic diagnosed the index patient, whatever the swabs at home say.
    days[np.isnan(results) | index[:, None]] = np.nan
    schedule = _whole(np.column_stack([np.fmax(end, onset), start, days]))
    return Followed(schedule, _records(onset, days, np.nan_to_num(results)), index)


def _visit_columns(columns: Columns) -> tuple[list[str], list[str]]:
    """Return the names of the visits' days and results, and refuse any that would be lost."""
    visits = list(takewhile(lambda k: f"visit{k}_day" in columns or f"pcr{k}" in columns, count(1)))
    whens, whats = [f"visit{k}_day" for k in visits], [f"pcr{k}" for k in visits]
    columns.require((*whens, *whats), _LAYOUTS)
    for name in columns:
        if re.fullmatch(r"visit_?\d+_?day|pcr_?\d+", name) and name not in whens + whats:
            raise InputError(
                f"The column {name} would not be read. Number the visits from 1 with no gap: "
                "visit1_day, pcr1, visit2_day, pcr2 and so on."
            )
    return whens, whats


def _within_reach(columns: Columns, name: str, days: Array, origin: str) -> None:
    columns.refuse(days < 0, name, f"it is before {origin}. Correct it, or leave the row out.")
    far = f"it is over {MAX_DAYS} days after {origin}. Count all days from the same day."
    columns.refuse(days > MAX_DAYS, name, far)


def _whole(days: Array) -> Array:
    return np.where(np.isnan(days), NEVER, days).astype(np.int16)


def _records(onset: Array, days: Array, results: Array) -> Records:
    results = np.where(np.isnan(days), UNTESTED, results).astype(np.int8)
    return Records(_whole(onset), _whole(days), results)
