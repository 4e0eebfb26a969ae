"""For each person, the days of infection that the records allow, as the sampler's proposals.

A state is a day with or without symptoms, or no infection. Its weight is the chance of the
person's own records. People who count as uninfected keep the states in which tests missed them.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.selection.transmission.outbreaks import FIRST_POSITIVE, LAST_NEGATIVE, LAST_POSITIVE
from darkfigure.selection.transmission.records import (
    SLIP,
    Diary,
    Records,
    Roster,
    at,
    diary_of,
    is_case,
    onset_chance,
    result_chances,
)
from darkfigure.selection.transmission.settings import NEVER, POSITIVE, UNTESTED, Course

__all__ = ["PROPOSED_A_DAY", "States", "contradicted", "states_of"]

PROPOSED_A_DAY = 0.05
"""How much less often a day of infection is proposed than an escape with the same weight."""

_NEGLIGIBLE = 1e-7
_UNPLANNED_TEST = 0.15


class States(NamedTuple):
    """Person i has the states from start[i] to start[i + 1], whose proposal sums up to 1."""

    start: Array
    day: Array
    symptomatic: Array
    cumulative: Array


def states_of(course: Course, roster: Roster, records: Records) -> States:
    """Tabulate the states of one study's people."""
    days = _days(course, roster)
    weights = _weights(course, roster, records, days)
    if not roster.clinic:
        weights *= _unrecorded_tests(course, roster, records, days)
    weights[:, :, :-1] *= PROPOSED_A_DAY
    weights[0, :, -1], weights[1, :, -1] = weights[:, :, -1].sum(axis=0), 0
    weights = weights.transpose(1, 0, 2)
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    person, symptomatic, column = np.nonzero(weights > _NEGLIGIBLE)
    start = np.searchsorted(person, np.arange(len(weights) + 1))
    running = np.append(0, weights[person, symptomatic, column].cumsum())
    below, above = running[start[person]], running[start[person + 1]]
    return States(start, days[column], symptomatic == 1, (running[1:] - below) / (above - below))


def contradicted(course: Course, roster: Roster, records: Records) -> Array:
    """Whether no day of infection fits all of a case's onset and tests."""
    days, share = _days(course, roster), 1 - course.asymptomatic
    fits = result_chances(course) > SLIP
    weights = _of_onset(course, roster, records, days, share) * _of_tests(fits, records, days)
    return is_case(roster, records) & ~(weights[:, :-1] > 0).any(axis=1)


def _days(course: Course, roster: Roster) -> Array:
    return np.append(np.arange(-course.lead, roster.last_day.max() + 1), NEVER)


def _weights(course: Course, roster: Roster, records: Records, days: Array) -> Array:
    """Return the weights (2, people, days) of infection without symptoms and with them."""
    within = days <= roster.last_day[roster.home, None]
    within[:, -1] = ~is_case(roster, records)
    tests = _of_tests(result_chances(course), records, days) * within
    shares = max(course.asymptomatic, 1e-9), 1 - course.asymptomatic
    weights = [shares[kind] * _of_onset(course, roster, records, days, kind) for kind in (0, 1)]
    return np.array(weights) * tests


def _of_onset(course: Course, roster: Roster, records: Records, days: Array, share: float) -> Array:
    diary = Diary(*(values[:, None] for values in diary_of(course, roster, records.onset)))
    return np.maximum(onset_chance(course.incubated, diary, days, share), 0)


def _of_tests(chances: Array, records: Records, days: Array) -> Array:
    lags = np.clip(records.days[..., None] - days, 0, chances.shape[1] - 1)
    return chances[records.results[..., None], lags].prod(axis=1)


def _unrecorded_tests(course: Course, roster: Roster, records: Records, days: Array) -> Array:
    """Return the chance (people, days) that the tests which a line list omits were negative.

    They are those after an asymptomatic case's last positive test, and those before the last
    negative one of a person who was never positive. The day of inclusion, which fixes the planned
    tests, is averaged over.
    """
    calendar, chances = days[:-1], np.ones((len(roster.home), len(days)))
    positive = at(course.positivity, calendar[:, None] - calendar)
    if_planned = np.log(np.maximum(1 - positive, SLIP))
    if_unplanned = np.log(np.maximum(1 - course.background_test * positive, SLIP))
    negative, first = records.days[:, LAST_NEGATIVE], records.days[:, FIRST_POSITIVE]
    last = np.where(records.results[:, LAST_POSITIVE] == POSITIVE, records.days[:, -1], first)
    before = (
        (first == NEVER)[:, None] & (calendar < negative[:, None]) & (negative != NEVER)[:, None]
    )
    after = (records.onset == NEVER)[:, None] & (calendar > last[:, None])
    omitted = (before | after) & (calendar <= roster.end[:, None])
    for low, high in pairwise(roster.start):
        own = Records(*(values[low:high] for values in records))
        planned, weights = _plans(course, own, roster.end[low:high], calendar)
        size, prompting = high - low, (calendar - 1 == first[low:high, None]).any(axis=0)
        tested = 1 - course.missed[min(size - 2, len(course.missed) - 1)]
        if_prompted = np.log(np.maximum(1 - tested * positive[prompting], SLIP))
        for person in low + np.flatnonzero(omitted[low:high].any(axis=1)):
            mask = omitted[person]
            others = mask @ if_unplanned
            if first[person] == NEVER:
                others += mask[prompting] @ if_prompted
            used = mask & planned.any(axis=0)
            chances[person, :-1] = weights @ np.exp(planned[:, used] @ if_planned[used] + others)
    return chances


def _plans(course: Course, records: Records, end: Array, calendar: Array) -> tuple[Array, Array]:
    """Return the planned tests (plans, days) for each likely day of inclusion, and its chance."""
    negative, first = records.days[:, LAST_NEGATIVE], records.days[:, FIRST_POSITIVE]
    detected = np.where(first == NEVER, records.onset, first)
    inclusion = np.arange(len(course.delayed) + detected[detected != NEVER].max())
    delays = np.diff(np.concatenate([[0], course.delayed, [1]]))
    delay = inclusion[:, None] - detected
    weights = (at(delays, delay) * (delay >= 0)).sum(axis=1)
    is_planned = np.bincount(course.follow_up_tests + 1, minlength=1)
    planned = at(np.append(is_planned, 0), calendar - inclusion[:, None] + 1) * 1.0
    # A recorded test is likelier on a planned day, and none is planned where a person had none.
    recorded = (records.days[records.results != UNTESTED][:, None] == calendar).sum(axis=0)
    untested = (calendar > np.where(negative == NEVER, -NEVER, negative)[:, None]) & (
        calendar < np.minimum(first, end + 1)[:, None]
    )
    evidence = planned @ (untested.sum(axis=0) * np.log(0.01) - recorded * np.log(_UNPLANNED_TEST))
    evidence += np.log(weights + 1e-300)
    weights = np.exp(evidence - evidence.max())
    likely = weights > 1e-3
    return planned[likely], weights[likely] / weights[likely].sum()
