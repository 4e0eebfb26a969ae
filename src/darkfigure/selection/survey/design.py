"""What stays the same over a study's rounds: the margins, their cells, the test and the priors.

A *cell* has a level of every covariate. A *pattern* is what is known of a person: a cell, with
`MISSING` for each covariate that was not recorded. Its people are shared out over the cells that
they could be in, by the population's shares of the missing levels.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.special import betainc, betaincinv

from darkfigure.arrays import Array
from darkfigure.errors import InputError, OptionError
from darkfigure.inference.options import flag
from darkfigure.selection.methods import PREVALENCE

__all__ = [
    "MAX_INCOMPLETE",
    "MAX_UNTESTED",
    "MISSING",
    "RAKING_TOLERANCE",
    "SIZES",
    "Accuracy",
    "Cells",
    "Counts",
    "Design",
    "GivenRate",
    "Joint",
    "Priors",
    "Rate",
    "Variable",
]


GivenRate: TypeAlias = float | str | Sequence[int]
Joint: TypeAlias = Mapping[tuple[int, ...], float]
"""The population's share in each cell of a cross-table, by the indices of its levels."""

_COUNTS = re.compile(r"\s*(\d{1,9})\s*(?:/|of)\s*(\d{1,9})\s*")
_MAX_CHANCE_OF_USELESS_TEST = 0.01

MISSING = -1
RAKING_TOLERANCE = 1e-3
"""The weights have met the margins if no level's weighted share is off by more than this part."""

_MAX_SPREAD = 128
_MAX_CELLS = 250_000

SIZES = (20, 1_000_000)
"""The least and the most people in the cohorts that a network is trained on."""
MAX_UNTESTED = 0.8
MAX_INCOMPLETE = 0.5
"""The most people without a result, and with a missing covariate, as shares of a cohort."""


class Variable(NamedTuple):
    """A covariate's levels, their shares of the population, and the index of the reference."""

    name: str
    levels: tuple[str, ...]
    shares: tuple[float, ...]
    reference: int


class Rate(NamedTuple):
    """A sensitivity or specificity, and the (right, all) of its validation if it is uncertain."""

    value: float
    counts: tuple[int, int] | None = None

    @classmethod
    def of(cls, given: GivenRate, name: str) -> "Rate":
        """Read ``0.9``, ``"0.9"``, ``"90/100"`` or ``(90, 100)``."""
        counts = given
        if isinstance(given, str):
            found = _COUNTS.fullmatch(given)
            counts = (int(found[1]), int(found[2])) if found else ()
        try:
            if isinstance(counts, Real) or np.shape(counts) != (2,):
                rate = cls(float(given))  # type: ignore[arg-type]
            else:
                right, total = np.asarray(counts, float).tolist()
                is_whole = right.is_integer() and total.is_integer() and total > 0
                rate = cls(right / total, (int(right), int(total))) if is_whole else cls(math.nan)
        except (TypeError, ValueError):
            rate = cls(math.nan)
        if not 0 < rate.value <= 1:
            raise OptionError(
                f"{flag(name)} is {given!r}. Give a number above 0 and at most 1, such as 0.886, "
                "or the right results out of all in a validation study, such as 171/193."
            )
        return rate

    @property
    def shapes(self) -> tuple[int, int]:
        """Those of its Beta distribution: a uniform prior, updated by the validation."""
        assert self.counts is not None
        return self.counts[0] + 1, self.counts[1] - self.counts[0] + 1

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Return n values that allow for its uncertainty."""
        return np.full(n, self.value) if self.counts is None else rng.beta(*self.shapes, n)

    def resampled(self, rng: np.random.Generator, n: int) -> Array:
        """Return n values for a bootstrap, from the mid-p confidence distribution.

        `draw` leans towards 1/2: after a validation with no error, it is always below `value`.
        """
        if self.counts is None:
            return np.full(n, self.value)
        right = self.counts[0] + rng.integers(2, size=n)
        wrong = self.counts[1] + 1 - right
        return np.where(wrong > 0, rng.beta(right, np.maximum(wrong, 1)), 1.0)

    def __str__(self) -> str:
        return f"{self.value:.7g}" if self.counts is None else "{}/{}".format(*self.counts)


class Accuracy(NamedTuple):
    """The test's chance of a right result for the infected, and for the others."""

    sensitivity: Rate
    specificity: Rate

    @classmethod
    def of(cls, sensitivity: GivenRate, specificity: GivenRate) -> "Accuracy":
        """Read both, and refuse a test that is no better than a coin."""
        first, second = Rate.of(sensitivity, "sensitivity"), Rate.of(specificity, "specificity")
        both = f"--sensitivity {first} and --specificity {second}"
        if first.value + second.value <= 1 + 1e-9:
            raise OptionError(
                f"{both} sum to 1 or less, so a positive result is no sign of the outcome. Check "
                "that both are the shares of right results, and not of errors."
            )
        if _chance_of_sum_below_one(first, second) > _MAX_CHANCE_OF_USELESS_TEST:
            raise OptionError(
                f"The validation counts in {both} are too few to rule out a sum of 1 or less, at "
                "which the test says nothing. Give a larger validation study, or fixed values."
            )
        return cls(first, second)


