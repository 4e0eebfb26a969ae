"""Estimate r0 from the final size of an outbreak in a population that mixes evenly."""

from dataclasses import replace
from typing import Any

import numpy as np

from darkfigure.epidemic import networks, weighting
from darkfigure.epidemic.homogeneous.exact import exact_posterior, is_quick
from darkfigure.epidemic.homogeneous.model import FinalSize
from darkfigure.epidemic.networks import ANCHORED
from darkfigure.epidemic.outbreaks import Outbreak
from darkfigure.epidemic.rejection import rejection_sample
from darkfigure.epidemic.requests import Request
from darkfigure.inference.result import Notice, Result, warn_if_failed
from darkfigure.neural.inputs import NetworkSource
from darkfigure.progress import Progress, silent

__all__ = ["final_size"]

_METHODS = ("auto", "neural", "exact", "abc")
_SIMULATIONS = 10**7
_FEW_CASES = 5
_GREATEST_ERRORS = {"mean": 0.02, "sd": 0.05}


def final_size(
    infected: int | str,
    method: str = "auto",
    *,
    population: int | None = None,
    sampled: int | None = None,
    period_variance: float = 1.0,
    network: NetworkSource | None = None,
    check: bool = False,
    tolerance: int | None = None,
    simulations: int | None = None,
    draws: int | None = None,
    level: float = 0.95,
    seed: int = 0,
    progress: Progress | None = None,
) -> Result:
    """Return the posterior of ``r0`` in the SIR model with one first case, under an Exp(1) prior.

    An infective infects each other person at the rate r0 / population, for a period of mean 1.

    Parameters
    ----------
    infected, population
        The people ever infected, and all who could be. Both include the first case. The name
        ``"abakaliki"`` stands for 30 of 120.
    method
        ``"neural"``, ``"exact"`` or ``"abc"``. ``"auto"`` is the network, with its draws weighted
        by the exact likelihood if there are at most 20 cases.
    sampled
        If only a random sample was tested, its size. `infected` then counts its cases.
    period_variance
        Of the gamma infectious period: 0 is constant, and 1 is exponential.
    network, check
        A network of your own, and whether to test the network at this design, by simulation and
        against ``exact`` where that is quick.
    tolerance, simulations
        For ``abc``: the greatest difference in cases, and the most simulations. By default the
        tolerance is the least that gives the draws.
    draws
        By default 10,000, or 1,000 for ``abc``.

    Examples
    --------
    >>> round(final_size(30, "exact", population=120).estimates["r0"].mean, 3)
    1.159
    """
    request, progress = Request.checked(locals(), _METHODS), progress or silent
    outbreak = Outbreak.checked(infected, population, sampled)
    context, rng = outbreak.context(request.variance), np.random.default_rng([request.seed, 2])
    fields: dict[str, Any]
    if method in ("auto", "neural"):
        found = networks.network_for("final-size", network)
        model = FinalSize.from_description(found.model)
        _require_covered(model, outbreak, request.variance)
        fields = networks.network_fields(found, model, outbreak.infected, context, request)
        if network is None:
            # Any final size in the range can occur, and even the rarest have been measured.
            checks = {**fields["checks"], "passed": fields["checks"]["calibrated"]}
            fields |= {"checks": checks, "warnings": ()}
        if method == "auto":
            fields |= weighting.for_final_size(
                fields, found, model, outbreak, request.variance, rng
            )
    elif method == "exact":
        posterior = exact_posterior(outbreak, request.variance, progress)
        levels = (rng.permutation(request.draws) + rng.random(request.draws)) / request.draws
        fields = {
            "computed_by": "exact",
            "estimates": {"r0": posterior.estimate(request.level)},
            "draws": {"r0": posterior.quantiles(levels)},
            "checks": {"passed": None},
            "details": {"evidence": posterior.evidence},
        }
    else:
        fields = rejection_sample(
            _design(outbreak, request.variance),
            np.array(outbreak.infected),
            context,
            rng,
            draws=request.draws,
            tolerance=tolerance,
            simulations=_SIMULATIONS if simulations is None else simulations,
            far=outbreak.infected - 1,
            progress=progress,
        )
    result = request.result(
        fields,
        warnings=(*fields.get("warnings", ()), *_cautions(outbreak)),
        data={"model": "final-size", **outbreak._asdict()},
        observed={"infected": np.array([outbreak.infected])},
    )
    if check:
        # A plain network's inputs are scaled by its own range, so it is checked over that.
        design = _design(outbreak, request.variance) if model.recipe == ANCHORED else model
        result = networks.checked_on(result, found, design, outbreak.infected, context, progress)
        if is_quick(outbreak, request.variance):
            result = _beside_exact(result, outbreak, request.variance)
    warn_if_failed([result])
    return result


def _design(outbreak: Outbreak, variance: float) -> FinalSize:
    people, fraction = outbreak.population, outbreak.sampled / outbreak.population
    return FinalSize((people, people), (variance, variance), (fraction, fraction))


def _require_covered(model: FinalSize, outbreak: Outbreak, variance: float) -> None:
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
    training = f"final-size --population {people} --period-variance {variance}"
    if sampled < people:
        training += f" --sampled-fraction {sampled / people:.10g}"
    networks.refuse_uncovered(gaps, training, "exact or abc")


def _cautions(outbreak: Outbreak) -> list[Notice]:
    if outbreak.infected == outbreak.sampled:
        message = (
            "Nobody was seen to escape, so the data give r0 no upper limit. That of the interval "
            "comes from the Exp(1) prior."
        )
    elif outbreak.infected < _FEW_CASES:
        message = "So few cases say little about r0, and the Exp(1) prior shapes its interval."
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
        warnings = (Notice("check_failed", f"{remark} Use --method exact."), *warnings)
    details = {**result.details, "remarks": [remark]}
    return replace(result, checks=checks, warnings=warnings, details=details)
