"""``average``: the main model, with its priors, averaged over which pairs of lists interact.

Each pair is in with the prior probability `inclusion_prior`, independently of the others. A pair
that is out has the interaction 0. Over the sets S of pairs that are in,

    p(hidden | table) = sum_S p(hidden | S, table) p(S | table).

It takes 2 to 12 lists. The model is that of Marsh et al. (2026), and the averaging is in the manner
of Overstall and King (2014).
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from darkfigure.arrays import Array
from darkfigure.inference.result import Notice, Result
from darkfigure.mse.averaging.factors import check_lists
from darkfigure.mse.averaging.model import Model
from darkfigure.mse.averaging.reporting import about_check, describe_terms
from darkfigure.mse.averaging.sampler import Draws, sample, warm_up
from darkfigure.mse.loglinear.model import Problems, prepare
from darkfigure.mse.loglinear.posterior import Posterior, Sample
from darkfigure.mse.loglinear.priors import Pairs, Prior
from darkfigure.mse.loglinear.warnings import about_bounds, about_scale, at_other_scale
from darkfigure.mse.results import Request
from darkfigure.mse.table import Table
from darkfigure.progress import Progress

__all__ = ["estimate"]

# The largest count a table may hold has a relative error 3,000 times this, so it acts as 0.
_SPIKE_SD = 1e-10
_ROUGH_DRAWS = 400
_EDGE = 0.25
_FULL_MODEL_CODES = ("prior_bound", "prior_sensitive")


def estimate(
    table: Table,
    request: Request,
    *,
    prior: str | None,
    interaction_sd: float | None,
    pairs: Pairs,
    inclusion_prior: float,
    draws: int,
    progress: Progress,
) -> Result:
    """Average over every subset of `pairs`."""
    check_lists(table.lists, "average")
    analysis = prepare([table], prior, interaction_sd, pairs)
    posterior, (checked,) = Posterior(analysis, request), analysis.priors
    model = _model(analysis.problems, inclusion_prior)
    found = sample(*warm_up(model, posterior.rng, draws, progress), draws, progress)

    coefficients = np.zeros((len(found.included), analysis.problems.design.shape[1]))
    held = np.where(model.holds(found.included), found.coefficients, 0.0)
    coefficients[:, analysis.problems.in_model[0]] = held
    places = analysis.positions()
    terms = sorted(checked.pairs, key=lambda pair: places[f"gamma.{pair[0]}:{pair[1]}"])
    details = describe_terms(terms, table.lists, found.included)
    if (table.lower < table.upper).any():
        details["interval_cells"] = "censored_likelihood"
        details["remarks"].append("Each range enters the likelihood as a range.")
    result = posterior.result(
        Sample(
            coefficients, "average", found.checks, details, about_check(found.checks), found.chains
        )
    )

    # How the prior acts on the model with every pair says little about the average.
    warnings = [notice for notice in result.warnings if notice.code not in _FULL_MODEL_CODES]
    warnings += _about_bounds(checked, found.coefficients[:, 0])
    if model.terms:
        other = _model(at_other_scale(analysis), model.inclusion_prior)
        warnings += _about_scale(checked, found, other, posterior.rng, progress)
    settings = {**result.settings, "inclusion_prior": model.inclusion_prior, "draws": draws}
    return replace(result, warnings=tuple(warnings), settings=settings)


def _model(problem: Problems, inclusion_prior: float) -> Model:
    (kept,), ((low, high),) = problem.in_model, problem.bounds.tolist()
    d = int(kept.sum())
    return Model(
        design=problem.design[:, kept],
        hidden_design=np.eye(1, d),
        lower=problem.lower[0],
        upper=problem.upper[0],
        slab_sd=problem.prior_sd[0, kept],
        terms=tuple(slice(column, column + 1) for column in range(1 + problem.n_lists, d)),
        spike_sd=_SPIKE_SD,
        inclusion_prior=inclusion_prior,
        bounds=(low, high),
    )


def _about_bounds(prior: Prior, intercepts: Array) -> list[Notice]:
    """Judge the mass beyond each bound from the draws just inside it, as if the tail were normal.

    A normal cut at z has the share ``Phi(z + edge) - Phi(z)`` within `_EDGE` sds of the cut.
    """
    cuts = ndtri(np.geomspace(1e-4, 0.4, 50))
    shares = [np.mean(np.abs(intercepts - end) < _EDGE * intercepts.std()) for end in prior.bounds]
    below, above = np.interp(shares, ndtr(cuts + _EDGE) - ndtr(cuts), ndtr(cuts))
    return about_bounds(prior, below, above)


def _about_scale(
    prior: Prior, found: Draws, other: Model, rng: np.random.Generator, progress: Progress
) -> list[Notice]:
    """Compare with a short run at the other scale, which also changes the models' weights."""
    rough = sample(
        *warm_up(other, rng, _ROUGH_DRAWS, progress), _ROUGH_DRAWS, progress, max_rounds=1
    )
    shift = np.median(rough.coefficients[:, 0]) - np.median(found.coefficients[:, 0])
    return about_scale(prior, float(np.exp(shift)))
