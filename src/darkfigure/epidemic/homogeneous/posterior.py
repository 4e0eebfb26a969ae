"""The posterior of r0 by quadrature: exactly, or in the limit of a large population."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from darkfigure.arrays import Array
from darkfigure.epidemic.homogeneous.model import FinalSize, chance_of_sample, most_cases
from darkfigure.epidemic.outbreaks import Outbreak
from darkfigure.epidemic.priors import Prior
from darkfigure.epidemic.quadrature import sample_one, sample_two, verdict
from darkfigure.epidemic.recursion import final_size_chances, log_unbroken, log_ways
from darkfigure.errors import NotEstimableError
from darkfigure.inference.result import Estimate
from darkfigure.progress import Progress, silent

__all__ = ["Posterior", "exact_posterior", "is_quick", "limit_posterior"]

_MOST_CASES, _MOST_IF_EXPONENTIAL = 2000, 10_000
_ROUNDS = 12
_POINTS = 4001
_TAIL = 18.0
_LOG_HIGHEST_R0 = 5.0
# The recursion drops chances not far below this one.
_LEAST_CHANCE = 1e-110
_EXPONENTIAL = Prior()


class Posterior(NamedTuple):
    """The density of log r0 on an even grid, and the prior chance of the data.

    `error` is how far in sds the mean moves if half the likelihood's values are left out.
    """

    logs: Array
    density: Array
    evidence: float
    error: float = 0.0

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


def exact_posterior(
    outbreak: Outbreak, variance: float, prior: Prior = _EXPONENTIAL, progress: Progress = silent
) -> Posterior:
    """Compute the likelihood at a few values of r0 that span the posterior, and join them."""
    from scipy.interpolate import CubicSpline

    most, limit = most_cases(outbreak), _MOST_IF_EXPONENTIAL if variance == 1 else _MOST_CASES
    if most > limit:
        raise NotEstimableError(
            f"The method exact follows outbreaks of up to {limit:,} cases with these periods, and "
            f"this one may have {most:,}. Use --method limit."
        )
    seen = chance_of_sample(outbreak, most)
    centre, sd = FinalSize().anchor(np.array([outbreak.infected]), outbreak.context(variance, 1))
    low, high, highest = centre[0] - 7.5 * sd[0], centre[0] + 7.5 * sd[0], _LOG_HIGHEST_R0
    if prior != _EXPONENTIAL:
        rough = limit_posterior(outbreak, variance, prior, np.random.default_rng(0), 1000)
        least, greatest = np.log(np.quantile(rough["draws"]["r0"], [0.001, 0.999]))
        low, high = 1.5 * least - greatest / 2, 1.5 * greatest - least / 2
        highest = prior.log_range[1]
    # Few cases, even if only among those sampled, leave log r0 the prior's long tail to the left.
    points = 61 * math.ceil(1 / prior.shape) if outbreak.infected <= 30 else 25
    if most > 30 and outbreak.infected <= 3:
        points = 2 * points - 1  # The outbreak may also have been a major one, far to the right.
    for _ in range(_ROUNDS):
        nodes = np.linspace(low, min(high, highest), points)
        parts, chances = np.array_split(np.exp(nodes), 1 if is_quick(outbreak, variance) else 5), []
        for done, r0 in enumerate(parts):
            progress("Computing the likelihood", done, len(parts))
            chances.append(final_size_chances(r0, outbreak.population, variance, most) @ seen)
        likelihood = np.concatenate(chances)
        values = np.log(likelihood + 1e-300) + prior.log_density(nodes)
        first, last = np.flatnonzero(values > values.max() - _TAIL)[[0, -1]]
        is_inside = first > 0 and last < len(nodes) - 1
        if is_inside and last - first >= 0.6 * len(nodes):
            break
        step, span = nodes[1] - nodes[0], nodes[last] - nodes[first]
        low = nodes[first] - (1.5 * step if first else span / 3)
        high = nodes[last] + (1.5 * step if last < len(nodes) - 1 else span / 3)
    else:
        raise NotEstimableError("The exact posterior could not be located. Use --method limit.")
    if likelihood[values.argmax()] < _LEAST_CHANCE:
        raise NotEstimableError("The prior rules this outbreak out. Widen --prior-r0.")
    # A spline through the cliffs beyond the tails would ripple.
    logs, used = np.linspace(nodes[first], nodes[last], _POINTS), slice(first, last + 1)
    density = np.exp(CubicSpline(nodes[used], values[used])(logs))
    evidence = float(density.sum() * (logs[1] - logs[0]))
    coarse = np.exp(CubicSpline(nodes[used][::2], values[used][::2])(logs))
    fine, rough_fit = (Posterior(logs, each, 1.0).estimate(0.5) for each in (density, coarse))
    error = np.abs(np.diff([fine.mean, rough_fit.mean])[0]) / fine.sd
    return Posterior(logs, density / evidence, evidence, float(error))


def limit_posterior(
    outbreak: Outbreak, variance: float, prior: Prior, rng: np.random.Generator, draws: int
) -> dict[str, Any]:
    """Return the fields of a result, for an outbreak of any size and for a sample of any share.

    People escape the final pressure x = r0 S y / N independently, where S is the mean period of
    the y cases. So P(y | x) = C(N - 1, y - 1) (1 - exp(-x))^(y - 1) exp(-x (N - y)) B, and
    `log_unbroken` gives B. This is the construction behind the central limit theorem of
    Scalia-Tomba (1985), without its normal approximation. A sample's cases are hypergeometric
    given y, which is then integrated out. The error falls with the cases, and is slight from 100.
    """
    infected, people, sampled = outbreak
    unseen = people - sampled

    def log_posterior(logs: Array, cases: Any) -> Array:
        pressure = np.exp(logs) * cases / people
        return (
            log_ways(people - 1, cases - 1)
            + (cases - 1) * np.log(-np.expm1(-pressure))
            - (people - cases) * pressure
            + log_unbroken(pressure, cases, variance)
            + prior.log_density_realised(logs, cases, variance)
        )

    def cases_at(logits: Array) -> Array:
        """Turn the logit of the share of the unseen who are infected into the final size."""
        return infected + np.clip((unseen + 1) * expit(logits) - 0.5, 0, unseen)

    def given_share(logits: Array) -> Any:
        cases = cases_at(logits)[:, None]
        seen = log_ways(unseen, cases - infected) - log_ways(people, cases)
        jacobian = (log_expit(logits) + log_expit(-logits))[:, None]
        return lambda logs: log_posterior(logs, cases) + seen + jacobian

    if unseen:
        reach = math.log(unseen + 1) + 10
        sample = sample_two(given_share, (-reach, reach), prior.log_range, rng, draws)
        cases = cases_at(sample.draws[0])
    else:
        cases = np.array(infected)
        sample = sample_one(lambda logs: log_posterior(logs, cases), prior.log_range, rng, draws)
    r0 = prior.rates_behind(rng, sample.draws[-1], cases, variance)
    return {"computed_by": "limit", "draws": {"r0": r0}, **verdict(sample.error)}
