"""``nuts``: NumPyro's No-U-Turn sampler, as a check that shares no likelihood code with ours.

It samples the posterior that `exact` defines, for 2 to 15 lists, and is the MCMC baseline of Marsh
et al. (2026). It needs ``darkfigure[baselines]``.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import import_extra
from darkfigure.inference.mcmc import MAX_R_HAT, Chains, Convergence
from darkfigure.inference.result import Result
from darkfigure.mse.loglinear.model import Problems, prepare
from darkfigure.mse.loglinear.posterior import Posterior, Sample
from darkfigure.mse.loglinear.priors import Pairs
from darkfigure.mse.poisson import NARROW_WIDTH
from darkfigure.mse.results import Request
from darkfigure.mse.table import Table
from darkfigure.progress import Progress

__all__ = ["CHAINS", "estimate", "numpyro_model", "run_chains"]

CHAINS = 4
_WARM_UP = 1000
_MIN_ESS = 400
_MAX_DIVERGENT_SHARE = 0.01
_LEAST_PADDED = 32


class Tuning(NamedTuple):
    """How fast each other coefficient moves with the intercept, and the inverse mass."""

    slope: Array
    covariance: Array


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
    """Run the chains for `draws` draws in all."""
    posterior = Posterior(prepare([table], prior, interaction_sd, pairs), request)
    (mean,), (factor,) = posterior.fit.anchor.moments()
    low, high = posterior.problem.bounds[0]
    # Large counts tie the other coefficients to the intercept along a thin, straight ridge, which
    # NumPyro's logit of the intercept would bend. So their distance from the ridge is sampled.
    slope = factor[1:, 0] / factor[0, 0]
    starts = mean + 0.3 * posterior.rng.standard_normal((CHAINS, len(mean))) @ factor.T
    starts[:, 1:] -= starts[:, :1] * slope
    share = np.clip((starts[:, 0] - low) / (high - low), 1e-12, 1 - 1e-12)
    starts[:, 0] = np.log(share / (1 - share))
    factor[1:, 0] = 0
    factor[0, 0] *= (high - low) / max((mean[0] - low) * (high - mean[0]), 1e-12)

    progress("Running NUTS", 0, 1)
    tuning, length = Tuning(slope, factor @ factor.T), -(-draws // CHAINS)
    chains, divergences = run_chains(
        posterior.problem, starts, tuning, posterior.rng, _WARM_UP, length
    )
    progress("Running NUTS", 1, 1)

    convergence = Convergence.of(chains)
    passed = (
        convergence.r_hat <= MAX_R_HAT
        and convergence.min_ess >= _MIN_ESS
        and divergences <= _MAX_DIVERGENT_SHARE * draws
    )
    sample = Sample.from_chains(Chains(chains, convergence, passed), "nuts")
    return posterior.result(sample._replace(checks={**sample.checks, "divergences": divergences}))


def run_chains(
    problem: Problems,
    starts: Array,
    tuning: Tuning | None,
    rng: np.random.Generator,
    warm_up: int,
    length: int,
) -> tuple[Array, int]:
    """Return draws (chains, length, d), and the number of divergences.

    `starts` (chains, d) and the inverse mass are those of the intercept's logit, and of the other
    coefficients less the slope times the intercept. Without `tuning` the slope is 0 and NumPyro's
    defaults hold: a diagonal mass is learned during warm-up.
    """
    import_extra("numpyro", extra="baselines", purpose="The method nuts")
    import jax

    slope, covariance = tuning or (0.0, None)
    arrays = _arrays(problem, slope)
    with jax.enable_x64(True):
        key = jax.random.PRNGKey(int(rng.integers(2**31)))
        sites, diverging = _compiled(warm_up, length)(key, arrays, starts, covariance)
        intercept, others = np.asarray(sites["intercept"]), np.asarray(sites["others"])
        return np.dstack([intercept, others + intercept[..., None] * slope]), int(diverging.sum())


def numpyro_model(problem: Problems) -> Callable[[], None]:
    """Return one table's model, with the sites ``intercept`` and ``others``."""
    return partial(_model, _arrays(problem, 0.0))


