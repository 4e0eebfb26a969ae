"""The population: who is infected on which day, and when symptoms begin.

One member is infected on day 0. On each later day t, member i of a household of n is infected
with probability 1 - exp(-h), where::

    h = background + beta (n / 4)^-delta susceptibility_i sum_j infectivity_j kernel(t - day_j)

Each term of h is an independent clock, so the day on which it would first strike can be drawn at
once. Taking infections in the order of their days gives the law of a simulation day by day.
"""

import math
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import compiled, subroutine
from darkfigure.selection.transmission.course import NEVER, Course
from darkfigure.selection.transmission.rosters import Roster

__all__ = [
    "ACQUISITION",
    "TRANSMISSION",
    "first_above",
    "infectivity",
    "infectivity_column",
    "intensity",
    "outbreak",
    "outbreaks",
    "susceptibility",
    "susceptibility_column",
]

ACQUISITION, TRANSMISSION, _REFERENCE = 9, 10, 11
"""Columns of `parameters.as_rates`."""

_PENDING = -1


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
