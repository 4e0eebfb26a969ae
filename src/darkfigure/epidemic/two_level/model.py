"""The SIR model with two levels of mixing, seen through the cases in each household.

Stored networks depend on `Households.anchor` and `Households.features`. A change to what they
compute needs a new recipe name, with the old one kept.
"""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.networks import ANCHORED, PLAIN, known_recipe, no_anchor
from darkfigure.epidemic.periods import draw_variances, log_escape
from darkfigure.epidemic.recursion import log_final_size_chance
from darkfigure.epidemic.two_level.anchor import Rough, rough_posterior
from darkfigure.errors import NotEstimableError
from darkfigure.neural.model import Model, Values

__all__ = ["Households", "Totals"]

_KEPT_DENSITY = 0.13


class Totals(NamedTuple):
    """Sums over tables (..., K, K + 1). `reached` households have a case and hold the `exposed`."""

    households: Array
    people: Array
    cases: Array
    reached: Array
    exposed: Array

    @classmethod
    def of(cls, tables: Array) -> "Totals":
        sizes, cases = np.mgrid[1 : tables.shape[-2] + 1, : tables.shape[-1]].reshape(2, -1)
        weights = np.array([sizes > 0, sizes, cases, cases > 0, sizes * (cases > 0)], float)
        return cls(*weights @ tables.reshape(*tables.shape[:-2], -1).T)


