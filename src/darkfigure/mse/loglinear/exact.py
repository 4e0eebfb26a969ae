"""``exact``: the posterior from the likelihood alone, with no network.

For 2 to 15 lists, it samples the posterior of `model` (Marsh et al. 2026), which is proportional to

    prior(theta) prod_x P(lower_x <= Poisson(rate(x)) <= upper_x).

With few lists, heavy-tailed draws around the anchor are weighted by the likelihood. If those
weights fail their check, and always with many lists, Hamiltonian Monte Carlo takes over.
"""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.importance import Proposal, Weighted, student_proposal
from darkfigure.inference.mcmc import Chains, Target, weight_or_walk
from darkfigure.inference.result import Result
from darkfigure.mse.loglinear.model import Problems, prepare
from darkfigure.mse.loglinear.posterior import Posterior, Sample
from darkfigure.mse.loglinear.priors import Pairs
from darkfigure.mse.poisson import Intervals, rate_of
from darkfigure.mse.results import Request
from darkfigure.mse.table import Table
from darkfigure.progress import Progress, silent

__all__ = ["estimate", "sample_by_hmc", "sample_exactly"]


_MAX_LISTS_FOR_WEIGHTING = 6
_DEGREES_OF_FREEDOM = 10

_NEGLIGIBLE_LOG_RATE = -7.0
_REACH = 3.5
_MAX_FAST_COUNT = 20


def estimate(
    table: Table,
    request: Request,
    *,
    prior: str | None,
    interaction_sd: float | None,
    pairs: Pairs,
    draws: int,
    progress: Progress,
) -> Result:
    """Sample until there are `draws` effective draws."""
    posterior = Posterior(prepare([table], prior, interaction_sd, pairs), request)
    return posterior.result(sample_exactly(posterior, draws, progress))


def sample_exactly(posterior: Posterior, wanted: int, progress: Progress) -> Sample:
    """Return at least `wanted` effective draws, or draws whose check says that it failed."""
    is_small = posterior.problem.n_lists <= _MAX_LISTS_FOR_WEIGHTING
    return _sample(posterior, _around_anchor(posterior) if is_small else None, wanted, progress)


def sample_by_hmc(posterior: Posterior, wanted: int, progress: Progress = silent) -> Sample:
    """Run Hamiltonian Monte Carlo in the coordinates that the anchor whitens."""
    return _sample(posterior, None, wanted, progress)


def _sample(
    posterior: Posterior, propose: Proposal | None, wanted: int, progress: Progress
) -> Sample:
    (mean,), (factor,) = posterior.fit.anchor.moments()
    (low, high), rng = posterior.problem.bounds[0], posterior.rng
    target = Target(posterior.log_density, Force(posterior.problem, mean, factor), (low, high))
    found: Weighted | Chains = weight_or_walk(
        propose, target, mean, factor, rng, wanted=wanted, progress=progress
    )
    if isinstance(found, Chains):
        return Sample.from_chains(found, "exact")._replace(details={"sampler": "hmc"})
    sample = Sample.from_weighted(found, rng, wanted, "exact")
    return sample._replace(details={"sampler": "importance"})


def _around_anchor(posterior: Posterior) -> Proposal:
    anchor = posterior.fit.anchor

    def transform(scores: Array) -> tuple[Array, Array]:
        (coefficients,), (log_determinant,) = anchor.to_parameters(scores[None])
        return coefficients, log_determinant

    return student_proposal(posterior.rng, anchor.centre.shape[1], _DEGREES_OF_FREEDOM, transform)


class Force:
    """The gradient at points (n, d), leaving out empty cells whose rate is always negligible.

    `mean` and `factor` give a rough Gaussian posterior, which says what those cells are.
    """

    def __init__(self, problem: Problems, mean: Array, factor: Array) -> None:
        design = problem.design * problem.in_model
        lower, upper = problem.lower[0], problem.upper[0]
        highest = design @ mean + _REACH * np.linalg.norm(design @ factor, axis=1)
        small = (lower == 0) & (upper <= _MAX_FAST_COUNT)
        relevant = np.flatnonzero(small & (highest > _NEGLIGIBLE_LOG_RATE))
        relevant = relevant[np.argsort(-upper[relevant], kind="stable")]
        self._small_design = design[relevant].astype(np.float32)
        self._reaching = [
            np.count_nonzero(upper[relevant] > k)
            for k in range(int(upper[relevant].max(initial=0)))
        ]
        self._design, self._cells = design[~small], Intervals(lower[~small], upper[~small])
        self._is_exact = bool((lower == upper)[~small].all())
        self._prior_mean, self._prior_precision = problem.prior_mean, problem.prior_precision

    def __call__(self, points: Array) -> Array:
        log_rate = self._design @ points.T
        expected = self._cells.lower[:, None]
        if not self._is_exact:
            expected, _ = self._cells.moments(log_rate, self._cells.log_probability(log_rate))
        force = (expected - rate_of(log_rate)).T @ self._design
        force -= self._small_cells(points.astype(np.float32)).T @ self._small_design
        return force - self._prior_precision * (points - self._prior_mean)

    def _small_cells(self, points: Array) -> Array:
        """Return ``rate * P(Y = upper | Y <= upper)``, by Erlang's loss recursion."""
        rate = np.exp(np.clip(self._small_design @ points.T, -30, 30))
        pushed = rate.copy()
        for count, rows in enumerate(self._reaching, start=1):
            # The floor keeps the products out of the slow, subnormal range of single precision.
            pushed[:rows] = rate[:rows] * (pushed[:rows] / (count + pushed[:rows]) + 1e-12)
        return pushed
