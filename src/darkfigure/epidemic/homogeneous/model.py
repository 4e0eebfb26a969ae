"""The homogeneously mixing SIR model, seen through its final size.

Stored networks depend on `FinalSize.anchor` and `FinalSize.features`. A change to what they
compute needs a new recipe name, with the old one kept.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import digamma, zeta

from darkfigure.arrays import Array
from darkfigure.epidemic.networks import ANCHORED, PLAIN, known_recipe, no_anchor
from darkfigure.epidemic.outbreaks import Outbreak
from darkfigure.epidemic.periods import NEARLY_CONSTANT, draw_variances
from darkfigure.epidemic.recursion import log_final_size_chance, log_ways
from darkfigure.inference.compiling import in_blocks
from darkfigure.neural.model import Model, Values

__all__ = ["FinalSize", "chance_of_sample", "most_cases", "sizes_by_generation"]

# In a larger population, drawing a threshold for each case is slower than drawing generations.
_MOST_FOR_SELLKE = 500
# The share of the prior's simulations that is kept in each unit of logit(attack rate).
_KEPT_DENSITY = 0.01
# Up to this many cases the likelihood takes milliseconds.
_MOST_FOR_LIKELIHOOD = 20


@dataclass(frozen=True)
class FinalSize(Model):
    """One first case among N people, with r0 ~ Exp(1). The data are the cases in a sample.

    Attributes
    ----------
    populations, period_variances, sampled_fractions
        The least and the most of each that is covered.
    """

    populations: tuple[int, int] = (10, 100_000)
    period_variances: tuple[float, float] = (0.0, 10.0)
    sampled_fractions: tuple[float, float] = (1.0, 1.0)
    recipe: str = ANCHORED

    support = {"r0": (0, math.inf)}  # noqa: RUF012
    chunk = 262_144

    @property
    def description(self) -> Mapping[str, Any]:
        return {"name": "final-size", "prior": "Exp(1)", **vars(self)}

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "FinalSize":
        ranges = ("populations", "period_variances", "sampled_fractions")
        given: dict[str, Any] = {name: tuple(description[name]) for name in ranges}
        return cls(**given, recipe=known_recipe(description))

    def context(self, rng: np.random.Generator, n: int) -> Values:
        population = np.rint(_log_uniform(rng, n, *self.populations)).astype(np.int64)
        sampled = population
        if self.sampled_fractions[0] < 1:
            fraction = _log_uniform(rng, n, *self.sampled_fractions)
            sampled = np.maximum(np.rint(fraction * population), 1).astype(np.int64)
        variance = draw_variances(rng, n, *self.period_variances)
        return {"population": population, "sampled": sampled, "period_variance": variance}

    def prior(self, rng: np.random.Generator, n: int, context: Values) -> Values:
        return {"r0": rng.standard_exponential(n)}

    def population(self, rng: np.random.Generator, parameters: Values, context: Values) -> Array:
        given = parameters["r0"], context["population"], context["period_variance"]
        if self.populations[1] > _MOST_FOR_SELLKE:
            return sizes_by_generation(rng, *given)
        from darkfigure.epidemic import sellke

        return sellke.final_sizes(rng, *given)

    def observe(
        self, rng: np.random.Generator, population: Array, parameters: Values, context: Values
    ) -> Array:
        if self.sampled_fractions[0] == 1:
            return population
        escaped = context["population"] - population
        return rng.hypergeometric(population, escaped, context["sampled"])

    def keep(self, data: Array, context: Values) -> Array:
        """Thin the outcomes that the prior makes common, so that all are trained on alike."""
        if self.recipe == PLAIN:
            return data > 0
        attack = data / (context["sampled"] + 1)
        minor = context["sampled"] / context["population"] / np.maximum(data, 1)
        major = attack**2 / (1 + context["period_variance"] / 2)
        return (data > 0) * _KEPT_DENSITY / ((1 - attack) * (minor + major))

    def anchor(self, data: Array, context: Values) -> tuple[Array, Array]:
        if self.recipe == PLAIN:
            return no_anchor(len(data), 1)
        _, centre, variances = _rough(data, context)
        return centre, np.sqrt(sum(variances))

    def features(self, data: Array, context: Values, anchor: tuple[Array, Array] | None) -> Array:
        people, sampled = context["population"], context["sampled"]
        variance = context["period_variance"]
        if self.recipe == PLAIN:
            columns = [data / sampled, people / self.populations[1], variance, sampled / people]
            return np.column_stack(columns)
        cases, centre, (thresholds, periods, sampling) = _rough(data, context)
        total = thresholds + periods + sampling
        # How far the outbreak is past the size at which a minor and a major one look alike.
        maturity = cases / people * np.sqrt(cases / (1 + variance))
        # Each has a limit in a large outbreak, so the rare large ones lie beside common ones.
        # The variance itself is left out, since its effect on the remainder fades with the cases.
        columns = [
            cases**-0.5,
            1 / cases,
            (people - cases + 1) ** -0.5,
            1 / (people - cases + 1),
            cases / people,
            centre,
            np.sqrt(thresholds),
            np.sqrt(periods),
            np.sqrt(variance / (variance + cases)),
            periods / total,
            sampling / total,
            maturity / (1 + maturity),
            np.log(sampled / people),
        ]
        return np.column_stack(columns)

    def has_likelihood(self, data: Array, context: Values) -> Array:
        most = [most_cases(outbreak) for outbreak in _outbreaks(data, context)]
        return np.array(most) <= _MOST_FOR_LIKELIHOOD

    def log_posterior(self, targets: Values, data: Array, context: Values) -> Array:
        density, variances = -np.array(targets["r0"], float), context["period_variance"]
        for row, outbreak in enumerate(_outbreaks(data, context)):
            seen, logs = (
                chance_of_sample(outbreak, most_cases(outbreak)),
                np.log(targets["r0"][row]),
            )
            density[row] += log_final_size_chance(logs, outbreak.population, variances[row], seen)
        return density


def most_cases(outbreak: Outbreak) -> int:
    """Return the final size beyond which the sample would be all but impossible."""
    infected, population, sampled = outbreak
    # By Chernoff's bound, a count falls this far below its mean less than once in 10^17.
    mean = infected + 40 + np.sqrt(1600 + 80 * infected)
    return int(min(infected + population - sampled, mean * population / sampled))


def chance_of_sample(outbreak: Outbreak, most: int) -> Array:
    """Return the hypergeometric chance of the cases seen, for final sizes of 0 to `most`."""
    infected, population, sampled = outbreak
    sizes = np.arange(infected, most + 1)
    ways = log_ways(sampled, infected) + log_ways(population - sampled, sizes - infected)
    return np.append(np.zeros(infected), np.exp(ways - log_ways(population, sizes)))


def _outbreaks(data: Array, context: Values) -> list[Outbreak]:
    rows = zip(data, context["population"], context["sampled"], strict=True)
    return [Outbreak(*map(int, row)) for row in rows]


def sizes_by_generation(
    rng: np.random.Generator, r0: Array, population: Array, variance: Array
) -> Array:
    """Return how many are ever infected, the first case included. Each argument has n entries.

    The g infectives of a generation have periods that sum to S ~ Gamma(g / v, v), and infect
    Binomial(s, 1 - exp(-r0 S / N)) of the s susceptibles. The final size has the same law as by the
    Sellke construction, on NumPy alone, at a cost that grows with the generations only.
    """

    def work(generator: np.random.Generator, rows: slice) -> Array:
        return _generations(generator, r0[rows], population[rows], variance[rows])

    return np.concatenate(in_blocks(rng, len(r0), work, block=131_072))


def _generations(rng: np.random.Generator, r0: Array, population: Array, variance: Array) -> Array:
    rate, scale = r0 / population, np.maximum(variance, NEARLY_CONSTANT)
    susceptible = population.astype(np.int64) - 1
    rows, infectives = np.arange(len(r0)), np.ones(len(r0), np.int64)
    # Every round takes at least one susceptible from each outbreak that goes on.
    while len(rows):
        severity = rng.gamma(infectives / scale[rows], scale[rows])
        infectives = rng.binomial(susceptible[rows], -np.expm1(-rate[rows] * severity))
        going = np.flatnonzero(infectives)
        rows, infectives = rows[going], infectives[going]
        susceptible[rows] -= infectives
    return population - susceptible


def _log_uniform(rng: np.random.Generator, n: int, low: float, high: float) -> Array:
    # The ends get a share of their own, since they are trained on from one side only.
    return np.clip(np.exp(rng.uniform(math.log(low) - 0.3, math.log(high) + 0.3, n)), low, high)


def _rough(seen: Array, context: Values) -> tuple[Array, Array, tuple[Array, Array, Array]]:
    """Return the cases, log r0, and its variance from thresholds, periods and sampling."""
    people, sampled, variance = (
        context[key] for key in ("population", "sampled", "period_variance")
    )
    unseen, attack = people - sampled, seen / (sampled + 0.5)
    cases = seen + unseen * attack
    centre, thresholds = _constant_period(cases, people)
    periods = variance / (cases + variance * np.exp(centre))
    sampling = np.zeros(len(cases))
    if unseen.any():
        sd = np.sqrt(attack * (1 - attack) * unseen * (1 + unseen / sampled))
        ends = (np.clip(cases + step, seen, seen + unseen) for step in (-sd, sd))
        low, high = (_constant_period(end, people)[0] for end in ends)
        sampling = ((high - low) / 2) ** 2
    return cases, centre, (thresholds, periods, sampling)


def _constant_period(cases: Array, people: Array) -> tuple[Array, Array]:
    """Return log r0 and its variance, if people escape the final pressure x independently.

    Then exp(-x) is Beta(N - y + N / y, y) given y cases, and r0 = x N / y.
    """
    first = people - cases + people / cases
    mean = digamma(first + cases) - digamma(first)
    spread = (zeta(2, first) - zeta(2, first + cases)) / mean**2
    return np.log(mean * people / cases) - spread / 2, spread
