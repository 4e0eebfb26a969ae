"""The method ``exact``: the posterior of prevalence from the likelihood.

It is the default, and also the check of a network's answer.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from darkfigure.arrays import Array
from darkfigure.inference.importance import Proposal, Weighted, student_proposal
from darkfigure.inference.mcmc import Chains, Shape, Target, not_converged, weight_or_walk
from darkfigure.inference.options import Choice
from darkfigure.inference.result import Estimate, Notice, summarise_draws
from darkfigure.progress import Progress
from darkfigure.selection.survey.answers import Answer, Answers, Request
from darkfigure.selection.survey.design import Accuracy, Counts
from darkfigure.selection.survey.joint import JointDraws, freedom_for, sample_jointly
from darkfigure.selection.survey.likelihood import EDGE, Likelihood, Population
from darkfigure.selection.survey.raking import raking_weights
from darkfigure.selection.survey.warnings import (
    about_groups,
    about_model,
    about_sample,
    about_weights,
)

__all__ = ["answers_for", "estimate"]

_TRIAL_DRAWS = 2000
_LEAST_EFFICIENCY = 0.15
_REMEDY = "Try fixed values of sensitivity and specificity, or narrower priors."


class _Sampled(NamedTuple):
    """One round's points (draws, d), the sampler that made them, and its checks."""

    points: Array
    sampler: str
    checks: dict[str, Any]


def estimate(requests: Sequence[Request], choice: Choice, progress: Progress) -> Answers:
    """Draw from the posterior of the logistic model, post-stratified to the population.

    In round r, the positives of a cell c are binomial, with the chance::

        (1 - Sp) + (Se + Sp - 1) p_rc,    where logit p_rc = x_c'beta_r.

    Each round has its own coefficients, and all share Se and Sp. Prevalence is the mean of p_rc
    over the raked population, or over one group of it. This is the model of the first study in
    Arruda et al., who sample it with a network.

    It takes up to 500 levels, 250,000 cells and 200 rounds, and any number of people.
    """
    return answers_for(requests, progress)


def answers_for(requests: Sequence[Request], progress: Progress) -> Answers:
    """Return the posterior of rounds that share a design and a test."""
    design, size, level = requests[0].design, requests[0].size, requests[0].level
    weights = [raking_weights(design, each.round, each.round.people) for each in requests]
    likelihoods = [Likelihood(design, each.round.cells) for each in requests]
    counts, uncertain = [each.round.counts for each in requests], likelihoods[0].uncertain
    streams = [np.random.default_rng(each.seed) for each in requests]
    if is_shared := bool(uncertain and requests[1:]):
        sampled = _of_joint(sample_jointly(likelihoods, counts, streams[0], size, progress))
    else:
        sampled = [
            _sample_alone(*each, size, progress)
            for each in zip(likelihoods, counts, streams, strict=True)
        ]
    rounds = list(map(_answer, requests, likelihoods, weights, sampled, streams))
    if not uncertain:
        return Answers(rounds)
    names = [Accuracy._fields[place] for place in uncertain]
    rates = expit(sampled[0].points[:, likelihoods[0].size :].T)
    accuracy = summarise_draws(dict(zip(names, rates, strict=True)), level)
    shown = " and ".join(
        f"{name} is {x.estimate:.4g} ({x.lower:.4g} to {x.upper:.4g})"
        for name, x in accuracy.items()
    )
    opening = "The rounds share one test. Given them all" if is_shared else "Given these results"
    details = {"test": {name: each._asdict() for name, each in accuracy.items()}}
    return Answers(rounds, [f"{opening}, {shown}."], details=details)


def _of_joint(joint: JointDraws) -> list[_Sampled]:
    checks = {"passed": joint.passed, "ess": joint.ess, "pareto_k": joint.pareto_k}
    return [_Sampled(points, "nested-importance", checks) for points in joint.points]


