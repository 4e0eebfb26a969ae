"""``exact``: the posterior from the likelihood alone, with no network.

For 2 to 15 lists, it samples the posterior of `model` (Marsh et al. 2026), which is proportional to

    prior(theta) prod_x P(lower_x <= Poisson(rate(x)) <= upper_x).

With few lists, heavy-tailed draws around the anchor are weighted by the likelihood. If those
weights fail their check, and always with many lists, Hamiltonian Monte Carlo takes over.
"""

from darkfigure.arrays import Array
from darkfigure.inference.blas import one_blas_thread
from darkfigure.inference.hamiltonian import Plan, Steering
from darkfigure.inference.importance import Proposal, student_proposal
from darkfigure.inference.mcmc import Chains, weight_or_walk
from darkfigure.inference.result import Result
from darkfigure.mse.loglinear.density import Force
from darkfigure.mse.loglinear.model import prepare
from darkfigure.mse.loglinear.posterior import MANY_LISTS, Posterior, Sample
from darkfigure.mse.loglinear.priors import Pairs
from darkfigure.mse.loglinear.shape import skewed_shape
from darkfigure.mse.results import Request
from darkfigure.mse.table import Table
from darkfigure.progress import Progress, silent

__all__ = ["estimate", "sample_by_hmc", "sample_exactly"]


_DEGREES_OF_FREEDOM = 10

# With many lists HMC is the first resort, and its first shape is usually close. More chains share
# NumPy's overhead, but each must stay long enough for its R-hat.
_FEW_CHAINS, _LEAST_DRAWS_FOR_MORE = Plan(16, 9, 36, 12, first_step=0.5), 4000
_MORE_CHAINS = Plan(30, 6, 18, 9, first_step=0.5)


@one_blas_thread()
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
    is_small = posterior.problem.n_lists < MANY_LISTS
    return _sample(posterior, _around_anchor(posterior) if is_small else None, wanted, progress)


def sample_by_hmc(posterior: Posterior, wanted: int, progress: Progress = silent) -> Sample:
    """Run Hamiltonian Monte Carlo in the coordinates that make the posterior nearly normal."""
    return _sample(posterior, None, wanted, progress)


def _sample(
    posterior: Posterior, propose: Proposal | None, wanted: int, progress: Progress
) -> Sample:
    problem, rng = posterior.problem, posterior.rng
    found = weight_or_walk(
        propose,
        _Landscape(posterior),
        lambda: skewed_shape(problem, posterior.settled[0]),
        rng,
        wanted=wanted,
        plan=_plan(problem.n_lists, wanted),
        progress=progress,
    )
    if isinstance(found, Chains):
        return Sample.from_chains(found, "exact")._replace(details={"sampler": "hmc"})
    sample = Sample.from_weighted(found, rng, wanted, "exact")
    return sample._replace(details={"sampler": "importance"})


def _plan(n_lists: int, wanted: int) -> Plan:
    if n_lists < MANY_LISTS:
        # HMC then runs only where the anchor has failed, so it needs the long warm-up.
        return Plan()
    return _MORE_CHAINS if wanted >= _LEAST_DRAWS_FOR_MORE else _FEW_CHAINS


def _around_anchor(posterior: Posterior) -> Proposal:
    anchor = posterior.fit.anchor

    def transform(scores: Array) -> tuple[Array, Array]:
        (coefficients,), (log_determinant,) = anchor.to_parameters(scores[None])
        return coefficients, log_determinant

    return student_proposal(posterior.rng, anchor.centre.shape[1], _DEGREES_OF_FREEDOM, transform)


class _Landscape:
    def __init__(self, posterior: Posterior) -> None:
        self._problem, self.log_density = posterior.problem, posterior.log_density
        low, high = self._problem.bounds[0]
        self.bounds = low, high

    def steering(self, mean: Array, factor: Array, *, careful: bool) -> Steering:
        force = Force(self._problem, mean, factor, careful=careful)
        return Steering(force, force.dtype)
