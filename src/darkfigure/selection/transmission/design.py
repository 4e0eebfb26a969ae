"""One study's design, and the two steps that simulate it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.selection.transmission.anchor import Imputed, impute, smoothed_kernel
from darkfigure.selection.transmission.outbreaks import enrol, new_log, outbreaks
from darkfigure.selection.transmission.records import (
    Household,
    Records,
    Roster,
    is_eligible,
    roster_of,
)
from darkfigure.selection.transmission.settings import NEVER, UNTESTED, Course, Settings, course_of

__all__ = ["Design"]


@dataclass(frozen=True)
class Design:
    """The settings, the households that entered, and the scheme by which they did."""

    settings: Settings
    households: tuple[Household, ...]
    scheme: str

    @cached_property
    def course(self) -> Course:
        return course_of(self.settings)

    @cached_property
    def roster(self) -> Roster:
        return roster_of(self.households)

    @property
    def tests(self) -> int:
        """The number of tests in each person's records."""
        return self.roster.swabs.shape[1] if self.roster.clinic else 3

    @cached_property
    def _smoothed(self) -> Array:
        return smoothed_kernel(self.course)

    def population(self, rng: np.random.Generator, rates: Array) -> tuple[Array, Array]:
        """Return the days of infection and onset (n, people) of outbreaks, included or not."""
        infected, onset = np.empty((2, len(rates), len(self.roster.home)), np.int64)
        outbreaks(rng, self.course, self.roster, rates, infected, onset)
        return infected, onset

    def select(
        self, rng: np.random.Generator, rates: Array, population: tuple[Array, Array]
    ) -> Records:
        """Test people and include households. One that is left out is replaced by its like."""
        return self._included(rng, rates, population)[1]

    def first_infected(self, rng: np.random.Generator, rates: Array) -> Array:
        """Return the age group of each included household's first infection (n, households)."""
        infected, roster = self._included(rng, rates, self.population(rng, rates))[0], self.roster
        earliest = np.minimum.reduceat(infected, roster.start[:-1], axis=1)
        ages = np.where(infected == earliest[:, roster.home], roster.age, -1)
        return np.maximum.reduceat(ages, roster.start[:-1], axis=1)

    def _included(
        self, rng: np.random.Generator, rates: Array, population: tuple[Array, Array]
    ) -> tuple[Array, Records]:
        """Return the true days of infection in the included households, and their records."""
        course, roster = self.course, self.roster
        infected, onset = (days.copy() for days in population)
        shape = (*onset.shape, self.tests)
        days, results = np.full(shape, NEVER, np.int16), np.full(shape, UNTESTED, np.int8)
        eligible, log = is_eligible(roster.age, self.scheme), new_log(course, roster)
        if not enrol(rng, course, roster, eligible, rates, log, infected, onset, days, results):
            raise InputError(
                "With these settings some household is almost never included, as nobody in it "
                "tests positive in time. Check positivity, the chances of a test and the "
                "households' last days."
            )
        return infected, Records(onset.astype(np.int16), days, results)

    def simulate(self, rng: np.random.Generator, rates: Array) -> Records:
        """Return the records of one study for each row of rates."""
        return self.select(rng, rates, self.population(rng, rates))

    def impute(self, records: Records) -> Imputed:
        """Impute the days of infection in n studies of this design."""
        return impute(self.course, self.roster, self._smoothed, records)