def _sample_alone(
    likelihood: Likelihood, counts: Counts, rng: np.random.Generator, draws: int, progress: Progress
) -> _Sampled:
    """Weight draws around the mode. If that fails, draw the test first, or run Markov chains."""
    (mode,), (covariance,) = likelihood.mode(counts)
    factor, d = np.linalg.cholesky((covariance + covariance.T) / 2), len(mode)

    def log_density(points: Array) -> Array:
        return likelihood.in_blocks(
            lambda x: likelihood.log_density(points[x], counts), len(points)
        )

    def test_first() -> JointDraws | None:
        if not likelihood.uncertain:
            return None
        joint = sample_jointly([likelihood], [counts], rng, draws, progress)
        return joint if joint.passed else None

    propose: Proposal | None = student_proposal(
        rng, d, freedom_for(d), lambda x: (mode + x @ factor.T, 0.0)
    )
    if propose and likelihood.uncertain and not _is_promising(propose, log_density):
        propose = None
    target = Target(log_density, lambda x: likelihood.gradient(x, counts), (-np.inf, np.inf))
    found = weight_or_walk(
        propose,
        target,
        lambda: Shape(mode, factor),
        rng,
        wanted=draws,
        progress=progress,
        rescue=test_first,
    )
    if isinstance(found, JointDraws):
        return _of_joint(found)[0]
    if isinstance(found, Chains):
        r_hat, ess, _ = found.convergence
        points = rng.permutation(found.draws.reshape(-1, d))[:draws]
        return _Sampled(points, "hmc", {"passed": found.passed, "ess": ess, "r_hat": r_hat})
    checks = {"passed": True, "ess": found.ess, "pareto_k": found.pareto_k}
    return _Sampled(found.resample(rng, draws), "importance", checks)


def _is_promising(propose: Proposal, log_density: Callable[[Array], Array]) -> bool:
    """Try a few draws, since weights that fail in the end cost more than drawing the test first."""
    points, log_proposal = propose(_TRIAL_DRAWS)
    weighted = Weighted.from_log_weights(points, log_density(points) - log_proposal)
    return weighted.ess > _LEAST_EFFICIENCY * _TRIAL_DRAWS


def _answer(
    request: Request,
    likelihood: Likelihood,
    weights: Array,
    sampled: _Sampled,
    rng: np.random.Generator,
) -> Answer:
    design, found, groups, _, level, size = request
    population = Population.of(found.cells, found.counts.tested, found.counts.untested, weights)
    gamma = rng.normal(
        np.log(design.priors.missing_odds_ratio), design.priors.missing_odds_sd, size
    )
    members = groups.members(found.cells.levels)
    (shares,) = (population.tested + population.untested) @ members

    def cases(rows: Array) -> Array:
        return population.cases(likelihood.log_odds(sampled.points[rows]), gamma[rows]) @ members

    draws = {
        label: np.clip(own / share, EDGE, 1 - EDGE)
        for label, own, share in zip(
            groups.levels, likelihood.in_blocks(cases, size).T, shares, strict=True
        )
        if share > 0
    }
    estimates = dict.fromkeys(groups.levels, Estimate(None)) | summarise_draws(draws, level)
    warnings = [
        *_failure(sampled, found.subject),
        *about_model(likelihood, found, population, rng),
        *about_sample(design, found, is_bayesian=True),
        *about_groups(request, is_bayesian=True),
        *about_weights(found, found.people, weights),
    ]
    return Answer(estimates, sampled.sampler, sampled.checks, warnings, draws)


def _failure(sampled: _Sampled, subject: str) -> list[Notice]:
    checks = sampled.checks
    if checks["passed"] or sampled.sampler == "hmc":
        return not_converged(checks, _REMEDY, subject=subject)
    message = (
        f"The rounds' joint posterior could not be sampled well ({checks['ess']:,.0f} effective "
        f"draws of the test's accuracy, Pareto k {checks['pareto_k']:.2f}), so this answer may be "
        f"wrong. {_REMEDY}"
    )
    return [Notice("check_failed", message)]
