"""All that the simulator needs to know of a study, and whether a network for it suits a cohort."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from darkfigure.errors import InputError
from darkfigure.selection.multistate.cohort import Cohort
from darkfigure.selection.multistate.roster import Roster
from darkfigure.selection.multistate.schedule import STRETCH, Plan, Schedule
from darkfigure.selection.multistate.weibull_form import Form, Prior

__all__ = ["Design"]

_PARTS: dict[str, Any] = {"form": Form, "prior": Prior, "roster": Roster, "schedule": Schedule}
_SIZE_MARGIN = 0.15
_MOST_SHIFT = 0.3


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
