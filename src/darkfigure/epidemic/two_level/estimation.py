"""Estimate the global and local rates of an outbreak from the cases in each household."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic import networks, weighting
from darkfigure.epidemic.methods import HOUSEHOLDS, HouseholdKeywords
from darkfigure.epidemic.networks import ANCHORED
from darkfigure.epidemic.periods import log_escape
from darkfigure.epidemic.predictive import fit_p_value
from darkfigure.epidemic.rejection import rejection_sample
from darkfigure.epidemic.requests import Request
from darkfigure.epidemic.two_level.anchor import LARGEST_SIZE
from darkfigure.epidemic.two_level.model import Households, Totals
from darkfigure.epidemic.two_level.reading import Reading, read_households
from darkfigure.errors import InputError
from darkfigure.inference.keywords import READING
from darkfigure.inference.result import Notice, Result, warn_if_failed
from darkfigure.neural.network import Network
from darkfigure.progress import Progress

__all__ = ["by_likelihood", "by_network", "by_rejection", "households"]

_PEOPLE_TO_SIMULATE = 5 * 10**8
_FEW_HOUSEHOLDS, _MANY_HOUSEHOLDS = 5, 100
_SATURATED = 0.9
_POOR_FIT = 0.01
_WHOLE_POPULATION = "one first case, and that these households are the whole population"


@HOUSEHOLDS.documented
def households(
    source: Any,
    method: str = "auto",
    *,
    level: float = 0.95,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Unpack[HouseholdKeywords],
) -> Result:
    """Fit the SIR model with two levels of mixing and one first case, under Exp(1) priors.

    For a period I of mean 1, an infective infects each of the N people at the rate
    ``lambda_global`` / N, and each housemate at the further rate ``lambda_local``. With y cases,
    ``q_global`` = exp(-lambda_global y / N) is the chance of escaping the community, and
    ``q_local`` = E exp(-lambda_local I) is that of escaping one infective housemate.

    Parameters
    ----------
    source
        A file or data frame with the columns size, infected and households, or without the last
        and a row for each household. Or ``"seattle-a"`` or ``"seattle-b"``.
    method
        ``"neural"``, ``"abc"``, or ``"mle"``, which takes the households as independent.
        ``"auto"`` is the network, weighted by the exact likelihood if all cases share a household.
    level, seed, progress
        As for `mse.estimate`.

    Examples
    --------
    >>> round(households("seattle-b", "mle").estimates["q_global"].estimate, 3)
    0.833
    """
    choice = HOUSEHOLDS.choose(method, options, level, seed)
    request = Request.of(choice, progress)
    reading = read_households(source, choice["outbreak"], **choice.picked(READING))
    if len(reading.outbreaks) > 1 and method != "mle":
        raise InputError(
            "The two-level model is of one outbreak in one population. Choose one --outbreak, or "
            "pool them with --method mle."
        )
    result = _result(request, choice.function()(reading.table, request), reading)
    if choice.own.get("check"):
        result = _checked(result, reading.table, request)
    counts = "{infected:,} infected of {population:,} people in {households:,} households."
    file = Path(source).name if isinstance(source, str | Path) else ""
    parts = " and ".join(reading.outbreaks) or file, counts.format_map(result.data)
    assumes = choice.method.assumes or _WHOLE_POPULATION
    result = request.in_words(
        result, HOUSEHOLDS, ": ".join(filter(None, parts)), f"{assumes}; no immunity"
    )
    warn_if_failed([result])
    return result


def by_network(table: Array, request: Request) -> dict[str, Any]:
    """Draw from a network's posterior. For ``auto``, weight the draws where a likelihood exists."""
    found, model, given = _network_inputs(table, request)
    fields = networks.network_fields(found, model, *given, request)
    if request.method == "auto":
        fields |= weighting.for_households(fields, found, model, *given, request.rng)
    fields["warnings"] += _saturation(Totals.of(table))
    return fields


def by_rejection(table: Array, request: Request) -> dict[str, Any]:
    """Keep the draws from the prior whose tables lie nearest the real one."""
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
        progress=request.progress,
    )


def by_likelihood(table: Array, request: Request) -> dict[str, Any]:
    """Maximise the likelihood of independent households."""
    from darkfigure.epidemic.two_level.mle import maximum_likelihood

    return maximum_likelihood(table, request.variance, request.level)


def _checked(result: Result, table: Array, request: Request) -> Result:
    found, model, given = _network_inputs(table, request)
    # A plain network's inputs are laid out for its own range, so it is checked over that.
    design = _design(table, request.variance) if model.recipe == ANCHORED else model
    return networks.checked_on(result, found, design, *given, request.progress)


