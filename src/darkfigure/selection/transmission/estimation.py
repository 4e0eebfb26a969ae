"""`selection.households`: from a study's file to a result."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.inference.calibration.ranks import with_calibration
from darkfigure.inference.keywords import READING
from darkfigure.inference.mcmc import MAX_R_HAT, Convergence, Pace, Reached, Standard, run_chains
from darkfigure.inference.options import Choice, one_of
from darkfigure.inference.result import Notice, Result, summarise_draws, warn_if_failed
from darkfigure.neural import checking
from darkfigure.neural.estimating import quiet_estimate
from darkfigure.progress import Progress, silent
from darkfigure.selection.methods import HOUSEHOLDS, TRAINING, HouseholdKeywords, preset_named
from darkfigure.selection.networks import network_for
from darkfigure.selection.transmission.mcmc import Sampler
from darkfigure.selection.transmission.model import HouseholdModel, recipe_for, synthetic_cohorts
from darkfigure.selection.transmission.parameters import (
    NAMES,
    PRIOR_VARIANCE,
    from_working,
    to_working,
)
from darkfigure.selection.transmission.predictive import check_attack_rates, in_words, misfit
from darkfigure.selection.transmission.reading import Study, read_study
from darkfigure.selection.transmission.records import SCHEMES, SYNTHETIC, is_case
from darkfigure.selection.transmission.settings import changes_in
from darkfigure.selection.transmission.simulation import simulate_households

__all__ = ["by_mcmc", "by_network", "households"]

_THROUGH = {"random": "any member", "child": "someone under 18", "adult": "someone of 18 or over"}
_CHAINS = 4
_FIRST_SWEEPS = 2000
_MAX_DOUBLINGS = 4
_LEAST_ESS = 400
_MOST_HOUSEHOLDS = 2000
_LEAST_CONTRACTION = 0.1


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
        The 11 parameters. ``details`` has ``attack_rates``, the predictive check, and each
        parameter's ``contraction``.

    Notes
    -----
    `settings` may be a mapping. It changes the `preset`, of which a line list has no default.
    """
    choice = HOUSEHOLDS.choose(method, options, level, seed)
    one_of(selection, "selection", SCHEMES)
    changes = changes_in(choice["settings"])
    if named := preset_named(data, SYNTHETIC, choice, READING):
        data = simulate_households(named, selection=selection, settings=changes, seed=choice.seed)
    study = read_study(data, selection, choice["preset"], changes, **choice.picked(READING))
    if named:
        study.remarks.append("The outcomes are simulated, with beta 0.5 and the others 1.")
    result = _described(choice.function()(study, choice, progress or silent), study)
    description = (
        "{households:,} households of {people:,} people, with {cases:,} cases. Each inf, sus and "
        "protect is a multiplier, relative to an unprotected person of 12 or over with symptoms."
    ).format_map(result.data)
    result = choice.completed(result, description=description, assumes=_assumptions(result, choice))
    warn_if_failed([result])
    return result


def by_network(study: Study, choice: Choice, progress: Progress) -> Result:
    """Draw from the network for these households, which is trained if it does not exist."""
    draws, level, seed = choice["draws"], choice.level, choice.seed
    place, training = choice["network"], choice.picked(TRAINING)
    synthetic = synthetic_cohorts()
    cohorts = synthetic if study.cohort in synthetic else [study.cohort]
    if len(study.cohort.households) > _MOST_HOUSEHOLDS:
        raise NotEstimableError(
            f"The network takes up to {_MOST_HOUSEHOLDS:,} households, and the file has "
            f"{len(study.cohort.households):,}. Analyse a random sample of them."
        )
    model = HouseholdModel(cohorts)
    found = network_for(model, place, recipe_for(model), seed=seed, progress=progress, **training)
    own = cohorts.index(study.cohort), SCHEMES.index(study.design.scheme)
    data, context = study.records._asdict(), {"variant": own[0], "selection": own[1]}
    result = quiet_estimate(
        found.network, data, context, model, draws=draws, level=level, seed=seed
    )
    details = {"remarks": [found.remark], "network": found.file}
    result = replace(result, warnings=result.warnings + found.warnings, details=details)
    if not choice["check"]:
        return result
    alone = HouseholdModel(cohorts, only=[own])
    calibration = checking.check(
        found.network,
        alone,
        data=data,
        context=context,
        seed=seed,
        progress=progress,
        local_simulations=0,
    )
    return with_calibration(result, calibration)