@dataclass(frozen=True)
class Households(Model):
    """One first case in a population of households, with Exp(1) priors on both rates.

    The data are tables (n, K, K + 1), with the households of size k and j cases at [k - 1, j].

    Attributes
    ----------
    households, period_variances
        The least and the most of each that is covered.
    structure
        The households of each size from 1 up, or None for any mix up to `largest_size`.
    """

    households: tuple[int, int] = (10, 5000)
    largest_size: int = 8
    period_variances: tuple[float, float] = (0.0, 1.0)
    structure: tuple[int, ...] | None = None
    recipe: str = ANCHORED

    support = {"lambda_global": (0, math.inf), "lambda_local": (0, math.inf)}  # noqa: RUF012
    chunk = 16_384

    @classmethod
    def fixed(
        cls, structure: Any, period_variances: tuple[float, float], recipe: str = ANCHORED
    ) -> "Households":
        """Return the model of one population, given its households of each size."""
        counts = tuple(map(int, structure))
        return cls((sum(counts), sum(counts)), len(counts), period_variances, counts, recipe)

    @property
    def description(self) -> Mapping[str, Any]:
        return {"name": "epidemic-households", "prior": "Exp(1)", **vars(self)}

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "Households":
        structure = description["structure"]
        return cls(
            tuple(description["households"]),
            description["largest_size"],
            tuple(description["period_variances"]),
            None if structure is None else tuple(structure),
            known_recipe(description),
        )

    def context(self, rng: np.random.Generator, n: int) -> Values:
        variance = draw_variances(rng, n, *self.period_variances)
        return {"structure": self._structures(rng, n), "period_variance": variance}

    def prior(self, rng: np.random.Generator, n: int, context: Values) -> Values:
        return {name: rng.standard_exponential(n) for name in self.support}

    def population(self, rng: np.random.Generator, parameters: Values, context: Values) -> Array:
        from darkfigure.epidemic import sellke

        rates = parameters["lambda_global"], parameters["lambda_local"]
        return sellke.household_tables(rng, rates, context["structure"], context["period_variance"])

    def observe(
        self, rng: np.random.Generator, population: Array, parameters: Values, context: Values
    ) -> Array:
        return population

    def keep(self, data: Array, context: Values) -> Array:
        """Thin the outcomes that the prior makes common: early ends, and full households."""
        if self.recipe == PLAIN:
            return np.ones(len(data))
        households, people, cases, reached, exposed = Totals.of(data)
        spared = ((people - cases + 1) / people) ** (households / people)
        secondary = (cases - reached + 0.5) / (exposed - reached + 1)
        common = 4 / reached**1.5 + 2.5 * (reached / households) ** 2 * spared
        return _KEPT_DENSITY / (common * (0.4 + secondary))

    def anchor(self, data: Array, context: Values) -> tuple[Array, Array]:
        if self.recipe == PLAIN:
            return no_anchor(len(data), 2)
        centre, factor, _ = _rough(data, context)
        # The pressure gives the global rate only through the sum of the periods, which is unseen.
        covariance = factor @ factor.transpose(0, 2, 1)
        covariance[:, 0, 0] += _period_noise(data, context)
        return centre, np.linalg.cholesky(covariance)

    def features(self, data: Array, context: Values, anchor: tuple[Array, Array] | None) -> Array:
        structure, variance = context["structure"], context["period_variance"]
        households, people, cases, reached, exposed = Totals.of(data)
        if self.recipe == PLAIN:
            cells = np.tri(data.shape[1], data.shape[2], 1, bool)
            shares = (data / np.maximum(structure, 1)[..., None])[:, cells]
            mix = structure / households[:, None]
            return np.column_stack([shares, mix, households / self.households[1], variance])
        centre, factor, shape = _rough(data, context)
        sds, noise = np.linalg.norm(factor, axis=2), _period_noise(data, context)
        maturity = reached / households * np.sqrt(reached)
        unevenness = data.sum(axis=1) @ np.arange(data.shape[2]) ** 2 * reached / cases**2
        # No single cell is shown, so a table that fits badly still gets the model's posterior.
        columns = [
            centre[:, 0],
            np.arcsinh(4 * np.exp(centre[:, 1])),
            np.sqrt(sds),
            factor[:, 1, 0] / sds[:, 1],
            np.arcsinh(shape),
            variance,
            np.sqrt(noise),
            noise / (noise + sds[:, 0] ** 2),
            *(
                count**-0.5
                for count in (cases, reached, cases - reached + 1, exposed - reached + 1)
            ),
            *((count + 1) ** -0.5 for count in (people - cases, households - reached)),
            (exposed - cases + 1) ** -0.5,
            1 / reached,
            cases / people,
            reached / households,
            cases / exposed,
            np.log(cases / reached),
            np.log(people / households),
            np.log(unevenness),
            maturity / (1 + maturity),
        ]
        return np.column_stack(columns)

    def has_likelihood(self, data: Array, context: Values) -> Array:
        return Totals.of(data).reached == 1

    def log_posterior(self, targets: Values, data: Array, context: Values) -> Array:
        """Return it for outbreaks that never left their first household.

        Given that everyone outside escaped, the cases' periods are still gamma but shorter, and the
        household is a homogeneous population with the local and the global rate for each pair.
        """
        if not self.has_likelihood(data, context).all():
            raise NotEstimableError("The likelihood is known only if one household has cases.")
        rows = []
        for row, table in enumerate(data):
            size, cases = (np.argwhere(table[:, 1:])[0] + 1).tolist()
            people = context["structure"][row] @ np.arange(1, len(table) + 1)
            variance = context["period_variance"][row]
            between, within = targets["lambda_global"][row], targets["lambda_local"][row]
            outside = between * (1 - size / people)
            logs = np.log(size * (within + between / people) / (1 + variance * outside))
            inside = log_final_size_chance(logs, size, variance, np.eye(cases + 1)[cases])
            rows.append(cases * log_escape(outside, variance) + inside - between - within)
        return np.array(rows)

    def _structures(self, rng: np.random.Generator, n: int) -> Array:
        if self.structure is not None:
            return np.tile(self.structure, (n, 1))
        # Large populations cost most and their anchors are nearly exact, so they are drawn least.
        low, high = self.households
        totals = rng.uniform((1.2 * high) ** -0.4, (0.9 * low) ** -0.4, n) ** -2.5
        sizes = np.arange(self.largest_size)
        weights = rng.standard_exponential((n, len(sizes))) ** rng.uniform(0, 3, (n, 1))
        weights *= np.exp(rng.normal(-0.2, 0.4, (n, 1)) * sizes)
        # A fifth have one size alone, and two fifths have none above some size.
        kind, size = rng.random((n, 1)), rng.integers(len(sizes), size=(n, 1))
        weights = (weights + 1e-12) * np.where(
            kind < 0.2, sizes == size, (kind > 0.6) | (sizes <= size)
        )
        shares = weights / weights.sum(axis=1, keepdims=True)
        return rng.multinomial(np.clip(np.rint(totals), low, high).astype(np.int64), shares)


def _period_noise(tables: Array, context: Values) -> Array:
    variance = context["period_variance"]
    return variance / (Totals.of(tables).cases + variance)


_latest = threading.local()


def _rough(tables: Array, context: Values) -> Rough:
    """Fit once for the anchor and the features, which the engine asks for one after the other."""
    given = tables, context["period_variance"]
    known = getattr(_latest, "given", None)
    if known is None or not all(map(np.array_equal, known, given)):
        _latest.rough = rough_posterior(*given)
        _latest.given = [each.copy() for each in given]
    return _latest.rough
