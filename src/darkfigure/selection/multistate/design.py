"""All that the simulator needs to know of a study, and whether a network for it suits a cohort.

Weibull hazards in the parameters that are fitted and learnt, and their priors.

For a transition with central time c and standardised covariates z,

    h(t | z) = exp(level + effects . z) (t / c)^(shape - 1).

The level, log shape and effects are nearly uncorrelated in any unit of time, which a scale for
t^shape is not. Parameters have the shape (..., 3, 2 + p): a row for each transition.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import digamma, polygamma

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.selection.multistate.cohort import TRANSITIONS, Cohort, effect_names
from darkfigure.selection.multistate.schedule import STRETCH, Plan, Roster, Schedule, rounded

__all__ = ["PAPER_SCALE", "PAPER_SHAPE", "Design", "Form", "Prior"]


PAPER_SCALE, PAPER_SHAPE = 0.0002993, 16.0
_SIZE_MARGIN = 0.15
_MOST_SHIFT = 0.3


class Form(NamedTuple):
    """Each transition's central time, and each covariate's name, centre and unit."""

    central_times: list[float]
    names: list[str]
    centres: list[float]
    units: list[float]

    @classmethod
    def of(cls, cohort: Cohort) -> "Form":
        """Centre on the geometric mean time of each transition, and on the mean covariates."""
        times = [float(np.exp(each.mean())) for each in _log_event_times(cohort)]
        return cls(
            [rounded(each, each) for each in times],
            list(cohort.names),
            [rounded(*pair) for pair in zip(cohort.means, cohort.units, strict=True)],
            [rounded(unit, unit) for unit in cohort.units],
        )

    def standardise(self, covariates: Array) -> Array:
        return (covariates - np.array(self.centres)) / np.array(self.units)

    def log_accrued(self, parameters: Array, index: int, grid: Array, covariates: Array) -> Array:
        """Return one transition's log cumulative hazard from a grid's first time to each other."""
        row, central = parameters[..., index, :], self.central_times[index]
        factor = row[..., 0] + row[..., 2:] @ self.standardise(covariates) - row[..., 1]
        shape = np.exp(row[..., 1:2])
        with np.errstate(divide="ignore"):
            after_first = np.log(-np.expm1(shape * np.log(grid[0] / grid[1:])))
        return (
            factor[..., None] + np.log(central) + shape * np.log(grid[1:] / central) + after_first
        )

    def reported(self, parameters: Array) -> dict[str, Array]:
        """Return the effects in the user's units, and the logs of the shapes and rates.

        A rate is that of ``H(t) = (rate t)^shape`` when every covariate is 0.
        """
        effects: dict[str, Array] = {}
        baselines = {}
        zero, first_unit = np.zeros(len(self.names)), np.array([0.0, 1.0])
        for index, transition in enumerate(TRANSITIONS):
            row = parameters[..., index, :]
            values = np.moveaxis(row[..., 2:] / np.array(self.units), -1, 0)
            effects |= dict(zip(effect_names(transition, tuple(self.names)), values, strict=True))
            at_one = self.log_accrued(parameters, index, first_unit, zero)[..., 0]
            baselines[f"shape_{transition}"] = row[..., 1]
            baselines[f"rate_{transition}"] = at_one * np.exp(-row[..., 1])
        return effects | baselines


class Prior(NamedTuple):
    """Each transition's mean and covariance of the level and log shape. Effects are N(0, 1).

    It is normal, unless it `is_paper`: then ``h(t) = a shape t^(shape - 1)`` in days, with gamma
    priors on a and the shape, and the moments only serve the anchor.
    """

    means: list[list[float]]
    covariances: list[list[list[float]]]
    is_paper: bool = False

    @classmethod
    def of(cls, cohort: Cohort, form: Form) -> "Prior":
        """Return a wide prior on the scale of the data's times and crude rates.

        Times that span a narrow range far from 0, as ages do, need a large shape for the hazard to
        change at all. So the shape's median grows as the sd of the log event times falls.
        """
        means, covariances = [], []
        spells = cohort.spells(cohort.midpoints, cohort.ill)
        for each, logs, central in zip(
            spells, _log_event_times(cohort), form.central_times, strict=True
        ):
            shape = 1 + 0.3 / max(logs.std(), 0.01)
            exposure = np.sum((each.stop / central) ** shape - (each.start / central) ** shape)
            level = np.log((each.event.sum() + 0.5) * shape / (central * (exposure + 0.5)))
            means.append(rounded([level, np.log(shape)], 100))
            covariances.append(rounded(np.diag([1.0, 0.5 + 0.15 * np.log(shape)]) ** 2, 10))
        return cls(means, covariances)

    @classmethod
    def of_paper(cls, form: Form) -> "Prior":
        """Return the paper's prior, whose level is log a + log shape + (shape - 1) log c."""
        mean, variance = digamma(PAPER_SHAPE) - np.log(PAPER_SHAPE), polygamma(1, PAPER_SHAPE)
        covariances = []
        for log_time in np.log(form.central_times):
            both = variance + log_time / PAPER_SHAPE
            level = polygamma(1, 1) + 2 * both - variance + log_time**2 / PAPER_SHAPE
            covariances.append(rounded([[level, both], [both, variance]]))
        means = rounded([[np.log(PAPER_SCALE) + digamma(1) + mean, mean]] * 3)
        return cls(means, covariances, is_paper=True)

    def normal(self, p: int) -> tuple[Array, Array]:
        """Return the mean (d,) and the precision (d, d) of all the parameters."""
        mean, precision = np.zeros((3, 2 + p)), np.eye(3 * (2 + p))
        mean[:, :2] = self.means
        for index, covariance in enumerate(self.covariances):
            block = slice(index * (2 + p), index * (2 + p) + 2)
            precision[block, block] = np.linalg.inv(covariance)
        return mean.ravel(), precision

    def log_density(self, parameters: Array, form: Form) -> Array:
        """Return that of `draw` at parameters (..., 3, 2 + p), less a constant."""
        if not self.is_paper:
            mean, precision = self.normal(len(form.names))
            offsets = parameters.reshape(*parameters.shape[:-2], -1) - mean
            return -(offsets @ precision * offsets).sum(axis=-1) / 2
        log_shape, shape = parameters[..., 1], np.exp(parameters[..., 1])
        log_scale = parameters[..., 0] - log_shape - (shape - 1) * np.log(form.central_times)
        own = PAPER_SHAPE * (log_shape - shape) + log_scale - np.exp(log_scale) / PAPER_SCALE
        return (own - (parameters[..., 2:] ** 2).sum(axis=-1) / 2).sum(axis=-1)

    def draw(self, rng: np.random.Generator, n: int, form: Form) -> Array:
        """Return n sets of parameters."""
        drawn = rng.standard_normal((n, 3, 2 + len(form.names)))
        if self.is_paper:
            shape = rng.gamma(PAPER_SHAPE, 1 / PAPER_SHAPE, (n, 3))
            scale = rng.exponential(PAPER_SCALE, (n, 3))
            drawn[..., 0] = np.log(scale * shape) + (shape - 1) * np.log(form.central_times)
            drawn[..., 1] = np.log(shape)
        else:
            factors = np.linalg.cholesky(self.covariances)
            drawn[..., :2] = self.means + np.einsum("kab,nkb->nka", factors, drawn[..., :2])
        return drawn


