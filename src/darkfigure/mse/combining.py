"""Add up the populations of independent strata, one result at a time."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.inference.result import Estimate, Result, summarise_draws

__all__ = ["SumOfDraws", "SumOfPoints", "new_sum"]

_QUANTITIES = ("hidden", "total")
_DRAWS = 10_000


class _Sum:
    """Figures that add over strata, so that each worker can sum its own."""

    sums: dict[str, Array]

    def merge(self, sums: Mapping[str, Array]) -> None:
        """Add the `sums` of other strata."""
        for name, values in sums.items():
            self.sums[name] += values


class SumOfDraws(_Sum):
    """The posterior of the sum, from the strata's draws in random pairings.

    A stratum with only quantiles stands in as a two-piece log-normal through them.
    """

    def __init__(self, level: float) -> None:
        self._level = level
        self.sums = self.draws = {name: np.zeros(_DRAWS) for name in _QUANTITIES}

    def add(self, result: Result, rng: np.random.Generator) -> None:
        if result.draws:
            rows = rng.permutation(np.arange(_DRAWS) * len(result.draws["hidden"]) // _DRAWS)
            parts = {name: result.draws[name][rows] for name in _QUANTITIES}
        else:
            scores = rng.standard_normal(_DRAWS) / ndtri((1 + self._level) / 2)
            parts = {name: _through_quantiles(result, name, scores) for name in _QUANTITIES}
        self.merge(parts)

    def estimates(self) -> dict[str, Estimate]:
        return summarise_draws(self.draws, self._level)


class SumOfPoints(_Sum):
    """The sum of point estimates, with limits by the delta method on the log scale.

    The strata's distances to each limit add in squares, which for Wald intervals adds variances.
    """

    def __init__(self) -> None:
        self.draws: dict[str, Array] = {}
        self.sums = {name: np.zeros(4) for name in _QUANTITIES}

    def add(self, result: Result, rng: np.random.Generator) -> None:
        for name, sums in self.sums.items():
            floor = _floor(result, name)
            excess = np.array(result.estimates[name][:3], float) - floor
            # A figure of nobody has no log, so half a person stands in for it.
            figures = np.maximum(excess, 0.5)
            sums += [floor, excess[0], *(figures[0] * np.log(figures[1:] / figures[0])) ** 2]

    def estimates(self) -> dict[str, Estimate]:
        estimates = {}
        for name, (floor, centre, below, above) in self.sums.items():
            scale = np.maximum(centre, 0.5)
            reach = np.minimum(np.array([0, -np.sqrt(below), np.sqrt(above)]) / scale, 200)
            figures = (floor + np.array([centre, centre, scale]) * np.exp(reach)).tolist()
            estimates[name] = Estimate(*(None if np.isnan(value) else value for value in figures))
        return estimates


def new_sum(*, is_posterior: bool, level: float) -> SumOfDraws | SumOfPoints:
    """Return the way of adding that suits a method."""
    return SumOfDraws(level) if is_posterior else SumOfPoints()


def _floor(result: Result, name: str) -> float:
    return float(result.data["seen"]["lower"]) if name == "total" else 0.0


def _through_quantiles(result: Result, name: str, scores: Array) -> Array:
    floor = _floor(result, name)
    centre, low, high = np.log1p(np.array(result.estimates[name][:3], float) - floor)
    values = centre + scores * np.where(scores < 0, centre - low, high - centre)
    return floor + np.maximum(np.round(np.expm1(np.minimum(values, 200))), 0)
