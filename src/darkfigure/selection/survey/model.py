"""The simulator: a population made by raking, the logistic model, and a biased subsample."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, softmax

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.columns import spelling
from darkfigure.neural.model import Data, Features, Model, Values
from darkfigure.selection.survey.anchor import Anchored, anchored
from darkfigure.selection.survey.design import (
    MAX_INCOMPLETE,
    MAX_UNTESTED,
    MISSING,
    SIZES,
    Accuracy,
    Cells,
    Counts,
    Design,
    Priors,
    Rate,
    Variable,
)
from darkfigure.selection.survey.likelihood import Likelihood, Population

__all__ = ["RECIPE", "PrevalenceModel", "Risks", "context_of"]

RECIPE: Mapping[str, Any] = {
    "summary": "deep-set",
    "head": "flow-matching",
    "width": 96,
    "depth": 2,
    "summary_size": 24,
    "set_width": 16,
    "head_width": 32,
    "epochs": 32,
    "simulations": 8192,
    "batch_size": 256,
    "test_simulations": 1000,
}
"""The keywords for `neural.train`."""

_VERSION = 1
_MAX_COEFFICIENTS = 100
_NUMBERS_A_CHUNK = 500_000
_NUMBERS_AN_EPOCH = 40_000_000

_MAX_TILT = 1.2
_MAX_ASSOCIATION = 1.2
_LEAST_PATTERNS = 160
_PATTERNS_A_LEVEL = 5
_INCOMPLETE_PATTERNS = 16


class Risks(NamedTuple):
    """n populations: their shares, and the log odds (n, cells) of those who would be tested."""

    population: Population
    log_odds: Array


def context_of(cells: Cells, tested: Array, untested: Array, weights: Array) -> dict[str, Array]:
    """Return the context of n cohorts: who is in them, who has a result, and the raking weights."""
    patterns = np.broadcast_to(cells.patterns, (len(tested), *cells.patterns.shape))
    return {"patterns": patterns, "tested": tested, "untested": untested, "weights": weights}


class PrevalenceModel(Model):
    """Prevalence in the population that a cohort, raked to the margins, stands for.

    The cohort is the context. The data are the positives of each of its patterns. The samples
    in one batch share their patterns.
    """

    support = {"prevalence": (0, 1)}  # noqa: RUF012

    def __init__(self, design: Design) -> None:
        if len(design.effects) >= _MAX_COEFFICIENTS:
            raise InputError(
                f"The margins make {len(design.effects) + 1:,} coefficients, and a network takes "
                f"at most {_MAX_COEFFICIENTS}. Merge levels, or use --method exact or raking."
            )
        self.design, self._cohorts = design, Cohorts(design.variables)
        self._simulated = Likelihood(design, self._cohorts.cells)
        self._latest: tuple[Array, Anchored] | None = None
        self.chunk = max(_NUMBERS_A_CHUNK // self._simulated.predictors.size, 8)

    @property
    def recipe(self) -> Mapping[str, Any]:
        """`RECIPE`, with fewer simulations for a design so large that each takes long."""
        batches = _NUMBERS_AN_EPOCH // self._simulated.predictors.size // RECIPE["batch_size"]
        most = max(batches, 4) * RECIPE["batch_size"]
        return {**RECIPE, "simulations": min(RECIPE["simulations"], most)}

    @property
    def description(self) -> Mapping[str, Any]:
        variables = {
            spelling(each.name): {
                "levels": list(map(spelling, each.levels)),
                "shares": each.shares,
                "reference": spelling(each.levels[each.reference]),
            }
            for each in self.design.variables
        }
        rates = self.design.accuracy._asdict().items()
        return {
            "name": "prevalence",
            "recipe": _VERSION,
            "variables": list(variables),
            **{
                f"{part} of {name}": value
                for name, parts in variables.items()
                for part, value in parts.items()
            },
            **{name: rate.counts or rate.value for name, rate in rates},
            **self.design.priors._asdict(),
        }

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "PrevalenceModel":
        """Rebuild the model that a network was trained on."""
        if description["recipe"] != _VERSION:
            raise InputError("This network is from a later version. Upgrade darkfigure.")
        variables = []
        for name in description["variables"]:
            levels, shares, reference = (
                description[f"{part} of {name}"] for part in ("levels", "shares", "reference")
            )
            variables.append(Variable(name, tuple(levels), tuple(shares), levels.index(reference)))
        accuracy = Accuracy(*(Rate.of(description[name], name) for name in Accuracy._fields))
        priors = Priors(*(description[name] for name in Priors._fields))
        return cls(Design(tuple(variables), accuracy, priors))

    def context(self, rng: np.random.Generator, n: int) -> Values:
        cells, (tested, untested) = self._cohorts.cells, self._cohorts.draw(rng, n)
        # The weights define the population, so stopping early makes no simulation wrong.
        weights = cells.rake(tested + untested, tolerance=0.01, sweeps=12).weights
        return context_of(cells, tested, untested, weights)

    def prior(self, rng: np.random.Generator, n: int, context: Values) -> Values:
        (mean, sd), priors = self.design.coefficient_prior, self.design.priors
        return {
            "coefficients": rng.normal(mean, sd, (n, len(mean))),
            "gamma": rng.normal(np.log(priors.missing_odds_ratio), priors.missing_odds_sd, n),
            **{name: rate.draw(rng, n) for name, rate in self.design.accuracy._asdict().items()},
        }

    def population(self, rng: np.random.Generator, parameters: Values, context: Values) -> Risks:
        """Oversample the cohort by its weights, and give each copy its risk."""
        likelihood = self._likelihood(context)
        log_odds = likelihood.log_odds(parameters["coefficients"])
        return Risks(_population(likelihood.cells, context), log_odds)

    def target(self, parameters: Values, population: Risks, context: Values) -> Values:
        shares, log_odds = population
        return {"prevalence": shares.prevalence(log_odds, parameters["gamma"])}

    def observe(
        self, rng: np.random.Generator, population: Risks, parameters: Values, context: Values
    ) -> Data:
        """Subsample back to the cohort, with chances inverse to the weights, and test it.

        Those chances cancel the weights, so a pattern's people fall in its cells as imputed.
        """
        risks = self._likelihood(context).cells.average(expit(population.log_odds))
        infected = rng.binomial(context["tested"], np.minimum(risks, 1))
        found = rng.binomial(infected, parameters["sensitivity"][:, None])
        mistaken = rng.binomial(
            context["tested"] - infected, 1 - parameters["specificity"][:, None]
        )
        return found + mistaken

    def anchor(self, data: Data, context: Values) -> tuple[Array, Array]:
        fit = self._fit(data, context)
        self._latest = data, fit
        return fit.centre, fit.sd

    def features(self, data: Data, context: Values, anchor: tuple[Array, Array] | None) -> Features:
        # The engine asks for the anchor and then for the features, and one fit gives both.
        latest, self._latest = self._latest, None
        return (latest[1] if latest and latest[0] is data else self._fit(data, context)).features

    def _fit(self, data: Data, context: Values) -> Anchored:
        likelihood = self._likelihood(context)
        counts = Counts(
            *(np.asarray(x, float) for x in (data, context["tested"], context["untested"]))
        )
        return anchored(likelihood, counts, _population(likelihood.cells, context))

    def _likelihood(self, context: Values) -> Likelihood:
        patterns = context["patterns"][0]
        if np.array_equal(patterns, self._cohorts.cells.patterns):
            return self._simulated
        return Likelihood(self.design, Cells(self.design.variables, patterns))


def _population(cells: Cells, context: Values) -> Population:
    return Population.of(cells, context["tested"], context["untested"], context["weights"])


class Cohorts:
    """Draws who is sampled and who is tested, on patterns that the margins alone decide.

    The patterns are every cell, or a fixed sample of cells if there are many, and a few with
    missing covariates.
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        sizes = [len(each.levels) for each in variables]
        # A fixed stream, since the patterns are part of the recipe.
        rng = np.random.default_rng(0)
        complete = _complete_patterns(variables, rng)
        gaps = rng.random((_INCOMPLETE_PATTERNS, len(sizes)))
        gaps = (gaps == gaps.min(axis=1, keepdims=True)) | (gaps < 0.3 / len(sizes))
        incomplete = np.where(gaps, MISSING, rng.choice(complete, _INCOMPLETE_PATTERNS))
        patterns = np.vstack([complete, np.unique(incomplete, axis=0)]).astype(np.int16)
        self.cells, self._complete = Cells(variables, patterns), len(complete)
        self._variable = np.repeat(np.arange(len(sizes)), sizes)
        levels = np.concatenate([np.arange(size) for size in sizes])
        self._indicators = (patterns[:, self._variable] == levels).T.astype(float)
        known = (np.arange(len(patterns)) < self._complete)[None]
        fair = self.cells.average(self.cells.rake(known, sweeps=50).weights)
        self._base = np.where(known, np.log(fair + 1e-12), 0)

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        """Return the tested and the untested (n, patterns)."""
        # Small cohorts are drawn more often, since the anchor is furthest from right for them.
        sizes = (SIZES[0] * (SIZES[1] / SIZES[0]) ** (rng.random(n) ** 1.4)).astype(int)
        log_shares = self._base + self._tilt(rng, n) + self._association(rng, n)
        incomplete = _often_none(rng, n, MAX_INCOMPLETE)
        shares = [
            (1 - incomplete) * softmax(log_shares[:, : self._complete], axis=1),
            incomplete * softmax(log_shares[:, self._complete :], axis=1),
        ]
        people = rng.multinomial(sizes, np.hstack(shares))
        # A sample that lacks a level is refused, so a cohort that does gains one such person.
        for has_level in self._indicators:
            lacking = np.flatnonzero(people @ has_level == 0)
            people[lacking, rng.choice(np.flatnonzero(has_level), len(lacking))] += 1
        log_odds = logit(_often_none(rng, n, MAX_UNTESTED)) + self._tilt(rng, n) / 2
        untested = rng.binomial(people, expit(log_odds))
        return people - untested, untested

    def _tilt(self, rng: np.random.Generator, n: int) -> Array:
        """Log odds (n, patterns) to which each level adds its own normal term."""
        terms = rng.standard_normal((n, len(self._indicators))) * rng.uniform(0, _MAX_TILT, (n, 1))
        return terms @ self._indicators

    def _association(self, rng: np.random.Generator, n: int) -> Array:
        """Give each level a score, and add the product of the scores for each pair of variables."""
        scores = rng.standard_normal((n, len(self._indicators)))
        pairs = ((scores @ self._indicators) ** 2 - scores**2 @ self._indicators) / 2
        strength = _MAX_ASSOCIATION * rng.random((n, 1)) ** 2
        return strength * pairs / max(self._variable[-1], 1)


def _often_none(rng: np.random.Generator, n: int, most: float) -> Array:
    return most * np.maximum(rng.uniform(-0.3, 1, (n, 1)), 0) ** 1.5


def _complete_patterns(variables: Sequence[Variable], rng: np.random.Generator) -> Array:
    sizes = [len(each.levels) for each in variables]
    most = max(_LEAST_PATTERNS, _PATTERNS_A_LEVEL * sum(sizes))
    if math.prod(sizes) <= most:
        return np.array(list(itertools.product(*map(range, sizes))))
    columns = [rng.permutation(np.arange(most) % size) for size in sizes]
    return np.unique(np.column_stack(columns), axis=0)
