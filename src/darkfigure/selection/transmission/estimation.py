"""`selection.households`: from a study's file to a result."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from darkfigure.inference.keywords import READING
from darkfigure.inference.options import Choice, one_of
from darkfigure.inference.result import Result, summarise_draws, warn_if_failed
from darkfigure.progress import Progress, silent
from darkfigure.selection.methods import HOUSEHOLDS, HouseholdKeywords, preset_named
from darkfigure.selection.transmission.model import synthetic_cohorts
from darkfigure.selection.transmission.parameters import (
    PRIOR_VARIANCE,
    RATIOS,
    secondary_attack_risks,
    to_working,
)
from darkfigure.selection.transmission.predictive import check_attack_rates, in_words
from darkfigure.selection.transmission.reading import Study, read_study
from darkfigure.selection.transmission.records import SCHEMES, is_case
from darkfigure.selection.transmission.settings import changes_in
from darkfigure.selection.transmission.synthetic import SYNTHETIC, simulate_households
from darkfigure.selection.transmission.warnings import SYNTHETIC_DATA, about_contraction, about_fit

__all__ = ["households"]

_READING = (*READING, "date_order", "columns", "statuses")
_THROUGH = {"random": "any member", "child": "someone under 18", "adult": "someone of 18 or over"}


@HOUSEHOLDS.documented
def households(
    data: Any,
    method: str = "neural",
    *,
    selection: str,
    level: float = 0.95,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Unpack[HouseholdKeywords],
) -> Result:
    """Estimate transmission in households that a study included because of an infection.

    On day t, a susceptible member i of a household of n has the hazard::

        background + beta (n / 4)^-delta susceptibility_i sum_j infectivity_j kernel(t - day_j)

    where j runs over the members infected earlier (Arruda et al.). Nine multipliers say how
    infectivity and susceptibility depend on age, symptoms and protection.

    Parameters
    ----------
    data
        A file or data frame with a row for each person: a line list, or a study of home visits.
        ``"alpha"`` and ``"omicron"`` stand for a study from `simulate_households`.
    method
        ``"neural"`` allows for the inclusion. ``"mcmc"`` assumes that it was random.
    selection
        Whose infection could bring a household in: anyone's (``"random"``), that of someone
        under 18 (``"child"``), or that of someone older (``"adult"``).
    level, seed, progress
        As for `mse.estimate`.

    Returns
    -------
    Result
        The 11 parameters, and ``secondary_attack_risk`` to an adult, with ``.child`` and
        ``.infant``. ``details`` has ``attack_rates``, the predictive check, and each parameter's
        ``contraction``.

    Notes
    -----
    `settings` may be a mapping. It changes the `preset`, of which a line list has no default.
    """
    choice = HOUSEHOLDS.choose(method, options, level, seed)
    one_of(selection, "selection", SCHEMES)
    changes = changes_in(choice["settings"])
    if named := preset_named(data, SYNTHETIC, choice, _READING):
        data = simulate_households(named, selection=selection, settings=changes, seed=choice.seed)
    study = read_study(data, selection, choice["preset"], changes, **choice.picked(_READING))
    if named:
        study.remarks.append("The outcomes are simulated, with beta 0.5 and the others 1.")
    result = _described(choice.function()(study, choice, progress or silent), study)
    description = (
        "{households:,} households of {people:,} people, with {cases:,} cases. Each inf, sus and "
        "protect is a multiplier, relative to an unprotected person of 12 or over with symptoms. "
        "A secondary attack risk is from such a person to one housemate, in a household of four."
    ).format_map(result.data)
    result = choice.completed(result, description=description, assumes=_assumptions(result, choice))
    warn_if_failed([result])
    return result


def _described(result: Result, study: Study) -> Result:
    """Add the risks, the data, the settings, the predictive check and how much the data taught."""
    design, rng = study.design, np.random.default_rng([result.seed, 2])
    rates = check_attack_rates(design, study.records, result.draws, result.level, rng)
    contraction = {
        name: float(1 - values.var() / variance)
        for (name, values), variance in zip(
            to_working(result.draws).items(), PRIOR_VARIANCE, strict=True
        )
    }
    warnings = [*result.warnings, *study.warnings, *about_fit(rates)]
    if "little_contraction" not in dict(warnings):
        warnings += about_contraction(contraction)
    risks = secondary_attack_risks(result.draws)
    remarks = [*study.remarks, *result.details.get("remarks", ()), *in_words(rates)]
    is_synthetic = study.cohort.households in [each.households for each in synthetic_cohorts()]
    if is_synthetic:
        warnings.append(SYNTHETIC_DATA)
    data = {
        "layout": "visits" if design.roster.clinic else "line-list",
        "synthetic": is_synthetic,
        "households": len(design.households),
        "households_in_file": len(study.cohort.households),
        "people": len(design.roster.home),
        "cases": int(is_case(design.roster, study.records).sum()),
    }
    chosen = {"selection": design.scheme, "preset": study.preset, **design.settings}
    details = {
        "attack_rates": rates,
        "contraction": contraction,
        "remarks": remarks,
        "ratios": list(RATIOS),
    }
    return replace(
        result,
        estimates={**result.estimates, **summarise_draws(risks, result.level)},
        draws={**result.draws, **risks},
        warnings=tuple(warnings),
        data=data,
        settings={**chosen, **result.settings},
        details={**result.details, **details},
    )


def _assumptions(result: Result, choice: Choice) -> str:
    settings = result.settings
    inclusion = f"households entered after a positive test of {_THROUGH[settings['selection']]}"
    if choice.method.assumes:
        inclusion = choice.method.assumes
        if result.data["layout"] == "visits":
            inclusion += ", whatever the age or the symptoms of their first case"
    elif result.data["layout"] == "visits":
        inclusion = "each index patient was the first in the household to fall ill"
    return (
        f"{inclusion}, a mean generation time of {settings['generation_mean']:.3g} days, a mean "
        f"incubation of {settings['incubation_mean']:.3g}, and {settings['asymptomatic']:.0%} of "
        "infections without symptoms. The intervals do not allow for the settings being wrong."
    )