@cache
def _compiled(warm_up: int, length: int) -> Callable[..., Any]:
    """Take the table as an argument, because compiling takes far longer than sampling."""
    import jax
    from numpyro.infer import MCMC, NUTS

    def run(key: Any, arrays: dict[str, Any], starts: Any, covariance: Any) -> Any:
        block = ("intercept", "others")
        tuned = {
            "dense_mass": [block],
            "inverse_mass_matrix": {block: covariance},
            "adapt_mass_matrix": False,
            "target_accept_prob": 0.9,
        }
        sampler = MCMC(
            NUTS(partial(_model, arrays), **({} if covariance is None else tuned)),
            num_warmup=warm_up,
            num_samples=length,
            num_chains=len(starts),
            chain_method="vectorized",
            progress_bar=False,
        )
        sampler.run(key, init_params={"intercept": starts[:, 0], "others": starts[:, 1:]})
        return sampler.get_samples(group_by_chain=True), sampler.get_extra_fields()["diverging"]

    return jax.jit(run)


def _arrays(problem: Problems, slope: Array | float) -> dict[str, Any]:
    """Return the prior, and the cells of each kind that the table has.

    Cells are repeated, with the weight 0, up to a round number, so that most tables share a shape.
    """
    (lower,), (upper,) = problem.lower, problem.upper
    design, width = problem.design * problem.in_model, upper - lower
    kinds = {
        "exact": width == 0,
        "narrow": (width > 0) & (width <= NARROW_WIDTH),
        "wide": (width > NARROW_WIDTH) & ((lower > 0) | (upper < np.inf)),
    }
    arrays = {
        "bounds": problem.bounds[0],
        "slope": slope,
        "mean": problem.prior_mean[0, 1:],
        "sd": problem.prior_precision[0, 1:] ** -0.5,
        "offsets": np.arange(width[kinds["narrow"]].max(initial=0) + 1),
    }
    cells = {}
    for kind, chosen in kinds.items():
        if n := int(chosen.sum()):
            size = min(max(1 << (n - 1).bit_length(), _LEAST_PADDED), len(lower))
            rows = np.resize(np.flatnonzero(chosen), size)
            cells[kind] = (design[rows, 1:], lower[rows], upper[rows], 1.0 * (np.arange(size) < n))
    return arrays | {"cells": cells}


def _model(arrays: dict[str, Any]) -> None:
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions

    intercept = numpyro.sample("intercept", distributions.Uniform(*arrays["bounds"]))
    shift = arrays["slope"] * intercept
    prior = distributions.Normal(arrays["mean"] - shift, arrays["sd"])
    others = shift + numpyro.sample("others", prior)
    laws: dict[str, Callable[..., Any]] = {
        "exact": _exact,
        "narrow": partial(_narrow, arrays["offsets"]),
        "wide": _wide,
    }
    for kind, (design, lower, upper, weight) in arrays["cells"].items():
        terms = laws[kind](lower, upper, intercept + jnp.asarray(design) @ others)
        numpyro.factor(kind, jnp.sum(weight * terms))


def _exact(count: Any, _: Any, log_rate: Any) -> Any:
    import jax.numpy as jnp

    # Measuring from the log count drops a constant, and keeps huge counts from cancelling.
    size = jnp.maximum(count, 1)
    excess = log_rate - jnp.log(size)
    return count * excess - size * jnp.expm1(excess)


def _narrow(offsets: Any, lower: Any, upper: Any, log_rate: Any) -> Any:
    import jax.numpy as jnp
    from jax.scipy import special

    counts = lower[:, None] + offsets
    terms = counts * log_rate[:, None] - special.gammaln(counts + 1)
    terms = jnp.where(counts <= upper[:, None], terms, -jnp.inf)
    return special.logsumexp(terms, axis=1) - jnp.exp(log_rate)


def _wide(low: Any, high: Any, log_rate: Any) -> Any:
    import jax.numpy as jnp
    from jax.scipy import special

    rate = jnp.exp(log_rate)
    first, past = jnp.maximum(low, 1), jnp.where(high < np.inf, high + 1, 1)
    from_below = jnp.where(low > 0, special.gammainc(first, rate), 1)
    from_below -= jnp.where(high < np.inf, special.gammainc(past, rate), 0)
    from_above = jnp.where(high < np.inf, special.gammaincc(past, rate), 1)
    from_above -= jnp.where(low > 0, special.gammaincc(first, rate), 0)
    return jnp.log(jnp.where(rate < (low + high) / 2, from_below, from_above))
