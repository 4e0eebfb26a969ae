"""Estimate r0 from the final size of an outbreak in a population that mixes evenly."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from darkfigure.epidemic import networks, weighting
from darkfigure.epidemic.homogeneous.model import FinalSize
from darkfigure.epidemic.homogeneous.posterior import exact_posterior, is_quick, limit_posterior
from darkfigure.epidemic.methods import FINAL_SIZE, FinalSizeKeywords
from darkfigure.epidemic.networks import ANCHORED
from darkfigure.epidemic.outbreaks import Outbreak
from darkfigure.epidemic.quadrature import spread_levels, verdict
from darkfigure.epidemic.rejection import rejection_sample
from darkfigure.epidemic.requests import Request, few_for_the_limit
from darkfigure.errors import NotEstimableError
from darkfigure.inference.notices import check_failed
from darkfigure.inference.result import Notice, Result, warn_if_failed
from darkfigure.progress import Progress

__all__ = ["by_best", "by_likelihood", "by_limit", "by_network", "by_rejection", "final_size"]

_SIMULATIONS = 10**7
_FEW_CASES = 5
_GREATEST_ERRORS = {"mean": 0.02, "sd": 0.05}


@FINAL_SIZE.documented
def final_size(
    infected: int | str,
    method: str = "auto",
    *,
    population: int | None = None,
    sampled: int | None = None,
    level: float = 0.95,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Unpack[FinalSizeKeywords],
) -> Result:
    """Return the posterior of ``r0`` in the SIR model with one first case.

    An infective infects each other person at the rate r0 / population, for a period of mean 1.

    Parameters
    ----------
    infected, population
        The people ever infected, and all who could be. Both include the first case. The name
        ``"abakaliki"`` stands for 30 of 120.
    method
        ``"neural"``, ``"exact"``, ``"limit"`` or ``"abc"``. ``"auto"`` is the network where that
        covers the call. Elsewhere it is ``exact`` or ``limit``, and a warning says so.
    sampled
        If only a random sample was tested, its size. `infected` then counts its cases.
    level, seed, progress
        As for `mse.estimate`.

    Notes
    -----
    With ``check``, the network is also compared with ``exact`` where that is quick.

    Examples
    --------
    >>> round(final_size(30, "exact", population=120).estimates["r0"].mean, 3)
    1.159
    """
    request = Request.of(FINAL_SIZE.choose(method, options, level, seed), progress)
    outbreak = Outbreak.checked(infected, population, sampled)
    fields = request.options.function()(outbreak, request)
    result = request.result(
        fields,
        warnings=(*fields.get("warnings", ()), *_cautions(outbreak)),
        data={"model": "final-size", **outbreak._asdict()},
        observed={"infected": np.array([outbreak.infected])},
    )
    if request.options.own.get("check") and "network" in result.settings:
        result = _checked(result, outbreak, request)
    among = f"{outbreak.sampled:,} tested, out of " * (outbreak.sampled < outbreak.population)
    result = request.in_words(
        result,
        FINAL_SIZE,
        f"{outbreak.infected:,} infected of {among}{outbreak.population:,} people.",
        "one first case in a closed population that mixes evenly and had no immunity",
    )
    warn_if_failed([result])
    return result


def by_best(outbreak: Outbreak, request: Request) -> dict[str, Any]:
    """Use the network if it covers the call, else ``exact`` if that is quick, else ``limit``."""
    if request.options["network"] is not None or not (gap := _gap(outbreak, request)):
        return by_network(outbreak, request)
    if is_quick(outbreak, request.variance):
        with suppress(NotEstimableError):
            return networks.fallen_back(by_likelihood(outbreak, request), gap, request)
    return networks.fallen_back(by_limit(outbreak, request), gap, request)


def by_network(outbreak: Outbreak, request: Request) -> dict[str, Any]:
    """Draw from a neural estimate of p(r0 | y, N), as in Kypraios (2026), arXiv:2606.02874.

    The shipped network covers 10 to 100,000 people who were all tested, period variances of 0 to
    10, and the Exp(1) prior. For ``auto``, the exact likelihood weights its draws up to 20 cases.
    """
    if gap := _gap(outbreak, request):
        _, people, sampled = outbreak
        training = f"final-size --population {people} --period-variance {request.variance}"
        training += f" --sampled-fraction {sampled / people:.10g}" * (sampled < people)
        raise networks.refusal(gap, training, request)
    found = networks.network_for("final-size", request.options["network"])
    model, context = FinalSize.from_description(found.model), outbreak.context(request.variance)
    fields = networks.network_fields(found, model, outbreak.infected, context, request)
    if request.options["network"] is None:
        # Any final size in the range can occur, and even the rarest have been measured.
        checks = {**fields["checks"], "passed": fields["checks"]["calibrated"]}
        fields |= {"checks": checks, "warnings": ()}
    if request.method == "auto":
        fields |= weighting.for_final_size(
            fields, found, model, outbreak, request.variance, request.rng
        )
    return fields


def by_likelihood(outbreak: Outbreak, request: Request) -> dict[str, Any]:
    """Integrate p(r0) P(y | r0), where P is the final-size distribution of Ball (1986).

    It follows up to 10,000 cases with exponential periods, and 2,000 with others, in a population
    of any size. For a sample, P(y | r0) is summed against the hypergeometric chance of its cases.
    """
    posterior = exact_posterior(outbreak, request.variance, request.prior("r0"), request.progress)
    checked = verdict(posterior.error)
    if request.method == "exact" and checked["checks"]["passed"]:
        checked = {"checks": {"passed": None}}
    return {
        "computed_by": "exact",
        "estimates": {"r0": posterior.estimate(request.level)},
        "draws": {"r0": posterior.quantiles(spread_levels(request.rng, request.draws))},
        "details": {"evidence": posterior.evidence},
        **checked,
    }


def by_limit(outbreak: Outbreak, request: Request) -> dict[str, Any]:
    """Integrate the likelihood of a large outbreak. `limit_posterior` has the formula."""
    given = outbreak, request.variance, request.prior("r0")
    fields = limit_posterior(*given, request.rng, request.draws)
    cases = outbreak.infected * outbreak.population / outbreak.sampled
    fields["warnings"] += few_for_the_limit(cases, request.variance, "cases")
    return fields


def by_rejection(outbreak: Outbreak, request: Request) -> dict[str, Any]:
    """Keep the draws from the prior whose outbreaks are about as large as the real one."""
    simulations = request.options["simulations"]
    return rejection_sample(
        _design(outbreak, request.variance),
        np.array(outbreak.infected),
        outbreak.context(request.variance),
        request.rng,
        draws=request.draws,
        tolerance=request.options["tolerance"],
        simulations=_SIMULATIONS if simulations is None else simulations,
        far=outbreak.infected - 1,
        priors={"r0": request.prior("r0")},
        progress=request.progress,
    )


def _checked(result: Result, outbreak: Outbreak, request: Request) -> Result:
    found = networks.network_for("final-size", request.options["network"])
    model, variance = FinalSize.from_description(found.model), request.variance
    # A plain network's inputs are scaled by its own range, so it is checked over that.
    design = _design(outbreak, variance) if model.recipe == ANCHORED else model
    result = networks.checked_on(
        result, found, design, outbreak.infected, outbreak.context(variance), request.progress
    )
    return _beside_exact(result, outbreak, variance) if is_quick(outbreak, variance) else result


def _design(outbreak: Outbreak, variance: float) -> FinalSize:
    people, fraction = outbreak.population, outbreak.sampled / outbreak.population
    return FinalSize((people, people), (variance, variance), (fraction, fraction))


def _gap(outbreak: Outbreak, request: Request) -> str:
    found = networks.network_for("final-size", request.options["network"])
    model, variance = FinalSize.from_description(found.model), request.variance
    _, people, sampled = outbreak
    fewest, most = (max(round(share * people), 1) for share in model.sampled_fractions)
    shares = f"sampled fractions of {networks.span(model.sampled_fractions)}"
    gaps = {
        f"populations of {networks.span(model.populations)}, not {people:,}": (
            not model.populations[0] <= people <= model.populations[1]
        ),
        f"period variances of {networks.span(model.period_variances)}, not {variance:g}": (
            not model.period_variances[0] <= variance <= model.period_variances[1]
        ),
        f"{shares}, not {sampled / people:.4g}": not fewest <= sampled <= most,
    }
    return networks.gap_of(gaps, request)


def _cautions(outbreak: Outbreak) -> list[Notice]:
    if outbreak.infected == outbreak.sampled:
        message = (
            "Nobody was seen to escape, so the data give r0 no upper limit. That of the interval "
            "comes from the prior."
        )
    elif outbreak.infected < _FEW_CASES:
        message = "So few cases say little about r0, and the prior shapes its interval."
    else:
        return []
    return [Notice("rests_on_prior", message)]


def _beside_exact(result: Result, outbreak: Outbreak, variance: float) -> Result:
    exact = exact_posterior(outbreak, variance).estimate(result.level)
    errors = {
        name: getattr(result.estimates["r0"], name) / getattr(exact, name) - 1
        for name in _GREATEST_ERRORS
    }
    remark = (
        f"The exact posterior has the mean {exact.mean:.4g} and the sd {exact.sd:.4g}. The "
        f"figures above differ by {errors['mean']:+.1%} and {errors['sd']:+.1%}."
    )
    checks = {**result.checks, **{f"error_of_{name}": error for name, error in errors.items()}}
    warnings = result.warnings
    # A few draws have an error of their own, which is no fault of the network's.
    noise = 3 / np.sqrt(len(result.draws["r0"])) if len(result.draws["r0"]) < 10_000 else 0
    if any(abs(errors[name]) > most + noise for name, most in _GREATEST_ERRORS.items()):
        checks["passed"] = False
        warnings = (check_failed(f"{remark} Use --method exact."), *warnings)
    details = {**result.details, "remarks": [remark]}
    return replace(result, checks=checks, warnings=warnings, details=details)