def _log_event_times(cohort: Cohort) -> list[Array]:
    """Return the log times of each transition, or of all its spells' ends if it is rare."""
    found = []
    for each in cohort.spells(cohort.midpoints, cohort.ill):
        times = each.stop[each.event & (each.stop > 0)]
        for wider in (each.stop[each.stop > each.start], cohort.exit[cohort.exit > 0]):
            times = times if len(times) >= 5 else wider
        found.append(np.log(times))
    return found


_PARTS: dict[str, Any] = {"form": Form, "prior": Prior, "roster": Roster, "schedule": Schedule}


class Design(NamedTuple):
    """A study's design.

    Attributes
    ----------
    people
        The least and the most in a simulated cohort.
    roster
        Their times of entry and standardised covariates.
    """

    people: list[int]
    clock: str
    form: Form
    prior: Prior
    roster: Roster
    schedule: Schedule

    @classmethod
    def of(cls, cohort: Cohort, plan: Plan) -> "Design":
        """Return the design that a cohort's records and the user's plan imply."""
        form, margin = Form.of(cohort), round(_SIZE_MARGIN * len(cohort))
        return cls(
            [len(cohort) - margin, len(cohort) + margin],
            cohort.clock,
            form,
            Prior.of(cohort, form),
            Roster.of(np.column_stack([cohort.entry, form.standardise(cohort.covariates)])),
            Schedule.of(cohort, plan),
        )

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Design":
        """Invert `to_plain`."""
        try:
            parts = {name: kind(**plain[name]) for name, kind in _PARTS.items()}
            return cls(plain["people"], plain["clock"], **parts)
        except (KeyError, TypeError) as error:
            raise InputError(
                "The network's description of its study is damaged. Train it again."
            ) from error

    def to_plain(self) -> dict[str, Any]:
        """Return the design as JSON types."""
        return self._asdict() | {name: getattr(self, name)._asdict() for name in _PARTS}

    def misfits(self, cohort: Cohort, plan: Plan) -> list[str]:
        """List how a cohort differs from this design by more than another sample of it would."""
        found = []

        def note(what: str, trained: Any, here: Any) -> None:
            found.append(f"{what} ({_shown(trained)} in the network, {_shown(here)} here)")

        if not self.people[0] <= len(cohort) <= self.people[1]:
            note("people", "{:,} to {:,}".format(*self.people), f"{len(cohort):,}")
        if self.clock != cohort.clock:
            note("clock", self.clock, cohort.clock)
        if self.form.names != list(cohort.names):
            note("covariates", self.form.names, cohort.names)
            return found

        rows = self.roster.draw(np.random.default_rng(0), 4000)
        rows[:, 1:] = rows[:, 1:] * self.form.units + self.form.centres
        columns = zip(rows.T, [cohort.entry, *cohort.covariates.T], strict=True)
        for name, (trained, here) in zip(["entry", *cohort.names], columns, strict=True):
            slack = _MOST_SHIFT * max(trained.std(), here.std()) + 1e-6 * abs(here.mean())
            if abs(trained.mean() - here.mean()) > slack:
                note(f"mean {name}", trained.mean(), here.mean())
            elif abs(trained.std() - here.std()) > 1.5 * slack:
                note(f"sd of {name}", trained.std(), here.std())

        stored, own = self.schedule, Schedule.of(cohort, plan)
        for name, given in plan._asdict().items():
            if given is not None and getattr(stored, name) != getattr(own, name):
                note(name.replace("_", " "), getattr(stored, name), getattr(own, name))
        if plan.follow_up is None and _apart(stored.follow_up[-1], own.follow_up[-1], 1.2):
            note("follow-up", stored.follow_up[-1], own.follow_up[-1])
        if stored.assumed and own.assumed and _apart(stored.visits[0], own.visits[0], STRETCH):
            note("time between visits", stored.visits[0], own.visits[0])
        return found


def _apart(first: float, second: float, ratio: float) -> bool:
    return max(first, second) > ratio * min(first, second)


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_shown, value[:8])) + ",..." * (len(value) > 8) or "none"
    return value if isinstance(value, str) else f"{value:.4g}"
