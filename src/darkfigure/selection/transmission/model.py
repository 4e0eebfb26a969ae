"""The household model as the engine sees it. The variant and the scheme are its context."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.neural.model import Data, Features, Model, Values
from darkfigure.selection.transmission import anchor as naive
from darkfigure.selection.transmission.anchor import Imputed
from darkfigure.selection.transmission.design import Design
from darkfigure.selection.transmission.likelihood import Scores, score_studies
from darkfigure.selection.transmission.parameters import NAMES, SUPPORT, as_rates, draw_prior
from darkfigure.selection.transmission.records import (
    SCHEMES,
    Household,
    Records,
    Roster,
    can_enrol,
    require_sound,
)
from darkfigure.selection.transmission.settings import Course, Settings, settings_for
from darkfigure.selection.transmission.synthetic import SYNTHETIC, synthetic_households

__all__ = ["Cohort", "HouseholdModel", "recipe_for", "synthetic_cohorts"]


ROLES = 4
"""The members of a household's set: its first case, the later cases with symptoms and without,
and those who escaped. Each is the average of its people, and counts as many times."""

COLUMNS = 8

_RECIPE = 1
_PEOPLE_A_CHUNK = 50_000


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


class Cohort(NamedTuple):
    """Households, and the settings of the variant that they met."""

    settings: Settings
    households: tuple[Household, ...]

    def design(self, scheme: str) -> Design | None:
        """Return the study under a scheme, if there can be one.

        A clinic's cohort has a study for each age of index patient. Any other is included whole.
        """
        kept = tuple(each for each in self.households if can_enrol(each, scheme))
        is_clinic = len(self.households[0][0]) > 3
        possible = bool(kept) if is_clinic else kept == self.households
        return Design(self.settings, kept, scheme) if possible else None


def synthetic_cohorts() -> list[Cohort]:
    """Return the Alpha and Omicron presets."""
    return [
        Cohort(settings_for(variant, {}, clinic=False), synthetic_households(variant))
        for variant in SYNTHETIC
    ]


class HouseholdModel(Model):
    """Studies of some cohorts, each under every scheme that it allows.

    Parameters
    ----------
    only
        The (variant, selection) pairs to simulate, for checking a network on those alone.
    """

    support = SUPPORT

    def __init__(
        self, cohorts: Sequence[Cohort], only: Sequence[tuple[int, int]] | None = None
    ) -> None:
        self.cohorts = tuple(cohorts)
        self.designs = {
            (variant, selection): design
            for variant, cohort in enumerate(cohorts)
            for selection, scheme in enumerate(SCHEMES)
            if (design := cohort.design(scheme))
        }
        self._simulated = np.array(only or list(self.designs))
        self._people = max(sum(map(len, cohort.households)) for cohort in cohorts)
        self.homes = max(len(cohort.households) for cohort in cohorts)
        self.chunk = int(np.clip(_PEOPLE_A_CHUNK * len(self.designs) // self._people, 16, 512))

    @property
    def description(self) -> Mapping[str, Any]:
        return {
            "name": "selection-households",
            "recipe": _RECIPE,
            "cohorts": {
                str(variant): {"settings": cohort.settings, "households": cohort.households}
                for variant, cohort in enumerate(self.cohorts)
            },
        }

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "HouseholdModel":
        """Rebuild the model that a network was trained on."""
        if description["recipe"] != _RECIPE:
            raise InputError("This network was made by a later release. Upgrade darkfigure.")
        cohorts = []
        for cohort in description["cohorts"].values():
            households = tuple(tuple(map(tuple, each)) for each in cohort["households"])
            require_sound(households)
            settings = settings_for(None, cohort["settings"], clinic=len(households[0][0]) > 3)
            cohorts.append(Cohort(settings, households))
        return cls(cohorts)

    def context(self, rng: np.random.Generator, n: int) -> Values:
        variant, selection = self._simulated[rng.integers(len(self._simulated), size=n)].T
        return {"variant": variant, "selection": selection}

    def prior(self, rng: np.random.Generator, n: int, context: Values) -> Values:
        return draw_prior(rng, n)

    def population(self, rng: np.random.Generator, parameters: Values, context: Values) -> Any:
        rates = as_rates(parameters)
        return [design.population(rng, rates[rows]) for design, rows in self._parts(context)]

    def observe(
        self, rng: np.random.Generator, population: Any, parameters: Values, context: Values
    ) -> Data:
        rates, data = as_rates(parameters), {}
        for (design, rows), outbreaks in zip(self._parts(context), population, strict=True):
            for name, values in design.select(rng, rates[rows], outbreaks)._asdict().items():
                if name not in data:
                    shape = (len(rates), self._people, *values.shape[2:])
                    data[name] = np.zeros(shape, values.dtype)
                data[name][rows, : values.shape[1]] = values
        return data

    def anchor(self, data: Data, context: Values) -> tuple[Array, Array]:
        n, d = len(data["onset"]), len(NAMES)
        centre, factor = np.empty((n, d)), np.empty((n, d, d))
        for design, rows in self._parts(context):
            contacts = design.impute(self.records(data, design, rows)).contacts
            centre[rows], factor[rows] = naive.fit(design.course, design.roster, contacts)
        return centre, factor

    def features(
        self, data: Data, context: Values, anchor: tuple[Array, Array] | None
    ) -> Array | Features:
        assert anchor is not None
        n, parts, order = len(data["onset"]), [], []
        items = np.zeros((n, self.homes, ROLES, COLUMNS), np.float32)
        counts = np.zeros(items.shape[:-1], np.float32)
        for design, rows in self._parts(context):
            imputed = design.impute(self.records(data, design, rows))
            seen = features_of(design.course, design.roster, imputed, *(x[rows] for x in anchor))
            homes = slice(len(design.households))
            items[rows, homes], counts[rows, homes] = seen.items, seen.counts
            parts.append(np.asarray(seen.values))
            order.append(rows)
        scheme = np.eye(len(SCHEMES))[context["selection"]]
        variant = np.eye(len(self.cohorts))[context["variant"]]
        values = np.concatenate(parts)[np.argsort(np.concatenate(order))]
        return Features(items, counts, np.hstack([scheme, variant, values]))

    @staticmethod
    def records(data: Data, design: Design, rows: Array) -> Records:
        """Return some studies of one design, without their padding."""
        people, tests = len(design.roster.home), design.tests
        onset, days, results = (np.asarray(data[name])[rows, :people] for name in Records._fields)
        shapes = onset.shape[1:], days.shape[1:], results.shape[1:]
        if shapes != ((people,), *[(people, tests)] * 2) or results.min() < 0 or results.max() > 2:
            raise InputError(
                "These are not records of the network's households. To check it on a study's "
                "file, run darkfigure selection households with --check."
            )
        return Records(onset.astype(np.int16), days.astype(np.int16), results.astype(np.int8))

    def _parts(self, context: Values) -> Iterator[tuple[Design, Array]]:
        pairs = np.column_stack([context["variant"], context["selection"]])
        for pair in np.unique(pairs, axis=0):
            if tuple(pair) not in self.designs:
                raise InputError(
                    f"The network knows the (variant, selection) pairs {list(self.designs)}, but "
                    f"was given {tuple(pair.tolist())}."
                )
            yield self.designs[tuple(pair)], np.flatnonzero((pairs == pair).all(axis=1))


def recipe_for(model: HouseholdModel) -> dict[str, Any]:
    """Return the keywords for `neural.train`. A larger study has fewer simulations an epoch."""
    simulations = 128 * int(np.clip(4096 // model.homes, 4, 32))
    return {
        "head": "flow-matching",
        "summary": "nested-sets",
        "set_width": 8,
        "epochs": 70,
        "simulations": simulations,
        "batch_size": 128 if simulations == 4096 else 64,
        "passes": 3,
    }
