"""The methods ``neural`` and ``neural-uncensored``: a network's posterior, and its checks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.inference.calibration.ranks import with_calibration
from darkfigure.inference.options import Choice, flag
from darkfigure.inference.result import Notice, summarise_draws
from darkfigure.neural import checking
from darkfigure.neural.confirming import by_peak, confirm
from darkfigure.neural.estimating import quiet_estimate
from darkfigure.progress import Progress
from darkfigure.selection.methods import TRAINING
from darkfigure.selection.multistate import synthetic
from darkfigure.selection.multistate.answers import Answer, Request
from darkfigure.selection.multistate.cohort import Cohort
from darkfigure.selection.multistate.design import Design
from darkfigure.selection.multistate.model import NAME, IllnessDeath
from darkfigure.selection.multistate.schedule import Plan, Schedule
from darkfigure.selection.multistate.weibull import peak
from darkfigure.selection.networks import Place, network_for, refuse_other_design, stored_network

__all__ = ["design_for", "estimate", "recipe_for"]

_OF_VISITS = ("visits", "visit_sd", "dropout")
_PEOPLE_AN_EPOCH = 6_000_000

_MOST_GAP, _MOST_SD_RATIO = 1.0, 2.0
_PRIOR_REACH = 3.0


def estimate(request: Request, choice: Choice, progress: Progress) -> Answer:
    """Draw the Weibull model's parameters from a network, which is trained if it does not exist.

    The network learns p(parameters | records) from cohorts like this one, simulated with their
    visits, dropout and hidden illness, as in the second study of Arruda et al. It is a set
    transformer with a consistency model. ``neural-uncensored`` is trained as if every onset were
    seen.

    It serves cohorts of the same covariates and clock, a size within 15% and similar times, in
    which at least 5% are seen healthy after entry.
    """
    cohort, grids, is_synthetic = request
    aware, planned = choice.name == "neural", choice.picked(Plan._fields)
    unused = [x for x in _OF_VISITS if x in choice.given and not (aware or choice["check"])]
    plan = Plan(**planned | dict.fromkeys(unused))
    design = synthetic.design()
    if not is_synthetic or design.misfits(cohort, plan):
        design = design_for(cohort, plan, choice["network"], aware=aware)
    result, curves = _posterior(IllnessDeath(design, aware=aware), cohort, grids, choice, progress)
    message = "The method {} simulates no visits, so {} matters only to its --check."
    ignored = (Notice("option_ignored", message.format(choice.name, flag(x))) for x in unused)
    return Answer(replace(result, warnings=(*result.warnings, *ignored)), curves)


def recipe_for(design: Design) -> dict[str, Any]:
    """Return the keywords of `neural.train`. A larger cohort has fewer simulations."""
    cost = design.people[1] * (1 + (len(design.form.names) / 8) ** 2)
    return {
        "head": "consistency",
        "summary": "set-transformer",
        "width": 64,
        "depth": 2,
        "summary_size": 32,
        "head_width": 48,
        "set_width": 16,
        "epochs": 16,
        "simulations": 64 * min(max(int(_PEOPLE_AN_EPOCH / cost / 64), 4), 32),
        "passes": 2,
        "batch_size": 64,
        "learning_rate": 1e-3,
    }


def design_for(cohort: Cohort, plan: Plan, network: Place, *, aware: bool) -> Design:
    """Return the design of the given network if it suits the cohort, or else the cohort's own."""
    stored = stored_network(network, NAME)
    if stored is None:
        return Design.of(cohort, plan)
    model = IllnessDeath.from_description(stored.model)
    misfits = model.design.misfits(cohort, plan)
    if model.aware != aware:
        misfits.insert(0, f"the method (it is for neural{'' if model.aware else '-uncensored'})")
    refuse_other_design(network, misfits)
    return model.design