class Priors(NamedTuple):
    """Normal priors on the log odds. The defaults are those of the paper.

    An untested person's odds of the outcome are those of a like tested person times a ratio,
    whose median is `missing_odds_ratio` and whose log has the sd `missing_odds_sd`.
    """

    intercept_mean: float = PREVALENCE.options["intercept_mean"].default
    intercept_sd: float = PREVALENCE.options["intercept_sd"].default
    effect_sd: float = PREVALENCE.options["effect_sd"].default
    missing_odds_ratio: float = PREVALENCE.options["missing_odds_ratio"].default
    missing_odds_sd: float = PREVALENCE.options["missing_odds_sd"].default

    @property
    def missing_at_random(self) -> bool:
        """Whether having no result says nothing of the outcome, given the covariates."""
        return self.missing_odds_ratio == 1 and self.missing_odds_sd == 0


@dataclass(frozen=True)
class Design:
    """All that a network is trained for. It holds nothing of any sample."""

    variables: tuple[Variable, ...]
    accuracy: Accuracy
    priors: Priors

    @cached_property
    def effects(self) -> list[tuple[int, int]]:
        """The (variable, level) of each coefficient after the intercept."""
        return [
            (place, level)
            for place, variable in enumerate(self.variables)
            for level in range(len(variable.levels))
            if level != variable.reference
        ]

    @cached_property
    def coefficient_prior(self) -> tuple[Array, Array]:
        """The means and standard deviations of the intercept and the effects."""
        priors, n = self.priors, len(self.effects)
        return (
            np.array([priors.intercept_mean] + [0.0] * n),
            np.array([priors.intercept_sd] + [priors.effect_sd] * n),
        )

    def predictors(self, cells: Array) -> Array:
        """Return the design matrix of cells (cells, variables): ones, then the indicators."""
        indicators = (cells[:, place] == level for place, level in self.effects)
        return np.column_stack([np.ones(len(cells)), *indicators])


def _chance_of_sum_below_one(first: Rate, second: Rate) -> float:
    if first.counts is None:
        first, second = second, first
    if first.counts is None:
        return 0.0
    others: Any = second.value
    if second.counts is not None:
        others = betaincinv(*second.shapes, (np.arange(1000) + 0.5) / 1000)
    return float(np.mean(betainc(*first.shapes, 1 - others)))


class Counts(NamedTuple):
    """The people of each pattern in n samples, as arrays (n, patterns)."""

    positive: Array
    tested: Array
    untested: Array

    def take(self, rows: Array | slice) -> "Counts":
        """Return some of the samples."""
        return Counts(*(each[rows] for each in self))


