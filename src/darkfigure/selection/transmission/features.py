"""What the network sees of a study. Stored networks depend on these numerics."""

import numpy as np
from scipy.sparse import csr_array

from darkfigure.arrays import Array
from darkfigure.neural.model import Features
from darkfigure.selection.transmission.course import Course
from darkfigure.selection.transmission.likelihood import Scores, score_studies
from darkfigure.selection.transmission.naive import Imputed
from darkfigure.selection.transmission.rosters import Roster

__all__ = ["COLUMNS", "ROLES", "features_of"]

ROLES = 4
"""The members of a household's set: its first case, the later cases with symptoms and without,
and those who escaped. Each is the average of its people, and counts as many times."""

COLUMNS = 8


def features_of(
    course: Course, roster: Roster, imputed: Imputed, centre: Array, factor: Array
) -> Features:
    """Return the nested sets of n studies, and their counts, exposures and scores by class."""
    contacts, case, day, first = imputed
    scores = Scores.empty(len(case), roster)
    score_studies(centre, course.background_hazard, roster, contacts, scores)
    people = len(roster.home)
    members = csr_array((np.ones(people), (np.arange(people), roster.home)))
    began = ((first * day) @ members)[:, roster.home]
    generation = course.kernel @ np.arange(len(course.kernel))
    # Promptness falls with the time since the household's first infection, as a late case says
    # little about transmission.
    prompt = contacts.event * np.exp(-np.maximum(day - began, 0) / generation)
    sd = np.linalg.norm(factor, axis=2)
    values = [
        centre,
        np.log(sd),
        np.arcsinh(scores.gradient[:, :11] * sd),
        *_by_target(roster, imputed, scores, prompt),
        *_by_source(roster, imputed, scores, prompt, members),
    ]
    return Features(*_sets(roster, imputed, scores, prompt), np.hstack(values))


def _classes(roster: Roster) -> Array:
    size, ages = np.diff(roster.start)[roster.home], [roster.age == age for age in range(4)]
    sizes = [size < 4, size == 4, size > 4]
    return np.column_stack([*ages, roster.protected == 1, roster.protected == 0, *sizes]) * 1.0


def _log_ratio(above: Array, below: Array) -> Array:
    return np.log((above + 1) / (below + 1))


def _by_target(roster: Roster, imputed: Imputed, scores: Scores, prompt: Array) -> list[Array]:
    classes, contacts = _classes(roster), imputed.contacts
    events, expected = contacts.event @ classes, scores.expected @ classes
    escapes = ~imputed.case @ classes
    return [
        _log_ratio(events, escapes),
        _log_ratio(imputed.first @ classes, events + escapes),
        _log_ratio(prompt @ classes, events),
        np.log1p(expected),
        scores.as_target @ classes / np.sqrt(1 + expected),
    ]


def _by_source(
    roster: Roster, imputed: Imputed, scores: Scores, prompt: Array, members: csr_array
) -> list[Array]:
    """Describe what followed in the households where each class of case came first."""
    classes, contacts = _classes(roster)[:, :5], imputed.contacts
    events, escapes, promptness = (
        (each @ members)[:, roster.home] for each in (contacts.event, 1.0 - imputed.case, prompt)
    )
    columns = []
    for kind in (contacts.symptomatic, imputed.case & ~contacts.symptomatic):
        first, cases = imputed.first * kind, kind @ classes
        caused = first * events @ classes
        columns += [
            np.log1p(cases),
            _log_ratio(first @ classes, cases),
            _log_ratio(caused, first * escapes @ classes),
            _log_ratio(first * promptness @ classes, caused),
            first * scores.as_source @ classes / np.sqrt(1 + cases),
        ]
    alone, all_infected = imputed.first * (events < 0.5), imputed.first * (escapes < 0.5)
    sizes = _classes(roster)[:, 6:]
    return [*columns, np.log1p(alone @ sizes), np.log1p(all_infected @ sizes)]


def _sets(roster: Roster, imputed: Imputed, scores: Scores, prompt: Array) -> tuple[Array, Array]:
    (n, people), homes = imputed.case.shape, len(roster.last_day)
    likeliest = np.maximum.reduceat(imputed.first, roster.start[:-1], axis=1)[:, roster.home]
    symptomatic = imputed.contacts.symptomatic
    role = np.where(imputed.first >= likeliest - 1e-9, 0, 3 - imputed.case - symptomatic)
    slots = (np.arange(n)[:, None] * homes + roster.home) * ROLES + role
    columns = np.empty((n, people, COLUMNS), np.float32)
    columns[..., :3] = np.column_stack([roster.age == 0, roster.age == 1, roster.protected])
    columns[..., 3] = np.where(symptomatic, 1, -1 * imputed.case)
    columns[..., 4] = imputed.first
    columns[..., 5] = prompt
    columns[..., 6] = scores.as_target
    columns[..., 7] = scores.as_source
    counts = np.bincount(slots.ravel(), minlength=n * homes * ROLES).astype(np.float32)
    layout = 1 / counts[slots.ravel()], slots.ravel(), np.arange(n * people + 1)
    averaging = csr_array(layout, shape=(n * people, len(counts))).T
    items = averaging @ np.clip(columns, -4, 4, out=columns).reshape(-1, COLUMNS)
    return items.reshape(n, homes, ROLES, COLUMNS), counts.reshape(n, homes, ROLES)
