"""The network's anchor: a fit that imputes the days of infection and ignores the selection.

Each case's day of infection is taken as normal, with the moments that its own onset and tests
give. The kernel is smoothed by the uncertainty of each pair's gap, and a few Newton steps climb
the chain-binomial likelihood times the prior. Stored networks depend on these numerics.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from darkfigure.arrays import Array
from darkfigure.inference.compiling import compiled
from darkfigure.selection.transmission.likelihood import Contacts, Scores, score_studies
from darkfigure.selection.transmission.parameters import PRIOR_PRECISION
from darkfigure.selection.transmission.records import (
    Diary,
    Records,
    Roster,
    diary_of,
    first_positive,
    is_case,
    onset_chance,
    result_chances,
)
from darkfigure.selection.transmission.settings import NEVER, Course

__all__ = ["Imputed", "fit", "impute", "precision_of", "smoothed_kernel"]

_NEWTON_STEPS = 4
_STEPS_A_DAY = 2
_SPREADS = 24


class Imputed(NamedTuple):
    """The contacts, and for each person: a case or not, the imputed day, the chance to be first."""

    contacts: Contacts
    case: Array
    day: Array
    first: Array


def smoothed_kernel(course: Course) -> Array:
    """Return (sd, gap, 3): the kernel, its sum before, and the chance that the gap is negative."""
    reach = len(course.kernel) + _SPREADS
    sd = (np.arange(_SPREADS)[:, None, None] + 0.5) / _STEPS_A_DAY
    gap = np.arange(-reach * _STEPS_A_DAY, reach * _STEPS_A_DAY + 1)[:, None] / _STEPS_A_DAY
    beyond = gap - np.arange(len(course.kernel))
    reached, passed = ndtr((beyond + 0.5) / sd), ndtr((beyond - 0.5) / sd)
    tables = (reached - passed) @ course.kernel, passed @ course.kernel, ndtr(-gap / sd)[..., 0]
    return np.stack(tables, axis=-1)


def impute(course: Course, roster: Roster, smoothed: Array, records: Records) -> Imputed:
    """Impute the days of infection of n studies."""
    case, positive = is_case(roster, records), first_positive(records)
    contacts = Contacts.empty(len(case), roster)
    contacts.symptomatic[:] = case & (records.onset != NEVER)
    if roster.clinic:
        latest = np.where(positive == NEVER, records.onset, positive)
        watched = np.where(roster.swabs == NEVER, -NEVER, roster.swabs).max(axis=1) - 1
    else:
        latest, watched = np.minimum(records.onset, positive), roster.end
    imputed = Imputed(contacts, case, np.zeros(case.shape), np.zeros(case.shape))
    diary, variance = diary_of(course, roster, records.onset), np.zeros(case.shape)
    latest = np.where(case, latest, NEVER).astype(np.int64)
    _moments(course, result_chances(course), records, diary, latest, imputed.day, variance)
    clustering = 2 * float(course.kernel @ np.arange(len(course.kernel))) ** 2
    _pair(roster.start, smoothed, clustering, watched, variance, imputed)
    return imputed


@compiled
def _moments(
    course: Course,
    chances: Array,
    records: Records,
    diary: Diary,
    latest: Array,
    mean: Array,
    variance: Array,
) -> None:
    reach = max(len(course.incubated), len(course.positivity)) - 1
    for study in range(len(latest)):
        for person in range(latest.shape[1]):
            here = study, person
            if latest[here] == NEVER:
                continue
            own = diary[0][here], diary[1][here], diary[2][here], diary[3][here]
            total = linear = square = 0.0
            for back in range(reach):
                day = latest[here] - back
                weight = onset_chance(course.incubated, own, day, 1 - course.asymptomatic) + 1e-12
                for test in range(records.days.shape[2]):
                    lag = min(max(records.days[study, person, test] - day, 0), chances.shape[1] - 1)
                    weight *= chances[records.results[study, person, test], lag]
                total += weight
                linear += weight * back
                square += weight * back * back
            mean[here] = latest[here] - linear / total
            variance[here] = square / total - (linear / total) ** 2 + 1 / 12


@compiled
def _pair(
    start: Array,
    smoothed: Array,
    clustering: float,
    watched: Array,
    variances: Array,
    imputed: Imputed,
) -> None:
    middle, contacts = smoothed.shape[1] // 2, imputed.contacts
    own_day = np.empty(contacts.hit.shape[2])
    for study in range(len(variances)):
        case, day, first = imputed.case[study], imputed.day[study], imputed.first[study]
        variance = variances[study]
        for home in range(len(start) - 1):
            low, high = start[home], start[home + 1]
            for i in range(low, high):
                own_day[i - low] = day[i]
            # Cases cluster in time, so a vague day is drawn towards those of the others.
            for i in range(low, high):
                pull = weights = 0.0
                for j in range(low, high):
                    if case[i] and case[j] and i != j:
                        gap = own_day[j - low] - own_day[i - low]
                        weight = 1 / (clustering + variance[j] + gap * gap / 4)
                        pull, weights = pull + weight * gap, weights + weight
                day[i] += pull * variance[i] / (1 + weights * variance[i])
            total = 0.0
            for i in range(low, high):
                first[i] = 1.0 if case[i] else 0.0
                for j in range(low, high):
                    if case[j] and i != j:
                        gap = (day[i] if case[i] else watched[i]) - day[j]
                        place = min(max(middle + round(gap * _STEPS_A_DAY), 0), 2 * middle)
                        sd = math.sqrt(variance[i] + variance[j])
                        spread = min(int(sd * _STEPS_A_DAY), _SPREADS - 1)
                        contacts.hit[study, i, j - low] = smoothed[spread, place, 0]
                        contacts.escaped[study, i, j - low] = smoothed[spread, place, 1]
                        first[i] *= smoothed[spread, place, 2]
                total += first[i]
            for i in range(low, high):
                first[i] /= total + 1e-300
                contacts.event[study, i] = 1 - first[i] if case[i] else 0.0


def precision_of(scores: Scores) -> Array:
    """Return the information with the prior's, (studies, 11, 11)."""
    return scores.information[:, :11, :11] + np.diag(PRIOR_PRECISION)


def fit(course: Course, roster: Roster, contacts: Contacts) -> tuple[Array, Array]:
    """Return the centres (n, 11) on the working scale, and their Cholesky factors."""
    n = len(contacts.event)
    working, scores = np.zeros((n, 11)), Scores.empty(n, roster)
    exposure = contacts.escaped.reshape(n, -1).sum(axis=1)
    working[:, 0] = np.log((contacts.event.sum(axis=1) + 2) / (exposure + 2))
    for _ in range(_NEWTON_STEPS):
        score_studies(working, course.background_hazard, roster, contacts, scores)
        gradient = scores.gradient[:, :11]
        # The outer products miss the curvature where there are fewer events than expected.
        curvature = precision_of(scores) + np.maximum(-gradient, 0)[:, None] * np.eye(11)
        step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
        working += step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
    return working, np.linalg.cholesky(np.linalg.inv(precision_of(scores)))
