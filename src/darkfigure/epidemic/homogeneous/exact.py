"""The exact posterior of r0 in the homogeneous model, by quadrature."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from darkfigure.arrays import Array
from darkfigure.epidemic.homogeneous.model import FinalSize
from darkfigure.epidemic.outbreaks import Outbreak
from darkfigure.epidemic.recursion import final_size_chances
from darkfigure.errors import NotEstimableError
from darkfigure.inference.result import Estimate
from darkfigure.progress import Progress, silent

__all__ = ["Posterior", "exact_posterior", "is_quick", "most_cases"]

_MOST_CASES, _MOST_IF_EXPONENTIAL = 2000, 10_000
_ROUNDS = 12
_POINTS = 4001
_TAIL = 18.0
_LOG_HIGHEST_R0 = 5.0


class Posterior(NamedTuple):
    """The density of log r0 on an even grid, and the prior chance of the data."""

    logs: Array
    density: Array
    evidence: float

    def quantiles(self, levels: Array) -> Array:
        """Return r0 at each level."""
        below = self.density.cumsum() - self.density / 2
        return np.exp(np.interp(levels, below / self.density.sum(), self.logs))

    def estimate(self, level: float) -> Estimate:
        """Return the median, interval, mean and sd, which have no Monte Carlo error."""
        r0, weights = np.exp(self.logs), self.density / self.density.sum()
        mean = float(weights @ r0)
        median, lower, upper = self.quantiles(0.5 + np.array([0, -level, level]) / 2).tolist()
        return Estimate(median, lower, upper, mean, float(np.sqrt(weights @ (r0 - mean) ** 2)))


def is_quick(outbreak: Outbreak, variance: float) -> bool:
    """Whether the exact posterior takes about a second or less."""
    return most_cases(outbreak) <= (2000 if variance == 1 else 400)


def exact_posterior(outbreak: Outbreak, variance: float, progress: Progress = silent) -> Posterior:
    """Compute the likelihood at a few values of r0 that span the posterior, and join them."""
    from scipy.interpolate import CubicSpline

    most, limit = most_cases(outbreak), _MOST_IF_EXPONENTIAL if variance == 1 else _MOST_CASES
    if most > limit:
        raise NotEstimableError(
            f"The method exact follows outbreaks of up to {limit:,} cases with these periods, and "
            f"this one may have {most:,}. Use the default method, or abc."
        )
    seen = _chance_of_sample(outbreak, most)
    centre, sd = FinalSize().anchor(np.array([outbreak.infected]), outbreak.context(variance, 1))
    low, high = centre[0] - 7.5 * sd[0], centre[0] + 7.5 * sd[0]
    for _ in range(_ROUNDS):
        nodes = np.linspace(low, min(high, _LOG_HIGHEST_R0), 61 if most <= 30 else 25)
        parts, chances = np.array_split(np.exp(nodes), 1 if is_quick(outbreak, variance) else 5), []
        for done, r0 in enumerate(parts):
            progress("Computing the likelihood", done, len(parts))
            chances.append(final_size_chances(r0, outbreak.population, variance, most) @ seen)
        values = np.log(np.concatenate(chances) + 1e-300) + nodes - np.exp(nodes)
        first, last = np.flatnonzero(values > values.max() - _TAIL)[[0, -1]]
        is_inside = first > 0 and last < len(nodes) - 1
        if is_inside and last - first >= 0.6 * len(nodes):
            break
        step, span = nodes[1] - nodes[0], nodes[last] - nodes[first]
        low = nodes[first] - (1.5 * step if first else span / 3)
        high = nodes[last] + (1.5 * step if last < len(nodes) - 1 else span / 3)
    else:
        raise NotEstimableError("The exact posterior could not be located. Use --method abc.")
    # A spline through the cliffs beyond the tails would ripple.
    logs, used = np.linspace(nodes[first], nodes[last], _POINTS), slice(first, last + 1)
    density = np.exp(CubicSpline(nodes[used], values[used])(logs))
    evidence = float(density.sum() * (logs[1] - logs[0]))
    return Posterior(logs, density / evidence, evidence)


def most_cases(outbreak: Outbreak) -> int:
    """Return the final size beyond which the sample would be all but impossible."""
    infected, population, sampled = outbreak
    # By Chernoff's bound, a count falls this far below its mean less than once in 10^17.
    mean = infected + 40 + np.sqrt(1600 + 80 * infected)
    return int(min(infected + population - sampled, mean * population / sampled))


def _chance_of_sample(outbreak: Outbreak, most: int) -> Array:
    """Return the hypergeometric chance of the cases seen, for final sizes of 0 to `most`."""
    infected, population, sampled = outbreak
    sizes = np.arange(infected, most + 1)
    ways = _log_ways(sampled, infected) + _log_ways(population - sampled, sizes - infected)
    return np.append(np.zeros(infected), np.exp(ways - _log_ways(population, sizes)))


def _log_ways(n: int, k: Array | int) -> Array:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