def _posterior(
    model: IllnessDeath, cohort: Cohort, grids: Sequence[Array], choice: Choice, progress: Progress
) -> Answer:
    """Return the network's own posterior, and each cumulative hazard with its band."""
    design, data = model.design, model.data_of(cohort)
    draws, level, seed, training = (
        choice["draws"],
        choice.level,
        choice.seed,
        choice.picked(TRAINING),
    )
    if not model.keep({name: values[None] for name, values in data.items()}, {})[0]:
        raise NotEstimableError(
            "Almost no one was seen healthy after entry, and the network is not trained on such "
            "cohorts. Check the column of last healthy visits, or use --method weibull."
        )
    found = network_for(
        model, choice["network"], recipe_for(design), seed=seed, progress=progress, **training
    )
    result = quiet_estimate(
        found.network, data, None, model, draws=draws, level=level, seed=seed, weigh=False
    )
    parameters = model.stacked(result.draws)
    reported = {
        name: values if name.startswith("beta") else np.exp(np.minimum(values, 300))
        for name, values in design.form.reported(parameters).items()
    }
    quantiles = [0.5, (1 - level) / 2, (1 + level) / 2]
    logs = (design.form.log_accrued(parameters, *each, cohort.means) for each in enumerate(grids))
    curves = [np.exp(np.minimum(np.quantile(each, quantiles, axis=0), 700)) for each in logs]

    checks, notices = _against_likelihood(model, cohort, parameters, result.checks)
    gap = checks["likelihood_gap"]
    remarks = [
        found.remark,
        _schedule_remark(design.schedule) if model.aware else "",
        f"Its medians are within {gap:.2f} sd of the exact posterior's peak." if gap else "",
    ]
    result = replace(
        result,
        estimates=summarise_draws(reported, level),
        draws=reported,
        checks=checks,
        warnings=(*result.warnings, *notices, *found.warnings),
        settings={**result.settings, "schedule": design.schedule._asdict()},
        details={"remarks": list(filter(None, remarks)), "network": found.file},
    )
    if choice["check"]:
        # Whichever network it is, the data came from a study with visits.
        as_seen = IllnessDeath(design, aware=model.aware, censored=True)
        calibration = checking.check(
            found.network, as_seen, data=data, seed=seed + 2, progress=progress, local_simulations=0
        )
        result = with_calibration(result, calibration)
    return Answer(result, curves)


def _against_likelihood(
    model: IllnessDeath, cohort: Cohort, parameters: Array, checks: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Notice]]:
    """Hold the draws against the peak and curvature of the exact posterior, with the same prior."""
    design = model.design
    exact, names = peak(cohort, design.form, design.prior), list(model.named(parameters))
    if not exact.converged:
        message = "The exact posterior has no clear peak, so the network was not compared with it."
        return {**checks, "likelihood_gap": None}, [Notice("not_compared", message)]
    drawn, sd = parameters.reshape(len(parameters), -1), np.sqrt(np.diag(exact.covariance))
    comparison = by_peak(drawn, exact.point, sd, names, max_gap=_MOST_GAP, max_ratio=_MOST_SD_RATIO)
    checks, notices = confirm(comparison, "Prefer --method weibull.", checks, overrules=False)
    mean, precision = design.prior.normal(len(design.form.names))
    reach = _PRIOR_REACH * np.sqrt(np.diag(np.linalg.inv(precision)))
    if (far := np.abs(exact.point - mean) > reach).any():
        message = (
            f"The data put {_some(names, far)} far out in the prior, which pulls the estimate "
            "back. Compare with --method weibull, which has no prior."
        )
        notices.append(Notice("prior_conflict", message))
    return checks, notices


def _some(names: Sequence[str], chosen: Array) -> str:
    return ", ".join(name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen)


def _schedule_remark(schedule: Schedule) -> str:
    visits = f"at {', '.join(f'{time:g}' for time in schedule.visits)} after entry"
    if schedule.assumed:
        visits = f"about {schedule.visits[0]:.3g} apart, as the records suggest"
    return (
        f"It simulates visits {visits}, {schedule.dropout:.1%} dropout at each, and follow-up of "
        f"about {np.median(schedule.follow_up):.4g}."
    )
