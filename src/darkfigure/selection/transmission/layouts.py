"""The two layouts of a study's file, each read into days on the household's own clock."""

import re
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.selection.transmission.columns import Columns
from darkfigure.selection.transmission.course import NEGATIVE, NEVER, POSITIVE, UNTESTED
from darkfigure.selection.transmission.records import Records
from darkfigure.selection.transmission.rosters import MAX_DAYS

__all__ = ["STATUSES", "Followed", "is_of_visits", "read_line_list", "read_visits"]

STATUSES = ("none", "symptomatic", "asymptomatic")

_LINE_LIST = ("household", "age", "status", "day", "last_negative", "positive", "end_day")
_VISITS = ("household", "member", "age", "visit1_day", "pcr1", "onset_day", "diary_end_day")
_LAYOUTS = (
    f"A line list has the columns {', '.join(_LINE_LIST)}. A study of home visits has "
    f"{', '.join(_VISITS)}, with a day and a result for each further visit."
)
_CODES = {word: code for code, name in enumerate(STATUSES) for word in (name, str(code))}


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
