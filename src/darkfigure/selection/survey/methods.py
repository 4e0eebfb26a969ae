"""Each method's answer for one round."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.calibration.ranks import Calibration
from darkfigure.inference.mcmc import not_converged
from darkfigure.inference.result import Estimate, Notice, summarise_draws
from darkfigure.neural.checking import check
from darkfigure.neural.confirming import by_draws, confirm
from darkfigure.neural.estimating import quiet_estimate, sample
from darkfigure.neural.network import Network
from darkfigure.progress import Progress
from darkfigure.selection.survey.design import Design
from darkfigure.selection.survey.exact import exact_posterior
from darkfigure.selection.survey.likelihood import Likelihood, Population
from darkfigure.selection.survey.model import PrevalenceModel, context_of
from darkfigure.selection.survey.raking import Classical, raking_weights
from darkfigure.selection.survey.reading import Round
from darkfigure.selection.survey.warnings import (
    about_model,
    about_range,
    about_sample,
    about_weights,
)

__all__ = ["Answer", "Request", "calibration_on", "classical", "exact", "neural"]

_ALPHA = 0.01
_CHECK_DRAWS = 3000
_MAX_DISTANCE = 0.1
_LEAST_SHARED_MASS = 0.91
_MAX_FAILED_RESAMPLES = 0.02


class Request(NamedTuple):
    """A round with its own seed, the level of the interval, and the draws or resamples."""

    design: Design
    round: Round
    seed: int
    level: float
    size: int
    progress: Progress


class Answer(NamedTuple):
    """One round's estimate, the computation behind it, and its verdict."""

    estimate: Estimate
    computed_by: str
    checks: dict[str, Any]
    warnings: list[Notice]
    draws: Array | None = None


def classical(request: Request, order: str | None) -> Answer:
    """Return the Rogan-Gladen estimate, raked in this order if any, with a percentile interval."""
    design, found, seed, level, size, progress = request
    estimator = Classical(found.cells, design.accuracy, order)
    warnings = list(about_sample(design, found, is_bayesian=False))
    if order is None:
        warnings = [each for each in warnings if each.code != "many_covariates_missing"]
    else:
        people = estimator.raked_people(found.counts)
        warnings += about_weights(found, people, raking_weights(design, found, people))
    estimate = Estimate(float(estimator.estimate(found.counts)[0]))
    resampled = estimator.bootstrap(found.counts, np.random.default_rng(seed), size, progress)
    kept = resampled[np.isfinite(resampled)]
    if has_interval := 2 * len(kept) > size:
        lower, upper = np.quantile(kept, [(1 - level) / 2, (1 + level) / 2]).tolist()
        estimate = estimate._replace(lower=lower, upper=upper, sd=float(kept.std(ddof=1)))
    if size - len(kept) > _MAX_FAILED_RESAMPLES * size:
        outcome = "the interval may be too narrow" if has_interval else "there is no interval"
        message = (
            f"{size - len(kept):,} of {size:,} resamples of {found.subject} gave no estimate, so "
            f"{outcome}. Merge the levels that few people with a result have."
        )
        warnings.append(Notice("resamples_failed", message))
    return Answer(estimate, "bootstrap", {"passed": None}, warnings)


def exact(request: Request) -> Answer:
    """Return the posterior from the likelihood."""
    design, found, seed, level, size, progress = request
    weights, rng = raking_weights(design, found, found.people), np.random.default_rng(seed)
    likelihood = Likelihood(design, found.cells)
    population = Population.of(found.cells, found.counts.tested, found.counts.untested, weights)
    draws, sampler, checks = exact_posterior(
        likelihood, found.counts, population, rng, size, progress
    )
    warnings = [
        *about_model(likelihood, found, population, rng),
        *about_sample(design, found, is_bayesian=True),
        *about_weights(found, found.people, weights),
    ]
    remedy = "Try fixed values of sensitivity and specificity, or narrower priors."
    warnings[:0] = not_converged(checks, remedy, subject=found.subject)
    return Answer(summarise_draws({"": draws}, level)[""], sampler, checks, warnings, draws)


def neural(request: Request, network: Network, model: PrevalenceModel) -> Answer:
    """Return the network's posterior. The exact one is its check, unless that fails its own."""
    _, found, seed, level, size, _ = request
    context = _context(request)
    one = {name: values[0] for name, values in context.items()}
    result = quiet_estimate(
        network, found.counts.positive[0], one, model, draws=size, level=level, seed=seed
    )
    reference = exact(request._replace(size=_CHECK_DRAWS))
    checks, failures = dict(result.checks), list(result.warnings)
    if reference.checks["passed"] and reference.draws is not None:
        # Draws of its own, so that the verdict does not depend on how many were asked for.
        own = sample(
            network,
            found.counts.positive,
            context=context,
            model=model,
            draws=_CHECK_DRAWS,
            seed=seed,
        )
        comparison = by_draws(
            own["prevalence"][0],
            reference.draws,
            max_distance=_MAX_DISTANCE,
            least_shared=_LEAST_SHARED_MASS,
        )
        remedy = "Use --method exact, choose priors that suit the data, or train for more epochs."
        checks, failures = confirm(comparison, remedy, checks, subject=found.subject)
    others = (each for each in reference.warnings if each.code != "check_failed")
    warnings = [*failures, *about_range(found), *others]
    estimate, draws = result.estimates["prevalence"], result.draws["prevalence"]
    return Answer(estimate, "neural", checks, warnings, draws)


def calibration_on(
    requests: Sequence[Request], network: Network, model: PrevalenceModel, seed: int
) -> Calibration:
    """Check the network on simulations, and make one classifier test for all the rounds.

    One seed gives every round the same classifiers, so their statistics can be averaged.
    """
    tests = []
    for request in requests:
        calibration = check(
            network,
            model,
            data=request.round.counts.positive[0],
            context={name: values[0] for name, values in _context(request).items()},
            seed=seed,
            progress=request.progress,
            local_simulations=0,
        )
        assert calibration.observed is not None
        tests.append([calibration.observed["statistic"], *calibration.observed["shuffled"]])
    means = np.mean(tests, axis=0)
    statistic, *shuffled = means.tolist()
    p = float(np.mean(means >= statistic))
    test = {"statistic": statistic, "p_value": p, "passed": p > _ALPHA, "shuffled": shuffled}
    return replace(calibration, observed=test)


def _context(request: Request) -> dict[str, Array]:
    found = request.round
    weights = raking_weights(request.design, found, found.people)
    return context_of(found.cells, found.counts.tested, found.counts.untested, weights)
