"""The simulator: a population made by raking, the logistic model, and a biased subsample."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.columns import spelling
from darkfigure.neural.model import Data, Features, Model, Values
from darkfigure.selection.survey.anchor import Anchored, anchored
from darkfigure.selection.survey.design import (
    Accuracy,
    Cells,
    Cohorts,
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
