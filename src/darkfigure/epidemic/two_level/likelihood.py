"""The likelihood of households that meet one pressure from outside, however they were enrolled.

Each member who is not an index case escapes the community with the chance q = exp(-pressure), and
the epidemic in the household then runs its course (Longini and Koopman 1982; Addy, Longini and
Haber 1991). Households that were kept because they had a case are conditioned on having one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.recursion import log_ways, spread_in_households

__all__ = ["Groups", "Likelihood", "Study"]

_LEAST_CHANCE = 1e-300
# Products of smaller powers would be subnormal numbers, on which a processor is very slow.
_LOG_LEAST_POWER = -170.0


class Groups(NamedTuple):
    """Households by size (g,) and index cases (g,), with those of j cases at `counts[:, j]`."""

    sizes: Array
    index_cases: Array
    counts: Array

    @classmethod
    def of_cells(cls, sizes: Array, index_cases: Array, cases: Array, counts: Array) -> "Groups":
        """Add up rows of households, in any order."""
        keys, places = np.unique(np.column_stack([sizes, index_cases]), axis=0, return_inverse=True)
        table = np.zeros((len(keys), sizes.max() + 1), np.int64)
        np.add.at(table, (places.ravel(), cases), counts)
        return cls(keys[:, 0], keys[:, 1], table)

    @classmethod
    def of_table(cls, table: Array) -> "Groups":
        """Read a table with the households of size k and j cases at [k - 1, j]."""
        rows, cases = np.nonzero(table)
        return cls.of_cells(rows + 1, np.zeros_like(rows), cases, table[rows, cases])

    def cells(self) -> Array:
        """Return the sizes, index cases, cases and households (4, cells) that occur."""
        rows, cases = np.nonzero(self.counts)
        return np.array([self.sizes[rows], self.index_cases[rows], cases, self.counts[rows, cases]])

    def table(self) -> Array:
        """Return the households of size k with j cases at [k - 1, j]."""
        table = np.zeros((self.sizes.max(), self.counts.shape[1]), np.int64)
        np.add.at(table, self.sizes - 1, self.counts)
        return table


@dataclass(frozen=True)
class Likelihood:
    """The product of the households' chances, without the multinomial coefficient."""

    groups: Groups
    variance: float
    needs_a_case: bool = False

    def __call__(self, pressure: float, rate: float) -> float:
        return float(self.given(np.array([rate]))(np.array([[pressure]]))[0, 0])

    def given(self, rates: Array, *, first_case: bool = False) -> Callable[[Array], Array]:
        """Return the log likelihood as a function of pressures (r, n), at local rates (r,).

        With `first_case`, one person among all the households needed no infection.
        """
        sizes, index_cases, counts = self.groups
        seen = [np.flatnonzero(row) for row in counts]
        spread = self._spread(rates, seen)
        households = [row[cases] for row, cases in zip(counts, seen, strict=True)]

        def log_likelihood(pressures: Array) -> Array:
            powers = _powers(pressures, sizes.max())
            total, gain = np.zeros_like(pressures), np.zeros_like(pressures)
            for size, index, ends, many in zip(sizes, index_cases, spread, households, strict=True):
                chances = _exposed(powers, size - index, ends) + _LEAST_CHANCE
                total += np.log(chances) @ many
                if first_case:
                    gain += size * (_exposed(powers, size - 1, ends) / chances) @ many
                if self.needs_a_case:
                    total -= many.sum() * np.log(-np.expm1(-size * pressures))
            return total + np.log(gain + _LEAST_CHANCE) if first_case else total

        return log_likelihood

    def chances(self, pressures: Array, rates: Array) -> Array:
        """Return P(j cases) at [n, group, j], for n pairs of a pressure and a local rate."""
        sizes, index_cases, counts = self.groups
        spread = self._spread(rates, [np.arange(size + 1) for size in sizes])
        powers = _powers(pressures[:, None], sizes.max())
        chances = np.zeros((len(rates), *counts.shape))
        for group, (size, index, ends) in enumerate(zip(sizes, index_cases, spread, strict=True)):
            chances[:, group, : size + 1] = _exposed(powers, size - index, ends)[:, 0]
        if self.needs_a_case:
            chances[..., 0] = 0
        return chances / chances.sum(axis=2, keepdims=True)

    def _spread(self, rates: Array, wanted: list[Array]) -> list[Array]:
        """Return, for each group, P(the wanted cases | s escape the community) at [r, s, :]."""
        sizes = self.groups.sizes
        steps: Iterator[Array] = spread_in_households(rates, self.variance, int(sizes.max()))
        return [
            ends[:, :, size - wanted[group]]
            for size, ends in enumerate(steps, start=1)
            for group in np.flatnonzero(sizes == size)
        ]


class Study(NamedTuple):
    """Households, how they were `enrolled`, and the community's risk if that is taken as known."""

    groups: Groups
    enrolled: str | None = None
    community_risk: float | None = None

    @property
    def is_of_cases(self) -> bool:
        """Whether the households were enrolled because they had a case."""
        return self.enrolled in ("index", "any")

    @property
    def contacts(self) -> Array:
        """The members of each group, less the cases that brought it into the study."""
        return self.groups.sizes - np.maximum(self.groups.index_cases, 1)

    @property
    def confounds_the_risks(self) -> bool:
        """Whether both risks are wanted from households that can show only one figure."""
        kinds = np.count_nonzero(self.contacts)
        is_bare = kinds < 2 and self.contacts.max() < 2
        return bool(self.is_of_cases and self.community_risk is None and is_bare)

    def likelihood(self, variance: float) -> Likelihood:
        return Likelihood(self.groups, variance, needs_a_case=self.enrolled == "any")


def _powers(pressures: Array, most: int) -> tuple[Array, Array]:
    """Return the chances (..., most + 1) that so many all escape, and that all are infected."""
    people, logs = np.arange(most + 1), np.log(_LEAST_CHANCE - np.expm1(-pressures))
    escape, infection = (
        np.exp(np.maximum(each[..., None] * people, _LOG_LEAST_POWER))
        for each in (-pressures, logs)
    )
    return escape, infection


def _exposed(powers: tuple[Array, Array], people: int, ends: Array) -> Array:
    """Average the outcomes over how many of these people escape the community."""
    ways = np.exp(log_ways(people, np.arange(people + 1)))
    return (powers[0][..., : people + 1] * powers[1][..., people::-1] * ways) @ ends[
        :, : people + 1
    ]
