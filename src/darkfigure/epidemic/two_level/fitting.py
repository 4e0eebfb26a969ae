"""The methods that give a posterior for households, and how ``auto`` chooses among them."""

import math
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic import networks, weighting
from darkfigure.epidemic.networks import ANCHORED
from darkfigure.epidemic.priors import Prior
from darkfigure.epidemic.rejection import rejection_sample
from darkfigure.epidemic.requests import Request, few_for_the_limit
from darkfigure.epidemic.two_level.anchor import LARGEST_SIZE
from darkfigure.epidemic.two_level.likelihood import Study
from darkfigure.epidemic.two_level.model import Households, Totals
from darkfigure.epidemic.two_level.posterior import (
    enrolled_posterior,
    exact_posterior,
    independent_posterior,
)
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.result import Notice, Result
from darkfigure.neural.network import Network

__all__ = [
    "by_best",
    "by_independence",
    "by_likelihood",
    "by_network",
    "by_rejection",
    "checked",
]

_PEOPLE_TO_SIMULATE = 5 * 10**8
# Beyond either share the posterior becomes a thin, curved ridge, which the anchor cannot follow.
_SATURATED_PEOPLE, _SATURATED_HOUSEHOLDS = 0.8, 0.95


def by_best(study: Study, request: Request) -> dict[str, Any]:
    """Use the exact likelihood for a study of cases, and else the network if it can be trusted.

    Where it cannot, a small outbreak gets ``exact`` and any other gets ``independent``.
    """
    is_own = request.options["network"] is not None
    if study.is_of_cases and not is_own:
        fields = by_likelihood(study, request)
        reason = "No network covers households that were enrolled because of a case."
        return networks.fallen_back(fields, reason, request) if request.options["check"] else fields
    table = study.groups.table()
    reason = _gap(table, request)
    if is_own and (reason or study.is_of_cases):
        return by_network(study, request)
    if not reason and _is_saturated(table):
        reason = "The network is not accurate when so few people or households escape."
    if not reason:
        fields = by_network(study, request)
        if is_own or fields["checks"]["passed"] is not False:
            return fields
        reason = "The network failed its check on this outcome."
    exact = exact_posterior(table, request.variance, _priors(request), request.rng, request.draws)
    return networks.fallen_back(exact or by_independence(study, request), reason, request)


def by_network(study: Study, request: Request) -> dict[str, Any]:
    """Draw from a neural estimate of p(rates | table), as in Kypraios (2026), arXiv:2606.02874.

    The shipped network covers 10 to 5,000 households of up to 8, period variances of 0 to 1, and
    Exp(1) priors. For ``auto``, the exact likelihood weights its draws if all cases share a home.
    """
    table = _whole_population(study, request)
    if gap := _gap(table, request):
        structure = ",".join(map(str, table.sum(axis=1)))
        training = f"households --structure {structure} --period-variance {request.variance}"
        raise networks.refusal(gap, training if len(table) <= LARGEST_SIZE else None, request)
    found, model, given = _network_inputs(table, request)
    fields = networks.network_fields(found, model, *given, request)
    if request.method == "auto":
        fields |= weighting.for_households(fields, found, model, *given, request.rng)
    fields["warnings"] += _saturation(table, "The network can be far off here: use the default.")
    return fields


def by_likelihood(study: Study, request: Request) -> dict[str, Any]:
    """Integrate the exact likelihood: see `enrolled_posterior` and `exact_posterior`."""
    variance, rest = request.variance, (_priors(request), request.rng, request.draws)
    if study.is_of_cases:
        pressure = None if study.community_risk is None else -math.log1p(-study.community_risk)
        return enrolled_posterior(study.likelihood(variance), pressure, *rest)
    if fields := exact_posterior(study.groups.table(), variance, *rest):
        return fields
    raise NotEstimableError(
        "The method exact follows only small outbreaks, of 8 to 24 cases. Use --method independent."
    )