class Raked(NamedTuple):
    """The share of the population that one person of each cell stands for (n, cells), and the
    largest relative error in a margin (n,)."""

    weights: Array
    error: Array


class Cells:
    """The cells behind some patterns (patterns, variables), and any cross-table of the population.

    Attributes
    ----------
    levels
        (cells, variables): the index of each cell's level.
    imputation
        Sparse (patterns, cells): the chance that a person of a pattern is in a cell.
    """

    def __init__(
        self, variables: Sequence[Variable], patterns: Array, joint: Joint | None = None
    ) -> None:
        self.patterns = patterns
        self._shares = [np.array(each.shares) / sum(each.shares) for each in variables]
        rows, levels, chances = self._completions()
        self.levels, columns = np.unique(levels, axis=0, return_inverse=True)
        shape = len(patterns), len(self.levels)
        self.imputation = sparse.csr_matrix((chances, (rows, columns.ravel())), shape)
        self._spreading = self.imputation.T.tocsr()
        self._indicators = [
            np.eye(len(shares))[codes]
            for shares, codes in zip(self._shares, self.levels.T, strict=True)
        ]
        cells = map(tuple, self.levels.tolist())
        self._joint = None if joint is None else np.array([joint.get(cell, 0.0) for cell in cells])

    def spread(self, values: Array) -> Array:
        """Share out totals (n, patterns) over the cells."""
        return (self._spreading @ values.T).T

    def average(self, values: Array) -> Array:
        """Return each pattern's mean of values (n, cells)."""
        return (self.imputation @ values.T).T

    def rake(self, people: Array, *, tolerance: float = 1e-10, sweeps: int = 2000) -> Raked:
        """Scale samples (n, patterns) to one margin after another, until all are met at once.

        A cross-table is the start, so with someone in every cell this is post-stratification.
        """
        counts = self.spread(people.astype(float))
        weighted = counts.copy() if self._joint is None else (counts > 0) * self._joint
        error, active = np.full(len(people), np.inf), np.arange(len(people))
        for _ in range(sweeps):
            current, worst = weighted[active], np.zeros(len(active))
            for shares, indicators in zip(self._shares, self._indicators, strict=True):
                totals = current @ indicators
                worst = np.maximum(worst, np.abs(totals / shares - 1).max(axis=1))
                current *= (shares / np.where(totals > 1e-200, totals, np.inf)) @ indicators.T
            weighted[active], error[active] = current, worst
            active = active[worst > tolerance]
            if not len(active):
                break
        return Raked(weighted / np.where(counts > 0, counts, 1), error)

    def _completions(self) -> tuple[Array, Array, Array]:
        rows: Array = np.arange(len(self.patterns))
        chances: Array = np.ones(len(rows))
        levels = self.patterns.astype(int)
        # A fixed stream, since these draws are points of a quadrature and no part of any result.
        rng = np.random.default_rng(0)
        for place, shares in enumerate(self._shares):
            # With many covariates missing, every combination would be too many.
            drawn = (levels[:, place] == MISSING) & (np.bincount(rows)[rows] >= _MAX_SPREAD)
            levels[drawn, place] = rng.choice(len(shares), drawn.sum(), p=shares)
            copies = np.where(levels[:, place] == MISSING, len(shares), 1)
            if copies.sum() > _MAX_CELLS:
                raise InputError(
                    f"The sample's covariates make more than {_MAX_CELLS:,} cells. Merge levels, "
                    "or leave variables out of the margins."
                )
            rows, levels, chances = (x.repeat(copies, axis=0) for x in (rows, levels, chances))
            unknown = levels[:, place] == MISSING
            levels[unknown, place] = np.arange(unknown.sum()) % len(shares)
            chances[unknown] *= shares[levels[unknown, place]]
        return rows, levels, chances
