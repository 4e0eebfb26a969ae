"""The simulator's kernels: who is infected on which day, who is tested, and who is enrolled.

One member is infected on day 0. On each later day t, member i of a household of n is infected
with probability 1 - exp(-h), where::

    h = background + beta (n / 4)^-delta susceptibility_i sum_j infectivity_j kernel(t - day_j)

Each term of h is an independent clock, so the day on which it would first strike can be drawn at
once. Taking infections in the order of their days gives the law of a simulation day by day.

A household that does not enter has another outbreak, until it does. That is the law of a
household picked from many copies, without the cost of the copies that are not picked.
"""

import math
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import compiled, subroutine
from darkfigure.selection.transmission.records import Roster
from darkfigure.selection.transmission.settings import NEGATIVE, NEVER, POSITIVE, UNTESTED, Course

__all__ = [
    "ACQUISITION",
    "FIRST_POSITIVE",
    "LAST_NEGATIVE",
    "LAST_POSITIVE",
    "TRANSMISSION",
    "enrol",
    "infectivity",
    "infectivity_column",
    "intensity",
    "new_log",
    "outbreaks",
    "susceptibility",
    "susceptibility_column",
]


ACQUISITION, TRANSMISSION, _REFERENCE = 9, 10, 11
"""Columns of `parameters.as_rates`."""

_PENDING = -1

LAST_NEGATIVE, FIRST_POSITIVE, LAST_POSITIVE = range(3)
"""The tests in a line list. The last positive one is kept only for the asymptomatic."""

_MAX_OUTBREAKS = 100_000


@subroutine
def infectivity_column(age: int, symptomatic: bool) -> int:
    """Return the column of the rates for a source's age group and symptoms."""
    if symptomatic:
        return 2 + age if age < 2 else _REFERENCE
    return 4 + min(age, 2)


@subroutine
def susceptibility_column(age: int) -> int:
    """Return the column of the rates for a target's age group."""
    return 7 + age if age < 2 else _REFERENCE


@subroutine
def infectivity(rates: Array, age: int, protected: int, symptomatic: bool) -> float:
    """Return a source's infectivity, relative to an unprotected symptomatic adult."""
    return rates[infectivity_column(age, symptomatic)] * (rates[TRANSMISSION] if protected else 1.0)


@subroutine
def susceptibility(rates: Array, age: int, protected: int) -> float:
    """Return a target's susceptibility, relative to an unprotected adult."""
    return rates[susceptibility_column(age)] * (rates[ACQUISITION] if protected else 1.0)


@subroutine
def intensity(rates: Array, size: int) -> float:
    """Return beta (size / 4)^-delta."""
    return rates[0] * (size / 4) ** -rates[1]


@subroutine
def first_above(table: Array, value: float) -> int:
    """Return the first place where a rising table exceeds the value, or else its last."""
    place = 0
    while place < len(table) - 1 and table[place] <= value:
        place += 1
    return place


@subroutine
def outbreak(
    rng: Any, course: Course, roster: Roster, home: int, rates: Array, infected: Array, onset: Array
) -> None:
    """Fill in one household's days of infection and onset."""
    first, stop = roster.start[home], roster.start[home + 1]
    scale, horizon = intensity(rates, stop - first), course.lead + roster.last_day[home]
    for person in range(first, stop):
        wait = -math.log(1 - rng.random()) / course.background_hazard
        infected[person], onset[person] = 1 + int(min(wait, horizon)), _PENDING
    infected[first + int(rng.random() * (stop - first))] = 0
    for _ in range(first, stop):
        source, day = first, NEVER
        for person in range(first, stop):
            if onset[person] == _PENDING and infected[person] < day:
                source, day = person, infected[person]
        if day > horizon:
            infected[source] = onset[source] = NEVER
            continue
        symptomatic, onset[source] = rng.random() >= course.asymptomatic, NEVER
        if symptomatic:
            onset[source] = day + first_above(course.incubated, rng.random()) - 1
        force = scale * infectivity(
            rates, roster.age[source], roster.protected[source], symptomatic
        )
        for person in range(first, stop):
            if infected[person] > day + 1:
                dose = force * susceptibility(rates, roster.age[person], roster.protected[person])
                needed = -math.log(1 - rng.random()) / dose
                if needed < 1:
                    lag = first_above(course.generated, needed)
                    infected[person] = min(infected[person], day + lag)