def by_independence(study: Study, request: Request) -> dict[str, Any]:
    """Integrate the likelihood of independent households: see `independent_posterior`."""
    if study.is_of_cases:
        return by_likelihood(study, request)
    table, variance = study.groups.table(), request.variance
    fields = independent_posterior(table, variance, _priors(request), request.rng, request.draws)
    reached = float(Totals.of(table).reached)
    fields["warnings"] += few_for_the_limit(reached, variance, "households with a case")
    fields["warnings"] += _saturation(table, "Each interval then leans on the priors.")
    return fields


def by_rejection(study: Study, request: Request) -> dict[str, Any]:
    """Keep the draws from the prior whose tables lie nearest the real one."""
    table = _whole_population(study, request)
    totals, simulations = Totals.of(table), request.options["simulations"]
    most = int(np.clip(_PEOPLE_TO_SIMULATE / totals.people, request.draws, 10**7))
    return rejection_sample(
        _design(table, request.variance),
        table,
        _context(table, request.variance),
        request.rng,
        draws=request.draws,
        tolerance=request.options["tolerance"],
        simulations=most if simulations is None else simulations,
        far=2 * int(totals.reached) - 2,
        priors=dict(zip(Households.support, _priors(request), strict=True)),
        progress=request.progress,
    )


def checked(result: Result, table: Array, request: Request) -> Result:
    """Test the network that gave a result, on simulations of this population."""
    found, model, given = _network_inputs(table, request)
    # A plain network's inputs are laid out for its own range, so it is checked over that.
    design = _design(table, request.variance) if model.recipe == ANCHORED else model
    return networks.checked_on(result, found, design, *given, request.progress)


def _priors(request: Request) -> tuple[Prior, Prior]:
    return request.prior("global"), request.prior("local")


def _whole_population(study: Study, request: Request) -> Array:
    if study.is_of_cases:
        asked = "--network" if request.method == "auto" else f"--method {request.method}"
        raise InputError(
            f"{asked} rests on simulations of a whole population, so it cannot fit --enrolled "
            f"{study.enrolled}. Leave it out, and the exact likelihood is used."
        )
    return study.groups.table()


def _network_inputs(
    table: Array, request: Request
) -> tuple[Network, Households, tuple[Array, dict[str, Any]]]:
    """Return the network, its model, and the table and its context as the network takes them."""
    found = networks.network_for("households", request.options["network"])
    model = Households.from_description(found.model)
    padded = np.pad(table, (0, model.largest_size - len(table)))
    return found, model, (padded, _context(padded, request.variance))


def _design(table: Array, variance: float) -> Households:
    return Households.fixed(table.sum(axis=1), (variance, variance))


def _context(table: Array, variance: float) -> dict[str, Any]:
    return {"structure": table.sum(axis=1), "period_variance": variance}


def _gap(table: Array, request: Request) -> str:
    network = networks.network_for("households", request.options["network"])
    model, variance = Households.from_description(network.model), request.variance
    total, largest = int(table.sum()), len(table)
    covered, found = (",".join(map(str, x)) for x in (model.structure or (), table.sum(axis=1)))
    gaps = {f"only the structure {covered}, not {found}": covered != found}
    if model.structure is None:
        gaps = {
            f"{networks.span(model.households)} households, not {total:,}": (
                not model.households[0] <= total <= model.households[1]
            ),
            f"sizes up to {model.largest_size}, not {largest}": largest > model.largest_size,
        }
    low, high = model.period_variances
    gaps[f"period variances of {networks.span((low, high))}, not {variance:g}"] = (
        not low <= variance <= high
    )
    return networks.gap_of(gaps, request)


def _is_saturated(table: Array) -> bool:
    total, people, cases, reached, _ = Totals.of(table)
    return bool(cases >= _SATURATED_PEOPLE * people or reached >= _SATURATED_HOUSEHOLDS * total)


def _saturation(table: Array, consequence: str) -> tuple[Notice, ...]:
    total, people, cases, reached, _ = Totals.of(table)
    if not (
        reached >= _SATURATED_HOUSEHOLDS * total and _SATURATED_PEOPLE * people <= cases < people
    ):
        return ()
    message = "Hardly a household escaped, and few people, so the two rates are hard to tell apart."
    return (Notice("near_saturation", f"{message} {consequence}"),)
