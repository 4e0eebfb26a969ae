"""The exact posterior of prevalence in one sample, which also checks a network's answer."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.importance import student_proposal
from darkfigure.inference.mcmc import Chains, Target, weight_or_walk
from darkfigure.progress import Progress, silent
from darkfigure.selection.survey.design import Counts
from darkfigure.selection.survey.likelihood import Likelihood, Population

__all__ = ["Exact", "exact_posterior"]

_LEAST_FREEDOM = 6
_NUMBERS_A_BLOCK = 500_000


class Exact(NamedTuple):
    """Draws of prevalence, the sampler that made them, and its checks."""

    draws: Array
    sampler: str
    checks: dict[str, Any]


def exact_posterior(
    likelihood: Likelihood,
    counts: Counts,
    population: Population,
    rng: np.random.Generator,
    draws: int,
    progress: Progress = silent,
) -> Exact:
    """Weight heavy-tailed draws around the mode, or run Markov chains if the weights fail."""
    (mode,), (covariance,) = likelihood.mode(counts)
    factor, d = np.linalg.cholesky((covariance + covariance.T) / 2), len(mode)
    # In many dimensions, heavy tails would put most draws far from the posterior's shell.
    freedom = max(_LEAST_FREEDOM, d)

    def in_blocks(function: Callable[[Array], Array], n: int) -> Array:
        blocks = -(-n * len(likelihood.predictors) // _NUMBERS_A_BLOCK)
        return np.concatenate(list(map(function, np.array_split(np.arange(n), min(blocks, n)))))

    def log_density(points: Array) -> Array:
        return in_blocks(lambda rows: likelihood.log_density(points[rows], counts), len(points))

    propose = student_proposal(rng, d, freedom, lambda scores: (mode + scores @ factor.T, 0.0))
    target = Target(log_density, lambda x: likelihood.gradient(x, counts), (-np.inf, np.inf))
    found = weight_or_walk(propose, target, mode, factor, rng, wanted=draws, progress=progress)
    if isinstance(found, Chains):
        points, sampler = rng.permutation(found.draws.reshape(-1, d))[:draws], "hmc"
        r_hat, ess, _ = found.convergence
        checks = {"passed": found.passed, "ess": ess, "r_hat": r_hat}
    else:
        points, sampler = found.resample(rng, draws), "importance"
        checks = {"passed": True, "ess": found.ess, "pareto_k": found.pareto_k}
    priors = likelihood.design.priors
    gamma = rng.normal(np.log(priors.missing_odds_ratio), priors.missing_odds_sd, draws)
    prevalence = in_blocks(
        lambda rows: population.prevalence(likelihood.log_odds(points[rows]), gamma[rows]), draws
    )
    return Exact(prevalence, sampler, checks)