@compiled
def outbreaks(
    rng: np.random.Generator,
    course: Course,
    roster: Roster,
    rates: Array,
    infected: Array,
    onset: Array,
) -> None:
    """Fill in the days (studies, people) of one outbreak in every household of each study."""
    for study in range(len(rates)):
        for home in range(len(roster.last_day)):
            outbreak(rng, course, roster, home, rates[study], infected[study], onset[study])


def new_log(course: Course, roster: Roster) -> Array:
    """Return room for the person, day and result of every test that a household can have."""
    size, window = np.diff(roster.start).max(), len(course.positivity)
    days = window + course.lead + roster.last_day.max() + 2
    return np.empty((size * (days + size * window + len(course.follow_up_tests)), 3), np.int64)


@subroutine
def _wait(rng: Any, chance: float) -> int:
    """Draw a geometric delay that starts at 0."""
    if chance <= 0:
        return NEVER
    return 0 if chance >= 1 else int(min(math.log(1 - rng.random()) / math.log1p(-chance), NEVER))


@subroutine
def _result(rng: Any, positivity: Array, lag: int) -> int:
    is_positive = 0 < lag < len(positivity) and rng.random() < positivity[lag]
    return POSITIVE if is_positive else NEGATIVE


@subroutine
def _note(log: Array, count: int, person: int, day: int, result: int) -> int:
    log[count, 0], log[count, 1], log[count, 2] = person, day, result
    return count + 1


@subroutine
def _routine_tests(
    rng: Any, course: Course, roster: Roster, home: int, infected: Array, onset: Array, log: Array
) -> int:
    """Log the tests for symptoms and for other reasons, and those that their positives prompt."""
    first, stop, earliest = roster.start[home], roster.start[home + 1], course.lead
    for person in range(first, stop):
        earliest = min(earliest, onset[person])
    count, limit, positivity = 0, earliest + roster.last_day[home], course.positivity
    for person in range(first, stop):
        if onset[person] <= limit:
            day = onset[person] + _wait(rng, course.symptom_test)
            count = _note(log, count, person, day, _result(rng, positivity, day - infected[person]))
        # Tests go on before day 0 too, or a negative one would betray when the outbreak began.
        day = _wait(rng, course.background_test) - len(positivity)
        while day <= limit:
            count = _note(log, count, person, day, _result(rng, positivity, day - infected[person]))
            day += 1 + _wait(rng, course.background_test)
    missed = course.missed[min(stop - first - 2, len(course.missed) - 1)]
    for test in range(count):
        if log[test, 2] == POSITIVE:
            for person in range(first, stop):
                if person != log[test, 0] and rng.random() >= missed:
                    day = log[test, 1] + _wait(rng, course.contact_test)
                    result = _result(rng, positivity, day - infected[person])
                    count = _note(log, count, person, day, result)
    return count


@subroutine
def _first_positives(log: Array, count: int, origin: int, end: Array, days: Array) -> None:
    for test in range(count):
        person, day = log[test, 0], log[test, 1] - origin
        if log[test, 2] == POSITIVE and day <= end[person]:
            days[person, FIRST_POSITIVE] = min(days[person, FIRST_POSITIVE], day)


