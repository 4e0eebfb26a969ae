"""``nuts``: NumPyro's No-U-Turn sampler, as a check that shares no likelihood code with ours."""

from collections.abc import Callable
from typing import Any

import numpy as np

from darkfigure.errors import import_extra
from darkfigure.inference.convergence import MAX_R_HAT, Convergence
from darkfigure.inference.hmc import Chains
from darkfigure.inference.progress import Progress, silent
from darkfigure.inference.result import Result
from darkfigure.mse.analysis import Request, prepare
from darkfigure.mse.loglinear import Problems
from darkfigure.mse.poisson import NARROW_WIDTH
from darkfigure.mse.posterior import Posterior, Sample
from darkfigure.mse.priors import Pairs
from darkfigure.mse.table import Table

__all__ = ["estimate", "numpyro_model"]

_CHAINS = 4
_WARM_UP = 1000
_DRAWS = 8000
_MIN_ESS = 400
_MAX_DIVERGENT_SHARE = 0.01


def estimate(
    table: Table,
    request: Request,
    *,
    prior: str | None = None,
    interaction_sd: float | None = None,
    pairs: Pairs = None,
    draws: int = _DRAWS,
    progress: Progress = silent,
) -> Result:
    numpyro = import_extra("numpyro", extra="baselines", purpose="The method nuts")
    import jax

    posterior = Posterior(prepare([table], prior, interaction_sd, pairs), request)
    (mean,), (factor,) = posterior.fit.anchor.moments()
    low, high = posterior.problem.bounds[0]
    starts = mean + 0.3 * posterior.rng.standard_normal((_CHAINS, len(mean))) @ factor.T
    share = np.clip((starts[:, 0] - low) / (high - low), 1e-12, 1 - 1e-12)
    starts[:, 0] = np.log(share / (1 - share))
    # NumPyro samples the logit of the intercept, so the anchor's covariance is moved to that scale.
    factor[0] *= (high - low) / max((mean[0] - low) * (high - mean[0]), 1e-12)

    progress("Running NUTS", 0, 1)
    with jax.enable_x64(True):
        kernel = numpyro.infer.NUTS(
            numpyro_model(posterior.problem),
            dense_mass=[("intercept", "others")],
            inverse_mass_matrix={("intercept", "others"): factor @ factor.T},
            adapt_mass_matrix=False,
            target_accept_prob=0.9,
        )
        sampler = numpyro.infer.MCMC(
            kernel,
            num_warmup=_WARM_UP,
            num_samples=-(-draws // _CHAINS),
            num_chains=_CHAINS,
            chain_method="vectorized",
            progress_bar=False,
        )
        key = jax.random.PRNGKey(int(posterior.rng.integers(2**31)))
        sampler.run(key, init_params={"intercept": starts[:, 0], "others": starts[:, 1:]})
        sites = sampler.get_samples(group_by_chain=True)
        chains = np.dstack([np.asarray(sites["intercept"]), np.asarray(sites["others"])])
        divergences = int(sampler.get_extra_fields()["diverging"].sum())
    progress("Running NUTS", 1, 1)

    convergence = Convergence.of(chains)
    passed = (
        convergence.r_hat <= MAX_R_HAT
        and convergence.min_ess >= _MIN_ESS
        and divergences <= _MAX_DIVERGENT_SHARE * draws
    )
    sample = Sample.from_chains(Chains(chains, convergence, passed), "nuts")
    return posterior.result(sample._replace(checks={**sample.checks, "divergences": divergences}))


def numpyro_model(problem: Problems) -> Callable[[], None]:
    """Return one table's model, with the sites ``intercept`` and ``others``."""
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions

    design, sd = problem.design * problem.in_model, problem.prior_precision[0, 1:] ** -0.5

    def model() -> None:
        intercept = numpyro.sample("intercept", distributions.Uniform(*problem.bounds[0]))
        others = numpyro.sample("others", distributions.Normal(problem.prior_mean[0, 1:], sd))
        log_rate = intercept + jnp.asarray(design[:, 1:]) @ others
        numpyro.factor("cells", _log_likelihood(problem.lower[0], problem.upper[0], log_rate))

    return model


def _log_likelihood(lower: Any, upper: Any, log_rate: Any) -> Any:
    import jax.numpy as jnp
    from jax.scipy import special

    width = upper - lower
    # Measuring from the log count drops a constant, and keeps huge counts from cancelling.
    count, size = lower[width == 0], np.maximum(lower[width == 0], 1)
    excess = log_rate[width == 0] - np.log(size)
    total = jnp.sum(count * excess - size * jnp.expm1(excess))

    if (narrow := (width > 0) & (width <= NARROW_WIDTH)).any():
        counts = lower[narrow, None] + np.arange(width[narrow].max() + 1)
        terms = counts * log_rate[narrow, None] - special.gammaln(counts + 1)
        terms = jnp.where(counts <= upper[narrow, None], terms, -jnp.inf)
        total += jnp.sum(special.logsumexp(terms, axis=1) - jnp.exp(log_rate[narrow]))

    if (wide := (width > NARROW_WIDTH) & ((lower > 0) | (upper < np.inf))).any():
        low, high, rate = lower[wide], upper[wide], jnp.exp(log_rate[wide])
        first, past = np.maximum(low, 1), np.where(high < np.inf, high + 1, 1)
        from_below = jnp.where(low > 0, special.gammainc(first, rate), 1)
        from_below -= jnp.where(high < np.inf, special.gammainc(past, rate), 0)
        from_above = jnp.where(high < np.inf, special.gammaincc(past, rate), 1)
        from_above -= jnp.where(low > 0, special.gammaincc(first, rate), 0)
        total += jnp.sum(jnp.log(jnp.where(rate < (low + high) / 2, from_below, from_above)))
    return total
