"""Estimate the risks of infection at home and outside from the cases in each household."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from darkfigure.epidemic.methods import HOUSEHOLDS, HouseholdKeywords
from darkfigure.epidemic.periods import log_escape
from darkfigure.epidemic.predictive import fit_p_value
from darkfigure.epidemic.requests import Request
from darkfigure.epidemic.two_level.fitting import checked
from darkfigure.epidemic.two_level.likelihood import Study
from darkfigure.epidemic.two_level.model import Totals
from darkfigure.epidemic.two_level.reading import Reading, read_households
from darkfigure.errors import InputError, NotEstimableError, OptionError
from darkfigure.inference.notices import check_failed
from darkfigure.inference.options import Choice
from darkfigure.inference.result import Estimate, Notice, Result, warn_if_failed
from darkfigure.progress import Progress

__all__ = ["households"]

_FEW_HOUSEHOLDS = 5
_POOR_FIT = 0.01
_ONE_IN_A_HUNDRED = 2.33
_RISKS = {"secondary_attack_risk": "q_local", "community_risk": "q_global"}
_RISK_WORDS = {
    "secondary_attack_risk": "Secondary attack risk: {}, the chance that a case infects a given "
    "housemate who is still at risk.",
    "community_risk": "Community risk: {}, the chance of infection from outside the household.",
}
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
    """Fit the SIR model with two levels of mixing to the final number of cases in each household.

    For a period I of mean 1, an infective infects each of the N people at the rate
    ``lambda_global`` / N, and each housemate at the further rate ``lambda_local``. With y cases,
    ``q_global`` = exp(-lambda_global y / N) is the chance of escaping the community, and
    ``q_local`` = E exp(-lambda_local I) is that of escaping one infective housemate.
    ``community_risk`` is 1 - q_global, and ``secondary_attack_risk`` is 1 - q_local.

    Households that were ``enrolled`` because of a case say nothing of N and y, so they give no
    ``lambda_global``.

    Parameters
    ----------
    source
        A file or data frame: counts of households by size and cases, long or wide, or a row for
        each household, or for each person. Or ``"seattle-a"`` or ``"seattle-b"``.
    method
        ``"neural"``, ``"exact"``, ``"independent"``, ``"abc"`` or ``"mle"``. ``"auto"`` is the
        network where that can be trusted, and otherwise ``exact`` or ``independent``.
    level, seed, progress
        As for `mse.estimate`.

    Examples
    --------
    >>> round(households("seattle-b", "mle").estimates["secondary_attack_risk"].estimate, 3)
    0.127
    """
    choice = HOUSEHOLDS.choose(method, options, level, seed)
    request = Request.of(choice, progress)
    reading = read_households(source, choice.common)
    study = _study(reading, choice)
    result = _result(request, choice.function()(study, request), study, reading)
    if choice.own.get("check") and "network" in result.settings:
        result = checked(result, study.groups.table(), request)
    result = _with_cautions(result, study)
    file = Path(source).name if isinstance(source, str | Path) else ""
    parts = " and ".join(reading.outbreaks) or file, f"{reading.in_words()}."
    assumes = _assumptions(result, study)
    result = request.in_words(result, HOUSEHOLDS, ": ".join(filter(None, parts)), assumes)
    warn_if_failed([result])
    return result


def _study(reading: Reading, choice: Choice) -> Study:
    enrolled, risk = choice["enrolled"], choice["community_risk"]
    if risk is not None and enrolled != "index":
        raise OptionError("--community-risk is for --enrolled index. Other designs estimate it.")
    known = (risk or 0.0) if enrolled == "index" and risk != "fit" else None
    if known is not None and "prior_global" in choice.given:
        raise OptionError("--prior-global has no rate to act on. Add --community-risk fit.")
    study = Study(reading.groups, enrolled, known)
    if len(reading.outbreaks) > 1 and choice.name != "mle" and not study.is_of_cases:
        raise InputError(
            "The two-level model is of one outbreak in one population. Choose one --outbreak, or "
            "pool them with --method mle."
        )
    if study.is_of_cases and not study.contacts.any():
        raise NotEstimableError(
            "No household has a member beyond the cases that brought it into the study, so nobody "
            "was at risk. Check that the sizes count every member."
        )
    return study


def _result(request: Request, fields: Mapping[str, Any], study: Study, reading: Reading) -> Result:
    table, cells = study.groups.table(), study.groups.cells()
    totals, fields = Totals.of(table), dict(fields)
    if draws := dict(fields.get("draws", {})):
        if "lambda_global" in draws:
            draws["q_global"] = np.exp(-draws["lambda_global"] * totals.cases / totals.people)
        draws["q_local"] = np.exp(log_escape(draws["lambda_local"], request.variance))
        fields["draws"] = draws | {risk: 1 - draws[q] for risk, q in _RISKS.items() if q in draws}
    else:
        found = fields["estimates"]
        risks = {risk: _complement(found[q]) for risk, q in _RISKS.items() if q in found}
        fields["estimates"] = found | risks
    data = {
        "model": "households",
        "outbreaks": reading.outbreaks,
        "households": int(totals.households),
        "population": int(totals.people),
        "infected": int(totals.cases),
        "table": [row[: size + 1] for size, row in enumerate(table.tolist(), start=1)],
        "roles": reading.roles or {},
    }
    observed = dict(zip(("size", "index_cases", "infected", "households"), cells, strict=True))
    settings = {**fields.get("settings", {}), "enrolled": study.enrolled}
    if study.enrolled == "index":
        data |= {"index_cases": int(cells[1] @ cells[3]), "cells": cells.T.tolist()}
        settings["community_risk"] = study.community_risk
    else:
        del observed["index_cases"]
    result = request.result(fields, data=data, observed=observed, settings=settings)
    details = {**result.details, "fit_p_value": fit_p_value(result)}
    details["remarks"] = (*_risks_in_words(result), *reading.remarks)
    if "q_global" in draws:
        details["q_correlation"] = _correlation(draws["q_global"], draws["q_local"])
    return replace(result, warnings=result.warnings + reading.warnings, details=details)


def _correlation(first: Any, second: Any) -> float | None:
    return float(np.corrcoef(first, second)[0, 1]) if first.std() * second.std() > 0 else None


def _complement(escape: Estimate) -> Estimate:
    ends = escape.estimate, escape.upper, escape.lower
    point, lower, upper = (None if chance is None else 1 - chance for chance in ends)
    return Estimate(point, lower, upper, None, escape.sd)


def _risks_in_words(result: Result) -> list[str]:
    lines, data = [], result.data
    for name, words in _RISK_WORDS.items():
        if name in result.estimates and result.estimates[name].estimate is not None:
            point, lower, upper = map(_percent, result.estimates[name][:3])
            lines.append(words.format(f"{point} ({lower} to {upper})"))
    if index := data.get("index_cases"):
        cases, contacts = data["infected"] - index, data["population"] - index
        lines.append(
            f"Of the {contacts:,} contacts of {index:,} index cases, {cases:,} were infected "
            f"({_percent(cases / contacts)}). That share includes contacts who infected each other."
        )
    return lines


def _percent(share: Any) -> str:
    return f"{100 * share:.2g}%" if 1e-6 < share < 0.01 else f"{share:.1%}"


def _assumptions(result: Result, study: Study) -> str:
    if study.enrolled == "any":
        design = "households were kept because of a case, however many they had"
    elif study.enrolled == "index":
        outside = "a risk from outside that is estimated"
        if study.community_risk is not None:
            risk = study.community_risk
            outside = f"a risk from outside of {_percent(risk)}" if risk else "no risk from outside"
        design = f"index cases were their households' first, and contacts had {outside}"
    else:
        used = HOUSEHOLDS.get(result.computed_by)
        design = (used.assumes if used else "") or _WHOLE_POPULATION
    return f"{design}; no immunity"


def _with_cautions(result: Result, study: Study) -> Result:
    totals = Totals.of(study.groups.table())
    warnings = [*result.warnings, *_cautions(result, study, totals)]
    checks = dict(result.checks)
    if study.enrolled is None and totals.reached == totals.households:
        failure = (
            "Every household has a case, so say how they were enrolled. Add --enrolled index if "
            "through a first case, --enrolled any if because somebody was infected, or "
            "--enrolled all if regardless of infection."
        )
        consequence = (
            "These figures hold only if the households were chosen regardless of infection. "
            "Otherwise the community risk is far too high, and the secondary attack risk too low."
        )
        checks["passed"] = False
        first = check_failed(failure), Notice("every_household_infected", consequence)
        warnings = [*first, *warnings]
    return replace(result, checks=checks, warnings=tuple(warnings))


def _cautions(result: Result, study: Study, totals: Totals) -> list[Notice]:
    _, people, cases, reached, exposed = totals
    has_prior, p_value, cautions = bool(result.draws), result.details["fit_p_value"], []
    if exposed == reached:
        message = "No case had a housemate, so the data say nothing of spread in households."
        message += " The figures for it are the prior's." * has_prior
        cautions.append(Notice("no_housemates", message))
    if has_prior and (cases == people or reached < cases == exposed):
        cause = "Everyone was infected, so the data give the rates"
        if cases < people:
            cause = "No housemate of a case escaped, so the data give the local rate"
        message = f"{cause} no upper limit. That of the interval comes from the prior."
        cautions.append(Notice("rests_on_prior", message))
    elif study.confounds_the_risks:
        message = (
            "No household is large enough to tell infection at home from infection outside, so the "
            "priors decide how the cases are shared between the two risks."
        )
        cautions.append(Notice("rests_on_prior", message))
    if reached < _FEW_HOUSEHOLDS:
        message = f"Only {reached:.0f} of the households had a case, so the intervals "
        message += "are shaped by the priors." if has_prior else "are only a guide."
        cautions.append(Notice("few_cases", message))
    if study.community_risk is not None and _outside_score(result, study) > _ONE_IN_A_HUNDRED:
        message = (
            "The table suggests more infection from outside than was assumed, which makes the "
            "secondary attack risk too high. Add --community-risk fit."
        )
        cautions.append(Notice("community_infection", message))
    if p_value <= _POOR_FIT:
        message = (
            f"The model fits this table badly (p = {p_value:.2g}), so its rates may mislead. The "
            "households may differ in their risk, or the periods vary more. See --plot-fit."
        )
        cautions.append(Notice("poor_fit", message))
    return cautions


def _outside_score(result: Result, study: Study) -> float:
    """Return Rao's score statistic for more pressure from outside, allowing for the local rate."""
    rate, counts = result.estimates["lambda_local"].estimate, study.groups.counts
    if not rate:
        return 0.0
    pressure, step = -math.log1p(-(study.community_risk or 0)), 1e-5 * min(rate, 1)
    at, *moved = study.likelihood(result.settings["period_variance"]).chances(
        pressure + np.array([0, step, 0]), rate + np.array([0, 0, step])
    )
    slopes = np.where(at > 1e-30, (np.array(moved) - at) / (step * (at + 1e-300)), 0).reshape(2, -1)
    information = slopes * (at * counts.sum(axis=1, keepdims=True)).ravel() @ slopes.T
    efficient = np.array([1, -information[0, 1] / (information[1, 1] + 1e-300)])
    variance = efficient @ information @ efficient
    if variance <= 1e-6 * information[0, 0]:
        return 0.0
    return float(efficient @ slopes @ counts.ravel() / np.sqrt(variance))
