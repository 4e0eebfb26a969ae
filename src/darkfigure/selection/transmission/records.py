"""What a study records about each person, and what that says about the day of infection."""

from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import subroutine
from darkfigure.selection.transmission.course import NEVER, POSITIVE, Course
from darkfigure.selection.transmission.rosters import Roster

__all__ = [
    "SLIP",
    "Diary",
    "Records",
    "at",
    "diary_of",
    "first_positive",
    "is_case",
    "is_index",
    "onset_chance",
    "result_chances",
]

SLIP = 1e-4
"""The least chance of a test's result, so that one stray test cannot rule out every day."""


class Records(NamedTuple):
    """Onsets (..., people), and the days and results of tests (..., people, tests)."""

    onset: Array
    days: Array
    results: Array


class Diary(NamedTuple):
    """Each person was well up to one day, and ill by another.

    The two chances are those of being free of other illness on these days. The second is 0 for a
    person who recorded no onset.
    """

    well_until: Array
    free_before: Array
    ill_by: Array
    free_after: Array


def is_index(roster: Roster) -> Array:
    """Whether each person is the patient through whom a clinic enrolled the household."""
    return roster.clinic & (np.arange(len(roster.home)) == roster.start[roster.home])


def first_positive(records: Records) -> Array:
    """Return the day of each person's first positive test."""
    days = np.where(records.results == POSITIVE, records.days, np.int16(NEVER))
    first = days[..., 0]
    # NumPy reduces a short last axis slowly.
    for test in range(1, days.shape[-1]):
        first = np.minimum(first, days[..., test])
    return first


def is_case(roster: Roster, records: Records) -> Array:
    """Whether each person is known to be infected. A diary's onset may be another illness."""
    confirmed = first_positive(records) != NEVER
    return confirmed | (is_index(roster) if roster.clinic else records.onset != NEVER)


def diary_of(course: Course, roster: Roster, onset: Array) -> Diary:
    """Read recorded onsets. One on a diary's first day may date from the index patient's onset."""
    ill = onset != NEVER
    well_until = np.where(ill, onset - 1, roster.end)
    if not roster.clinic:
        return Diary(well_until, np.ones(onset.shape), well_until + 1, ill.astype(float))
    staying = (1 - course.other_illness_daily) ** np.arange(roster.last_day.max() + 2)
    free = np.append(1, (1 - course.other_illness_at_start) * staying)
    kept = np.where(is_index(roster), -1, well_until - roster.diary + 1)
    before, after = at(free, kept), ill * at(free, kept + 1)
    return Diary(np.where(kept > 0, well_until, -1), before, well_until + 1, after)


def result_chances(course: Course) -> Array:
    """Return the chance of each result (negative, positive, untested) on each lag."""
    chances = [1 - course.positivity, course.positivity, np.ones_like(course.positivity)]
    return np.maximum(chances, SLIP)


@subroutine
def at(table: Array, lag: Any) -> Any:
    """Look up a table whose ends hold for all lags beyond them."""
    return table[np.minimum(np.maximum(lag, 0), len(table) - 1)]


@subroutine
def onset_chance(incubated: Array, diary: Any, day: Any, symptomatic: Any) -> Any:
    """Return the chance of a diary, for an infection on `day` with this chance of symptoms."""
    well_until, free_before, ill_by, free_after = diary
    before = free_before * (1 - symptomatic * at(incubated, well_until - day + 1))
    return before - free_after * (1 - symptomatic * at(incubated, ill_by - day + 1))
