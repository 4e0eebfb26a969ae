"""What stays the same over a study's rounds: the population's margins, the test and the priors."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import betainc, betaincinv

from darkfigure.arrays import Array
from darkfigure.errors import OptionError
from darkfigure.inference.options import flag, number_between

__all__ = ["Accuracy", "Design", "GivenRate", "Priors", "Rate", "Variable"]

GivenRate: TypeAlias = float | str | Sequence[int]

_COUNTS = re.compile(r"\s*(\d{1,9})\s*(?:/|of)\s*(\d{1,9})\s*")
_MAX_CHANCE_OF_USELESS_TEST = 0.01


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

    intercept_mean: float = -3.0
    intercept_sd: float = 1.0
    effect_sd: float = 0.5
    missing_odds_ratio: float = 1.0
    missing_odds_sd: float = 0.0

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Priors":
        """Check the values that are given. None stands for the default."""
        limits = {
            "intercept_mean": (-15, 15),
            "intercept_sd": (0.01, 10),
            "effect_sd": (0.001, 10),
            "missing_odds_ratio": (0.01, 100),
            "missing_odds_sd": (0, 5),
        }
        chosen = {
            name: number_between(value, name, *limits[name])
            for name, value in given.items()
            if value is not None and not (name == "missing_odds_sd" and value == 0)
        }
        return cls(**chosen)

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
