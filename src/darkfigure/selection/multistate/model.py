"""The simulator of an illness-death study, and what its network sees."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.inference.compiling import compiled, in_blocks
from darkfigure.neural.model import Data, Features, Model, Values
from darkfigure.selection.multistate.anchor import (
    DEAD,
    ENTRY,
    HEALTHY,
    ILL,
    rough_posterior,
    summarise,
)
from darkfigure.selection.multistate.cohort import TRANSITIONS, Cohort, effect_names
from darkfigure.selection.multistate.design import Design
from darkfigure.selection.multistate.schedule import STRETCH, Schedule
from darkfigure.selection.multistate.weibull import likelihood_of

__all__ = ["NAME", "IllnessDeath"]


_MOST_MISSED = 0.25

NAME = "illness-death"

_RECIPE = 1
_PEOPLE_A_CHUNK = 300_000
_LEAST_SEEN_HEALTHY = 0.05
_NODES = 80


def examine(
    rng: np.random.Generator, schedule: Schedule, onset: Array, death: Array, end: Array
) -> tuple[Array, Array]:
    """Return the last healthy visit, and the visit that found the illness or else infinity.

    All are times since entry (studies, people). Visits do not depend on anyone's health, so mixing
    schedules leaves each data set's posterior as it is, and teaches a network to rely on none.
    """
    n = len(onset)
    stretch, dropout, missed = np.ones(n), np.full(n, schedule.dropout), np.zeros(n)
    if schedule.assumed:
        stretch = STRETCH ** rng.uniform(-1, 1, n)
        dropout = dropout * rng.uniform(0.5, 1.5, n)
        missed = rng.uniform(0, _MOST_MISSED, n)
    planned, spread = np.outer(stretch, schedule.visits), np.array(schedule.visit_sd, float)
    chances = np.column_stack([dropout, missed, np.full(n, schedule.closing)])
    healthy, found = np.zeros_like(onset), np.full_like(onset, np.inf)

    def work(own: np.random.Generator, rows: slice) -> None:
        histories = onset[rows], death[rows], end[rows]
        _examine(own, planned[rows], spread, chances[rows], *histories, healthy[rows], found[rows])

    in_blocks(rng, n, work, block=32)
    return healthy, found


@compiled
def _examine(
    rng: np.random.Generator,
    planned: Array,
    spread: Array,
    chances: Array,
    onset: Array,
    death: Array,
    end: Array,
    healthy: Array,
    found: Array,
) -> None:
    for study in range(onset.shape[0]):
        dropout, missed, closing = chances[study, 0], chances[study, 1], chances[study, 2]
        for person in range(onset.shape[1]):
            last = end[study, person]
            for visit in range(len(spread) + 1):
                is_closing = visit == len(spread) or planned[study, visit] > last
                chance = rng.random()
                if is_closing:
                    time, attends = last, chance < closing
                elif chance < dropout:
                    break
                else:
                    time = min(planned[study, visit] + spread[visit] * rng.standard_normal(), last)
                    attends = chance >= dropout + (1 - dropout) * missed
                if attends and time < death[study, person]:
                    if time < onset[study, person]:
                        healthy[study, person] = max(healthy[study, person], time)
                    else:
                        found[study, person] = min(found[study, person], time)
                if is_closing:
                    break


class IllnessDeath(Model):
    """Weibull histories, seen at visits or in full.

    Parameters
    ----------
    aware
        Whether the anchor and features allow for the censoring. If not, they take a diagnosis for
        the onset and never see the last healthy visit.
    censored
        Whether illness is seen only at visits. By default, if the network is `aware`.
    """

    def __init__(self, design: Design, *, aware: bool = True, censored: bool | None = None) -> None:
        self.design, self.aware = design, aware
        self.censored = aware if censored is None else censored
        self.chunk = max(_PEOPLE_A_CHUNK // design.people[1], 4)
        self._names = [
            name
            for each in TRANSITIONS
            for name in (
                f"log_hazard_{each}",
                f"log_shape_{each}",
                *effect_names(each, tuple(design.form.names)),
            )
        ]
        self._units = np.tile([1.0, 1.0, *design.form.units], 3)

    @property
    def description(self) -> Mapping[str, Any]:
        own = {"name": NAME, "recipe": _RECIPE, "aware": self.aware, "censored": self.censored}
        return own | self.design.to_plain()

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "IllnessDeath":
        """Rebuild the model that a network was trained on."""
        if description.get("recipe") != _RECIPE:
            raise InputError(
                f"This network has recipe {description.get('recipe')}, and this version knows "
                f"{_RECIPE}. Upgrade darkfigure, or train the network again."
            )
        flags = {name: bool(description.get(name)) for name in ("aware", "censored")}
        return cls(Design.from_plain(description), **flags)

    def named(self, parameters: Array) -> dict[str, Array]:
        """Turn parameters (..., 3, 2 + p) into targets, with effects in the user's units."""
        flat = parameters.reshape(*parameters.shape[:-2], -1) / self._units
        return dict(zip(self._names, np.moveaxis(flat, -1, 0), strict=True))

    def stacked(self, targets: Values) -> Array:
        """Invert `named`."""
        flat = np.stack([targets[name] for name in self._names], axis=-1) * self._units
        return flat.reshape(*flat.shape[:-1], 3, -1)

    def data_of(self, cohort: Cohort) -> dict[str, Array]:
        """Return a cohort as `observe` gives one."""
        times = cohort.entry, cohort.last_healthy, cohort.diagnosis, cohort.exit
        covariates = self.design.form.standardise(cohort.covariates)
        records = np.column_stack([*times, cohort.ill, cohort.dead, covariates])
        return {"records": records, "size": np.array(len(cohort))}

    def cohort_of(self, records: Array) -> Cohort:
        """Invert `data_of`, for the records (people, 6 + p) of one cohort."""
        form, (entry, healthy, diagnosis, leaves) = self.design.form, records[:, :ILL].T
        covariates = records[:, DEAD + 1 :] * np.array(form.units) + np.array(form.centres)
        ill, dead = records[:, ILL] > 0, records[:, DEAD] > 0
        names, clock = tuple(form.names), self.design.clock
        return Cohort(entry, healthy, diagnosis, leaves, ill, dead, covariates, names, clock)

    def prior(self, rng: np.random.Generator, n: int, context: Values) -> Values:
        return self.named(self.design.prior.draw(rng, n, self.design.form))

    def population(self, rng: np.random.Generator, parameters: Values, context: Values) -> Values:
        """Draw people who are healthy at entry, and their times from then to onset and death."""
        laws, most = self.stacked(parameters), self.design.people[1]
        pool = self.design.roster.draw(rng, 8 * most)
        people = pool.take(rng.integers(len(pool), size=(len(laws), most)), axis=0)
        entry, covariates = people[..., 0], people[..., 1:]

        def next_time(index: int, start: Array | float) -> Array:
            """Solve H(time) = H(start) + an exponential variable."""
            law, central = laws[:, index], self.design.form.central_times[index]
            shape = np.exp(law[:, 1:2])
            risk = law[:, :1] + (covariates @ law[:, 2:, None])[..., 0]
            wait = rng.standard_exponential(entry.shape) * np.exp(-risk) * (shape / central)
            with np.errstate(over="ignore"):
                return central * ((start / central) ** shape + wait) ** (1 / shape)

        onset, direct = next_time(0, entry), next_time(1, entry)
        is_reset = self.design.clock == "reset"
        later = onset + next_time(2, 0.0) if is_reset else np.maximum(next_time(2, onset), onset)
        falls_ill = onset < direct
        return {
            "entry": entry,
            "covariates": covariates,
            "onset": np.maximum(np.where(falls_ill, onset, np.inf) - entry, 0),
            "death": np.maximum(np.where(falls_ill, later, direct) - entry, 0),
        }

    def observe(
        self, rng: np.random.Generator, population: Values, parameters: Values, context: Values
    ) -> Data:
        """Return ``records`` (n, people, 6 + p), of which the first ``size`` (n,) count."""
        entry, onset, death = (population[name] for name in ("entry", "onset", "death"))
        quantiles = self.design.schedule.follow_up
        end = np.interp(rng.random(entry.shape), np.linspace(0, 1, len(quantiles)), quantiles)
        size = rng.integers(self.design.people[0], self.design.people[1] + 1, len(entry))
        leaves = np.minimum(death, end)
        if self.censored:
            healthy, found = examine(rng, self.design.schedule, onset, death, end)
        else:
            healthy, found = np.minimum(onset, leaves), onset
        times = [entry + each for each in (0, healthy, np.minimum(found, leaves), leaves)]
        columns = [*times, found <= leaves, death <= end, population["covariates"]]
        return {"records": np.dstack(columns), "size": size}

    def keep(self, data: Data, context: Values) -> Array:
        """Drop cohorts that are almost all ill or dead by their first visit, which no study has."""
        records, size = data["records"], data["size"]
        seen = records[..., HEALTHY] > records[..., ENTRY]
        seen &= np.arange(seen.shape[1]) < size[:, None]
        return (seen.sum(axis=1) >= _LEAST_SEEN_HEALTHY * size).astype(float)

    def anchor(self, data: Data, context: Values) -> tuple[Array, Array]:
        centre, covariance = rough_posterior(
            self.design, data["records"], data["size"], aware=self.aware
        )
        return centre / self._units, np.linalg.cholesky(covariance) / self._units[:, None]

    def features(self, data: Data, context: Values, anchor: tuple[Array, Array] | None) -> Features:
        assert anchor is not None
        return summarise(self.design, data["records"], data["size"], *anchor, aware=self.aware)

    def has_likelihood(self, data: Data, context: Values) -> bool:
        return self.censored

    def log_posterior(self, targets: Values, data: Data, context: Values) -> Array:
        """Integrate over each unseen onset. The visits' own chances depend on no parameter."""
        form, parameters = self.design.form, self.stacked(targets)
        density = self.design.prior.log_density(parameters, form)
        for row, (records, size) in enumerate(zip(data["records"], data["size"], strict=True)):
            likelihood = likelihood_of(self.cohort_of(records[:size]), form, _NODES)
            density[row] += [likelihood(point.ravel()).value for point in parameters[row]]
        return density
