"""A cohort's checked records, and the spells at risk of each transition."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array

__all__ = [
    "TITLES",
    "TRANSITIONS",
    "Cohort",
    "Spells",
    "all_effect_names",
    "effect_names",
]

TITLES = {"01": "healthy to ill", "02": "healthy to dead", "12": "ill to dead"}
TRANSITIONS = tuple(TITLES)


class Spells(NamedTuple):
    """Times at risk (start, stop], and whether each ends in the transition."""

    start: Array
    stop: Array
    event: Array


@dataclass(frozen=True, eq=False)
class Cohort:
    """One row a person, on the time scale of the analysis, in an order that the values fix.

    Attributes
    ----------
    entry, last_healthy, diagnosis, exit
        In this order. `diagnosis` is the exit for someone who has none.
    covariates, names
        (people, p) in the user's units, with an indicator for each level but the first.
    clock
        Whether the hazard of death runs on after onset (forward), or starts again (reset).
    """

    entry: Array
    last_healthy: Array
    diagnosis: Array
    exit: Array
    ill: Array
    dead: Array
    covariates: Array
    names: tuple[str, ...]
    clock: str

    def __len__(self) -> int:
        return len(self.exit)

    @property
    def means(self) -> Array:
        return self.covariates.mean(axis=0)

    @property
    def units(self) -> Array:
        """A typical difference in each covariate: between its two values, or else its sd."""
        return np.array(
            [
                np.ptp(each) if len(np.unique(each)) == 2 else each.std()
                for each in self.covariates.T
            ]
        )

    @property
    def standardised(self) -> Array:
        return (self.covariates - self.means) / self.units

    @property
    def midpoints(self) -> Array:
        """Halfway to the diagnosis from the last healthy visit, or the exit if there is none."""
        return np.where(self.ill, (self.last_healthy + self.diagnosis) / 2, self.exit)

    @property
    def events(self) -> dict[str, int]:
        """The transitions that the records show, taking the undiagnosed for healthy."""
        seen = (self.ill, self.dead & ~self.ill, self.dead & self.ill)
        return {name: int(each.sum()) for name, each in zip(TRANSITIONS, seen, strict=True)}

    @property
    def spans(self) -> list[tuple[float, float]]:
        """The first and last time at which anyone may be at risk of each transition."""
        whole = float(self.entry.min()), float(self.exit.max())
        longest = float((self.exit - self.last_healthy).max())
        return [whole, whole, (0.0, longest) if self.clock == "reset" and longest else whole]

    def spells(self, onset: Array, ill: Array, person: Array | None = None) -> list[Spells]:
        """Return each transition's spells, if these people left health at these times.

        For someone who is not `ill`, `onset` must be the exit.
        """
        rows = slice(None) if person is None else person
        entry, end, dead = self.entry[rows], self.exit[rows], self.dead[rows]
        origin = onset if self.clock == "reset" else 0
        return [
            Spells(entry, onset, ill),
            Spells(entry, onset, dead & ~ill),
            Spells(onset - origin, end - origin, dead & ill),
        ]


def effect_names(transition: str, covariates: tuple[str, ...]) -> list[str]:
    """Return the names of a transition's log hazard ratios."""
    return [f"beta_{transition}.{name}" for name in covariates]


def all_effect_names(covariates: tuple[str, ...]) -> list[str]:
    """Return the names of every log hazard ratio, transition by transition."""
    return [name for each in TRANSITIONS for name in effect_names(each, covariates)]
