"""``exact``: the posterior from the likelihood alone, with no network.

With few lists, heavy-tailed draws around the anchor are weighted by the likelihood. If those
weights fail their check, and always with many lists, Hamiltonian Monte Carlo takes over.
"""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.hmc import Target, sample_chains
from darkfigure.inference.importance import Proposal, importance_sample
from darkfigure.inference.progress import Progress, silent
from darkfigure.inference.result import Result
from darkfigure.mse.analysis import Request, prepare
from darkfigure.mse.force import Force
from darkfigure.mse.posterior import EFFECTIVE_DRAWS, Posterior, Sample
from darkfigure.mse.priors import Pairs
from darkfigure.mse.table import Table

__all__ = ["estimate", "sample_by_hmc", "sample_exactly"]

_MAX_LISTS_FOR_WEIGHTING = 6
_DEGREES_OF_FREEDOM = 10


def estimate(
    table: Table,
    request: Request,
    *,
    prior: str | None = None,
    interaction_sd: float | None = None,
    pairs: Pairs = None,
    draws: int = EFFECTIVE_DRAWS,
    progress: Progress = silent,
) -> Result:
    posterior = Posterior(prepare([table], prior, interaction_sd, pairs), request)
    return posterior.result(sample_exactly(posterior, draws, progress))


def sample_exactly(posterior: Posterior, wanted: int, progress: Progress) -> Sample:
    """Return at least `wanted` effective draws, or draws whose check says that it failed."""
    if posterior.problem.n_lists <= _MAX_LISTS_FOR_WEIGHTING:
        weighted = importance_sample(_student(posterior), posterior.log_density, wanted=wanted)
        if weighted.passes(wanted):
            sample = Sample.from_weighted(weighted, posterior.rng, wanted, "exact")
            return sample._replace(details={"sampler": "importance"})
    return sample_by_hmc(posterior, wanted, progress)


def sample_by_hmc(posterior: Posterior, wanted: int, progress: Progress = silent) -> Sample:
    """Run Hamiltonian Monte Carlo in the coordinates that the anchor whitens."""
    (mean,), (factor,) = posterior.fit.anchor.moments()
    low, high = posterior.problem.bounds[0]
    target = Target(posterior.log_density, Force(posterior.problem, mean, factor), (low, high))
    chains = sample_chains(target, mean, factor, posterior.rng, wanted=wanted, progress=progress)
    return Sample.from_chains(chains, "exact")._replace(details={"sampler": "hmc"})


def _student(posterior: Posterior) -> Proposal:
    """Return the anchor with multivariate t scores."""
    anchor, rng, freedom = posterior.fit.anchor, posterior.rng, _DEGREES_OF_FREEDOM
    d = anchor.centre.shape[1]

    def propose(n: int) -> tuple[Array, Array]:
        scores = rng.standard_normal((n, d)) * np.sqrt(freedom / rng.chisquare(freedom, (n, 1)))
        (coefficients,), (log_determinant,) = anchor.to_parameters(scores[None])
        log_density = -(freedom + d) / 2 * np.log1p((scores**2).sum(axis=1) / freedom)
        return coefficients, log_density - log_determinant

    return propose