@subroutine
def _through_a_test(
    rng: Any,
    course: Course,
    roster: Roster,
    home: int,
    eligible: Array,
    infected: Array,
    onset: Array,
    log: Array,
    days: Array,
    results: Array,
) -> bool:
    """Include a household through one of its eligible members who tested positive."""
    first, stop, origin = roster.start[home], roster.start[home + 1], NEVER
    count = _routine_tests(rng, course, roster, home, infected, onset, log)
    for person in range(first, stop):
        origin = min(origin, onset[person])
        for slot in range(3):
            days[person, slot] = NEVER
    for test in range(count):
        if log[test, 2] == POSITIVE:
            origin = min(origin, log[test, 1])
    if origin > course.lead:
        return False
    _first_positives(log, count, origin, roster.end, days)
    case, candidates = first, 0
    for person in range(first, stop):
        if eligible[person] and days[person, FIRST_POSITIVE] != NEVER:
            candidates += 1
            if rng.random() * candidates < 1:
                case = person
    detected = origin + days[case, FIRST_POSITIVE]
    inclusion = detected + first_above(course.delayed, rng.random())
    if not candidates or min(onset[case], detected) >= inclusion:
        return False

    for person in range(first, stop):
        for offset in course.follow_up_tests:
            result = _result(rng, course.positivity, inclusion + offset - infected[person])
            count = _note(log, count, person, inclusion + offset, result)
        day = onset[person] - origin
        onset[person] = day if day <= roster.end[person] else NEVER
    _first_positives(log, count, origin, roster.end, days)
    for test in range(count):
        person, day = log[test, 0], log[test, 1] - origin
        if log[test, 2] == POSITIVE:
            slot, kept = (
                LAST_POSITIVE,
                day > days[person, FIRST_POSITIVE] and onset[person] == NEVER,
            )
        else:
            slot, kept = LAST_NEGATIVE, day < days[person, FIRST_POSITIVE]
        is_later = days[person, slot] == NEVER or day > days[person, slot]
        if kept and is_later and day <= roster.end[person]:
            days[person, slot] = day
    for person in range(first, stop):
        for slot in range(3):
            result = NEGATIVE if slot == LAST_NEGATIVE else POSITIVE
            results[person, slot] = UNTESTED if days[person, slot] == NEVER else result
    return True


@subroutine
def _through_a_clinic(
    rng: Any,
    course: Course,
    roster: Roster,
    home: int,
    infected: Array,
    onset: Array,
    days: Array,
    results: Array,
) -> bool:
    """Include a household whose index patient falls ill, with nobody ill on an earlier day.

    The index patient is the study's own. So how much likelier a child is to be taken to a clinic
    does not matter, and is not modelled.
    """
    index, stop = roster.start[home], roster.start[home + 1]
    origin = onset[index]
    for person in range(index, stop):
        if onset[person] < origin or origin > course.lead:
            return False
    for person in range(index, stop):
        for visit in range(roster.swabs.shape[1]):
            days[person, visit] = day = roster.swabs[person, visit]
            result = _result(rng, course.positivity, origin + day - infected[person])
            results[person, visit] = UNTESTED if day == NEVER else result
        other = roster.diary[person]
        if rng.random() >= course.other_illness_at_start:
            other += 1 + _wait(rng, course.other_illness_daily)
        day = min(max(onset[person] - origin, roster.diary[person]), other)
        onset[person] = day if day <= roster.end[person] else NEVER
    onset[index] = 0
    return True


@compiled
def enrol(
    rng: np.random.Generator,
    course: Course,
    roster: Roster,
    eligible: Array,
    rates: Array,
    log: Array,
    all_infected: Array,
    all_onsets: Array,
    all_days: Array,
    all_results: Array,
) -> bool:
    """Turn the true onsets into recorded ones, and fill in the tests (studies, people, tests).

    Returns whether every household could be included.
    """
    for study in range(len(rates)):
        infected, onset = all_infected[study], all_onsets[study]
        days, results = all_days[study], all_results[study]
        for home in range(len(roster.last_day)):
            for _ in range(_MAX_OUTBREAKS):
                if roster.clinic:
                    if _through_a_clinic(rng, course, roster, home, infected, onset, days, results):
                        break
                elif _through_a_test(
                    rng, course, roster, home, eligible, infected, onset, log, days, results
                ):
                    break
                outbreak(rng, course, roster, home, rates[study], infected, onset)
            else:
                return False
    return True
