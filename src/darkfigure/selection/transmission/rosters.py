"""Who lives with whom and how long each is followed: a study, without its outcomes."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.selection.transmission.course import NEVER

__all__ = [
    "AGE_GROUPS",
    "AGE_LIMITS",
    "MAX_DAYS",
    "MAX_SIZE",
    "SCHEMES",
    "SYNTHETIC",
    "Household",
    "Roster",
    "can_enrol",
    "is_eligible",
    "require_sound",
    "roster_of",
    "synthetic_households",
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


class _Aggregates(NamedTuple):
    by_size: tuple[int, ...]
    by_age: tuple[int, int, int, int]
    protected: tuple[int, int, int]
    follow_up: tuple[int, int, int]


SYNTHETIC = {
    "alpha": _Aggregates((5, 17, 66, 31, 8, 1), (61, 124, 108, 242), (5, 17, 81), (6, 59, 122)),
    "omicron": _Aggregates((1, 11, 22, 14, 3, 1, 2), (60, 49, 19, 106), (6, 11, 119), (9, 56, 73)),
}
"""PedCovid's households by size from 2, people by age group, protected infants, children and
others, and least, median and most days of follow-up."""


def synthetic_households(variant: str) -> tuple[Household, ...]:
    """Invent households with PedCovid's totals. Each has an adult and someone under 18."""
    by_size, by_age, protected, (least, median, most) = SYNTHETIC[variant]
    sizes = _mixed(np.repeat(np.arange(len(by_size)) + 2, by_size))
    adults = np.ones(len(sizes), int)
    adults[np.flatnonzero(sizes > 2)[: by_age[3] - len(sizes)]] = 2
    ages = np.repeat(np.arange(4), by_age)
    flags = np.concatenate(
        [
            _mixed(np.arange(count) < share)
            for count, share in zip(np.bincount(np.minimum(ages, 2)), protected, strict=True)
        ]
    )
    people = np.column_stack([ages, flags])
    young, grown = iter(_mixed(people[ages < 3]).tolist()), iter(people[ages == 3].tolist())
    # The cube keeps most households near the median, since the study planned one length for all.
    spread = np.linspace(-1, 1, len(sizes)) ** 3
    ends = np.rint(median + spread * np.where(spread < 0, median - least, most - median))
    households = (
        sorted((*next(grown if place < count else young), int(end)) for place in range(size))
        for size, count, end in zip(sizes, adults, ends, strict=True)
    )
    return tuple(sorted(map(tuple, households)))


def _mixed(values: Array) -> Array:
    """Shuffle by a fixed rule, which no release of a random generator can change."""
    return values[np.argsort([pow(5, 1000 + place, 10_007) for place in range(len(values))])]
