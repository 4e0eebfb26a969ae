"""The two layouts of a study's file, each read into days on the household's own clock."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, OptionError
from darkfigure.files.cells import fold, listed, quoted
from darkfigure.files.columns import Columns, Times
from darkfigure.selection.transmission.records import MAX_DAYS, Records
from darkfigure.selection.transmission.settings import NEGATIVE, NEVER, POSITIVE, UNTESTED

__all__ = ["STATUSES", "Followed", "StudyFile", "read_line_list", "read_visits"]

STATUSES = ("none", "symptomatic", "asymptomatic")

_LINE_LIST = ("household", "age", "status", "day", "last_negative", "positive", "end_day")
_VISITS = ("household", "member", "age", "visit1_day", "pcr1", "onset_day", "diary_end_day")
_OPTIONAL = ("protected", "vaccinated", "variant", "size", "person", "arm")
_OF_A_VISIT = re.compile(r"visit_?\d+_?day|pcr_?\d+")
_LAYOUTS = (
    f"A line list has the columns {', '.join(_LINE_LIST)}. A study of home visits has "
    f"{', '.join(_VISITS)}, with a day and a result for each further visit."
)
_CODES = {word: code for code, name in enumerate(STATUSES) for word in (name, str(code))}


class StudyFile:
    """A study's columns by their roles: each under the role's own name, or one that is given."""

    def __init__(self, columns: Columns, renamed: Mapping[str, str]) -> None:
        self.columns = columns
        for role in renamed:
            if role not in (*_LINE_LIST, *_VISITS, *_OPTIONAL) and not _OF_A_VISIT.fullmatch(role):
                raise OptionError(f"--columns has no role {quoted(role)}. {_LAYOUTS}")
        self.names = {role: columns.find(name, "--columns") for role, name in renamed.items()}
        if len(set(self.names.values())) < len(self.names):
            raise OptionError("--columns gives one column two roles. Give each its own column.")
        for name in columns:
            role = "_".join(fold(name).replace("-", " ").split())
            if name in renamed.values() or name in self.names.values() or role in renamed:
                continue
            if role in self.names:
                raise InputError(f"Two columns are named {quoted(role)}. Rename or drop one.")
            self.names[role] = name
        self.is_of_visits = "visit1_day" in self or "pcr1" in self
        self.require(_VISITS if self.is_of_visits else _LINE_LIST)

    def __contains__(self, role: str) -> bool:
        return role in self.names

    def __getitem__(self, role: str) -> str:
        return self.names[role]

    @property
    def unused(self) -> list[str]:
        """The columns that have no role."""
        known = (*(_VISITS if self.is_of_visits else _LINE_LIST), *_OPTIONAL)
        return [
            name
            for role, name in self.names.items()
            if role not in known and not _OF_A_VISIT.fullmatch(role)
        ]

    def require(self, roles: Sequence[str]) -> None:
        """Refuse a file that lacks a column for one of the roles."""
        if missing := [role for role in roles if role not in self]:
            raise InputError(
                f"{self.columns.sheet.where} has no column {', '.join(missing)}. {_LAYOUTS} Name "
                f"yours as in --columns {','.join(f'{role}=NAME' for role in missing)}. The file "
                f"has {listed(self.columns, 20)}."
            )

    def refuse(self, wrong: Array, role: str, fault: str | Callable[[int], str]) -> None:
        """Raise an error for the first wrong row."""
        self.columns.refuse(wrong, self[role], fault)

    def flags(self, role: str, alike: Sequence[str] = ()) -> Array:
        """Return 1 and 0, with NaN for blanks. Among figures, a mark such as ND is a blank."""
        columns, name, others = self.columns, self[role], [self[each] for each in alike]
        remedy = "Write 1 or 0, or leave it blank."
        has_signs = any("+" in columns.distinct(each) for each in (name, *others))
        if columns.is_numeric(name) and not has_signs:
            values = columns.numbers(name, blanks=True)
            if not ((values != 0) & (np.abs(values - 1) > 0)).any():
                return values
        return columns.flags(name, blanks=True, alike=others, remedy=remedy)

    def days(self, roles: Sequence[str]) -> Times:
        """Return whole days on one clock, by role, with NaN for blanks."""
        remedy = "Give dates, or days from any fixed day."
        values, are_dates = self.columns.times([self[role] for role in roles], remedy=remedy)
        for role in roles:
            self.refuse(values[self[role]] % 1 > 0, role, "it is not a whole day. Round it.")
        return Times({role: values[self[role]] for role in roles}, are_dates)


class Followed(NamedTuple):
    """What is known of each row.

    Attributes
    ----------
    schedule, records
        The days that the design fixes, and the outcomes.
    is_index, is_unconfirmed
        Who is an index patient, and who of them had no positive swab.
    origin, dated
        The household's day 0 on the file's clock, and that clock's columns if they hold dates.
    """

    schedule: Array
    records: Records
    is_index: Array
    is_unconfirmed: Array
    origin: Array
    dated: list[str]


def read_line_list(file: StudyFile, home: Array, statuses: Sequence[str] = ()) -> Followed:
    """Read a study whose households were included after a positive test."""
    status, (clock, are_dates) = _statuses(file, statuses), file.days(_LINE_LIST[3:])
    day, negative, positive, end = clock.values()
    file.refuse(np.isnan(status), "status", f"it is blank. Write {', '.join(STATUSES)}.")
    file.refuse(np.isnan(end), "end_day", "it is blank. Give the last day of follow-up.")
    file.refuse(
        (status > 0) & np.isnan(day),
        "day",
        "a case has no day. Give its onset, or without symptoms its first positive test.",
    )
    for name, days in (("day", day), ("positive", positive)):
        wrong = (status == 0) & ~np.isnan(days)
        file.refuse(wrong, name, "the status is none. Correct that, or leave this blank.")
    for name, days in (("day", day), ("last_negative", negative), ("positive", positive)):
        file.refuse(days > end, name, "it is after end_day. Correct one of the two.")
    first = np.where(status == 2, day, positive)
    file.refuse(
        (status == 2) & (positive < day),
        "positive",
        "the last positive test of an asymptomatic case is before its first, which is in the "
        "column day. Correct one of the two.",
    )
    file.refuse(
        negative >= first,
        "last_negative",
        "it is not before the first positive test. For a case, give the last negative test "
        "before that, or leave it blank.",
    )
    origin = np.full(home.max() + 1, np.nan)
    np.fmin.at(origin, home, np.fmin(day, first))
    origin = origin[home]
    file.refuse(
        np.isnan(origin),
        "status",
        "nobody in this household is infected, so no scheme could have included it. Leave out "
        "such households.",
    )
    _within_reach(file, "end_day", end - origin, "the household's first case")
    last = np.where((status == 2) & (positive > day), positive, np.nan)
    days = np.column_stack([np.maximum(negative, origin - MAX_DAYS), first, last]) - origin[:, None]
    onset = np.where(status == 1, day - origin, np.nan)
    records = _records(onset, days, np.array([NEGATIVE, POSITIVE, POSITIVE]))
    nobody, dated = np.zeros(len(home), bool), [file[role] for role in clock if are_dates]
    return Followed(_whole(end - origin)[:, None], records, nobody, nobody, origin, dated)


def _statuses(file: StudyFile, given: Sequence[str]) -> Array:
    if given and len(given) != len(STATUSES):
        raise OptionError("--statuses takes your three values for none, symptomatic, asymptomatic.")
    codes = {word: code for code, word in enumerate(given)} or _CODES | {"uninfected": 0}
    remedy = f"Write {', '.join(STATUSES)}, or give your own three in that order with --statuses."
    return file.columns.coded(file["status"], codes, remedy)


def read_visits(file: StudyFile, home: Array) -> Followed:
    """Read a study whose households were enrolled through a patient, and swabbed at home."""
    whens, whats = _visit_columns(file)
    clock, are_dates = file.days([*whens, *_VISITS[-2:]])
    onset, end = clock["onset_day"], clock["diary_end_day"]
    index = file.columns.numbers(file["member"], blanks=True) == 0
    file.refuse(
        np.bincount(home, index)[home] != 1,
        "member",
        "this household does not have exactly one member 0. Give that number to the patient "
        "who led to its enrolment.",
    )
    file.refuse(index & np.isnan(onset), "onset_day", "the index patient's onset is blank.")
    origin = np.bincount(home, np.where(index, onset, 0))[home]
    days, results = np.empty((2, len(home), len(whens)))
    for place, (when, what) in enumerate(zip(whens, whats, strict=True)):
        days[:, place] = clock[when] - origin
        results[:, place] = file.flags(what, whats)
        undated = np.isnan(days[:, place]) & ~np.isnan(results[:, place])
        file.refuse(undated, when, f"it is blank, but {what} has a result. Give the day.")
        _within_reach(file, when, days[:, place], "the index patient's onset")
        earlier = np.fmax.reduce(days[:, : place + 1], axis=1) > days[:, place]
        file.refuse(earlier, when, "it is before an earlier visit. Put the visits in order.")
    unread = (~np.isnan(days) & np.isnan(results))[~index].sum()
    if unread and not (results == 0).any():
        raise InputError(
            f"No swab is negative, and the contacts have no result at {unread:,} of their visits. "
            "A blank, a dash or ND was read as not swabbed. Write 0 for a negative swab, or leave "
            "the visit's day blank too."
        )
    file.refuse(onset > end, "onset_day", "it is after diary_end_day. Correct one of the two.")
    for name, values in (("onset_day", onset), ("diary_end_day", end)):
        _within_reach(file, name, values - origin, "the index patient's onset")
    # Diaries start at the first visit. One with no last day ran until the last visit.
    start = np.nan_to_num(np.fmin.reduce(days, axis=1))
    onset = np.where(index, 0, np.maximum(onset - origin, start))
    end = np.where(np.isnan(end), np.nan_to_num(np.fmax.reduce(days, axis=1)), end - origin)
    is_unconfirmed = index & ~(results == 1).any(axis=1)
    # The clinic diagnosed the index patient, whatever the swabs at home say.
    days[np.isnan(results) | index[:, None]] = np.nan
    schedule = _whole(np.column_stack([np.fmax(end, onset), start, days]))
    records = _records(onset, days, np.nan_to_num(results))
    dated = [file[role] for role in clock if are_dates]
    return Followed(schedule, records, index, is_unconfirmed, origin, dated)


def _visit_columns(file: StudyFile) -> tuple[list[str], list[str]]:
    """Return the names of the visits' days and results, and refuse any that would be lost."""
    visits = list(takewhile(lambda k: f"visit{k}_day" in file or f"pcr{k}" in file, count(1)))
    whens, whats = [f"visit{k}_day" for k in visits], [f"pcr{k}" for k in visits]
    file.require((*whens, *whats))
    for name in file.names:
        if _OF_A_VISIT.fullmatch(name) and name not in whens + whats:
            raise InputError(
                f"The column {name} would not be read. Number the visits from 1 with no gap: "
                "visit1_day, pcr1, visit2_day, pcr2 and so on."
            )
    return whens, whats


def _within_reach(file: StudyFile, name: str, days: Array, origin: str) -> None:
    file.refuse(days < 0, name, f"it is before {origin}. Correct it, or leave the row out.")
    far = f"it is over {MAX_DAYS} days after {origin}. Count all days from the same day."
    file.refuse(days > MAX_DAYS, name, far)


def _whole(days: Array) -> Array:
    return np.where(np.isnan(days), NEVER, days).astype(np.int16)


def _records(onset: Array, days: Array, results: Array) -> Records:
    results = np.where(np.isnan(days), UNTESTED, results).astype(np.int8)
    return Records(_whole(onset), _whole(days), results)
