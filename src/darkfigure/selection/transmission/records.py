"""Who lives with whom, how long each is followed, and what a study records of each."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.inference.compiling import subroutine
from darkfigure.selection.transmission.settings import NEVER, POSITIVE, Course

__all__ = [
    "AGE_GROUPS",
    "AGE_LIMITS",
    "MAX_DAYS",
    "MAX_SIZE",
    "SCHEMES",
    "SLIP",
    "Diary",
    "Household",
    "Records",
    "Roster",
    "at",
    "can_enrol",
    "diary_of",
    "first_positive",
    "is_case",
    "is_eligible",
    "is_index",
    "onset_chance",
    "require_sound",
    "result_chances",
    "roster_of",
]


MAX_DAYS, MAX_SIZE = 730, 30
SCHEMES = ("random", "child", "adult")
AGE_GROUPS = ("0-5", "6-11", "12-17", "18+")
AGE_LIMITS = (6, 12, 18)
"""The hazard counts those of 12 and over as adults, and inclusion those of 18 and over."""

Household: TypeAlias = tuple[tuple[int, ...], ...]
"""For each member: age group, protected, and last day of follow-up.

Days count from the household's first onset or positive test. In a clinic design they count from
the onset of the index patient, who comes first, and each member also has the first day of the
diary and the day of each swab, or `NEVER`.
"""

SLIP = 1e-4
"""The least chance of a test's result, so that one stray test cannot rule out every day."""


class Roster(NamedTuple):
    """Households as arrays over their people. Household h has people start[h] to start[h + 1]."""

    clinic: bool
    start: Array
    home: Array
    last_day: Array
    age: Array
    protected: Array
    end: Array
    diary: Array
    swabs: Array


def roster_of(households: Sequence[Household]) -> Roster:
    """Lay households out for the kernels."""
    people = np.array([member for household in households for member in household], np.int64)
    sizes = [len(household) for household in households]
    start, clinic = np.cumsum([0, *sizes]), people.shape[1] > 3
    days = np.where(people[:, 2:] == NEVER, 0, people[:, 2:]).max(axis=1)
    return Roster(
        clinic=clinic,
        start=start,
        home=np.repeat(np.arange(len(sizes)), sizes),
        last_day=np.maximum.reduceat(days, start[:-1]),
        age=people[:, 0].copy(),
        protected=people[:, 1].copy(),
        end=people[:, 2].copy(),
        diary=people[:, 3].copy() if clinic else np.full(len(people), -NEVER),
        swabs=people[:, 4:].copy(),
    )


def require_sound(households: Sequence[Household]) -> None:
    """Refuse stored households that no file could give, since kernels check no indices."""
    roster = roster_of(households)
    sizes, swabs = np.diff(roster.start), roster.swabs[roster.swabs != NEVER]
    ranges = [(sizes, 2, MAX_SIZE), (roster.age, 0, 3), (roster.protected, 0, 1)]
    ranges += [(days, 0, MAX_DAYS) for days in (roster.end, swabs, roster.diary * roster.clinic)]
    if any(((values < low) | (values > high)).any() for values, low, high in ranges):
        raise InputError("The network's description of its households is damaged. Train it again.")


def is_eligible(age: Array | int, scheme: str) -> Array:
    """Whether a person of this age group can be the one through whom a household is included."""
    is_adult = np.asarray(age) == len(AGE_LIMITS)
    return (scheme == "random") | (is_adult == (scheme == "adult"))


def can_enrol(household: Household, scheme: str) -> bool:
    """Whether the index patient, or without one any member, is of the scheme's age."""
    candidates = household[:1] if len(household[0]) > 3 else household
    return any(is_eligible(member[0], scheme) for member in candidates)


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