def _network_inputs(
    table: Array, request: Request
) -> tuple[Network, Households, tuple[Array, dict[str, Any]]]:
    """Return the network, its model, and the table and its context as the network takes them."""
    found = networks.network_for("households", request.options["network"])
    model = Households.from_description(found.model)
    _require_covered(model, _design(table, request.variance))
    padded = np.pad(table, (0, model.largest_size - len(table)))
    return found, model, (padded, _context(padded, request.variance))


def _design(table: Array, variance: float) -> Households:
    return Households.fixed(table.sum(axis=1), (variance, variance))


def _context(table: Array, variance: float) -> dict[str, Any]:
    return {"structure": table.sum(axis=1), "period_variance": variance}


def _require_covered(model: Households, design: Households) -> None:
    total, largest, variance = design.households[0], design.largest_size, design.period_variances[0]
    if largest > LARGEST_SIZE:
        raise InputError(
            f"A household has {largest} members, and darkfigure epidemic train reaches only "
            f"{LARGEST_SIZE}. Use --method mle or abc."
        )
    covered, found = (",".join(map(str, each.structure or ())) for each in (model, design))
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
    training = f"households --structure {found} --period-variance {variance}"
    networks.refuse_uncovered(gaps, training, "mle or abc")


def _result(request: Request, fields: Mapping[str, Any], reading: Reading) -> Result:
    table, totals = reading.table, Totals.of(reading.table)
    draws = dict(fields.get("draws", {}))
    if draws:
        draws["q_global"] = np.exp(-draws["lambda_global"] * totals.cases / totals.people)
        draws["q_local"] = np.exp(log_escape(draws["lambda_local"], request.variance))
    sizes, cases = np.nonzero(table)
    result = request.result(
        fields,
        draws=draws,
        data={
            "model": "households",
            "outbreaks": reading.outbreaks,
            "households": int(totals.households),
            "population": int(totals.people),
            "infected": int(totals.cases),
            "table": [row[: size + 1] for size, row in enumerate(table.tolist(), start=1)],
        },
        observed={"size": sizes + 1, "infected": cases, "households": table[sizes, cases]},
    )
    details, p_value = dict(result.details), fit_p_value(result)
    if reading.remarks:
        details["remarks"] = reading.remarks
    if draws:
        details["q_correlation"] = float(np.corrcoef(draws["q_global"], draws["q_local"])[0, 1])
    warnings = (*result.warnings, *reading.warnings, *_cautions(totals, p_value, bool(draws)))
    return replace(result, warnings=warnings, details=details | {"fit_p_value": p_value})


def _saturation(totals: Totals) -> tuple[Notice, ...]:
    """Warn where the posterior is a thin, curved ridge, which the anchor cannot follow."""
    total, people, cases, reached, _ = totals
    if not (reached == total >= _MANY_HOUSEHOLDS and _SATURATED * people <= cases < people):
        return ()
    message = (
        "No household and almost no person escaped, so the two rates are hard to tell apart. The "
        "network's intervals can then be off by a third. Compare them with --method mle."
    )
    return (Notice("near_saturation", message),)


def _cautions(totals: Totals, p_value: float, has_prior: bool) -> list[Notice]:
    total, people, cases, reached, exposed = totals
    cautions = []
    if reached == total and cases < people:
        message = (
            "Every household has a case. If they were enrolled because of one, this model does not "
            "apply and its global rate is far too high. See darkfigure selection households."
        )
        cautions.append(Notice("every_household_infected", message))
    if exposed == reached:
        message = "No case had a housemate, so the data say nothing of spread in households."
        message += " The figures for it are the prior's." * has_prior
        cautions.append(Notice("no_housemates", message))
    if has_prior and (cases == people or reached < cases == exposed):
        cause = "Everyone was infected, so the data give the rates"
        if cases < people:
            cause = "No housemate of a case escaped, so the data give the local rate"
        message = f"{cause} no upper limit. That of the interval comes from the Exp(1) prior."
        cautions.append(Notice("rests_on_prior", message))
    if reached < _FEW_HOUSEHOLDS:
        message = f"Only {reached:.0f} of the households had a case, so the intervals "
        message += "are shaped by the Exp(1) priors." if has_prior else "are only a guide."
        cautions.append(Notice("few_cases", message))
    if p_value <= _POOR_FIT:
        message = (
            f"The model fits this table badly (p = {p_value:.2g}), so its rates may mislead. The "
            "households may differ in their risk, or the periods vary more. See --plot-fit."
        )
        cautions.append(Notice("poor_fit", message))
    return cautions