def by_mcmc(study: Study, choice: Choice, progress: Progress) -> Result:
    """Sample the parameters and the days of infection, as if inclusion had been random."""
    draws, level, seed = choice["draws"], choice.level, choice.seed
    sampler = Sampler(study.design, study.records, np.random.default_rng([seed, 1]), _CHAINS)
    each = -(-draws // _CHAINS)
    parts: list[Array] = []

    def extend(sweeps: int) -> Reached:
        parts.append(sampler.draw(sweeps, progress))
        chains = np.concatenate(parts, axis=1)
        return Reached(chains.shape[1], Convergence.of(chains))

    first = max(_FIRST_SWEEPS, each)
    pace = Pace(first, first << _MAX_DOUBLINGS, growth=(2, 2))
    verdict = run_chains(extend, Standard(MAX_R_HAT, _LEAST_ESS, _LEAST_ESS), pace)
    chains, (r_hat, _, ess) = np.concatenate(parts, axis=1), verdict.reached.convergence
    kept = np.linspace(0, chains.shape[1] - 1, each).astype(int)
    drawn = from_working(chains[:, kept].reshape(-1, len(NAMES)))
    warnings = verdict.warnings("Ask for more --draws, or use --method neural.")
    if study.design.scheme != "random" or study.design.roster.clinic:
        message = (
            "The likelihood of mcmc assumes that households were included at random, and these "
            "were not, so its estimates may be biased. --method neural allows for the inclusion."
        )
        warnings.append(Notice("selection_ignored", message))
    return Result(
        method="mcmc",
        computed_by="mcmc",
        seed=seed,
        level=level,
        estimates=summarise_draws(drawn, level),
        checks={"passed": verdict.passed, "r_hat": r_hat, "ess": ess},
        warnings=tuple(warnings),
        settings={"draws": each * _CHAINS, "sweeps": chains.shape[1]},
        draws=drawn,
        chains=_CHAINS,
    )


def _described(result: Result, study: Study) -> Result:
    """Add the data, the settings, the predictive check and how much the data taught."""
    design, rng = study.design, np.random.default_rng([result.seed, 2])
    rates = check_attack_rates(design, study.records, result.draws, result.level, rng)
    contraction = {
        name: float(1 - values.var() / variance)
        for (name, values), variance in zip(
            to_working(result.draws).items(), PRIOR_VARIANCE, strict=True
        )
    }
    warnings = [*result.warnings, *study.warnings, *misfit(rates)]
    vague = [name for name, value in contraction.items() if value < _LEAST_CONTRACTION]
    if vague and "little_contraction" not in dict(warnings):
        message = f"The posterior of {', '.join(vague)} is hardly narrower than the prior."
        warnings.append(Notice("little_contraction", message))
    remarks = [*study.remarks, *result.details.get("remarks", ()), *in_words(rates)]
    is_synthetic = study.cohort.households in [each.households for each in synthetic_cohorts()]
    if is_synthetic:
        message = "These households are synthetic: they share only totals with PedCovid."
        warnings.append(Notice("synthetic_data", message))
    data = {
        "layout": "visits" if design.roster.clinic else "line-list",
        "synthetic": is_synthetic,
        "households": len(design.households),
        "households_in_file": len(study.cohort.households),
        "people": len(design.roster.home),
        "cases": int(is_case(design.roster, study.records).sum()),
    }
    chosen = {"selection": design.scheme, "preset": study.preset, **design.settings}
    details = {"attack_rates": rates, "contraction": contraction, "remarks": remarks}
    return replace(
        result,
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
    elif result.data["layout"] == "visits":
        inclusion = "each index patient was the first in the household to fall ill"
    return (
        f"{inclusion}, a mean generation time of {settings['generation_mean']:.3g} days, a mean "
        f"incubation of {settings['incubation_mean']:.3g}, and {settings['asymptomatic']:.0%} of "
        "infections without symptoms. The intervals do not allow for the settings being wrong."
    )
