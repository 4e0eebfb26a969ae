"""What each method is asked about a cohort, and what it answers."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.options import Choice
from darkfigure.inference.result import Estimate, Result, summarise_draws, to_plain
from darkfigure.selection.multistate.cohort import Cohort, all_effect_names
from darkfigure.selection.multistate.likelihood import Fit
from darkfigure.selection.multistate.warnings import faults_of

__all__ = ["Answer", "Request", "with_hazard_ratios"]

_LARGEST_LOG = 300


class Request(NamedTuple):
    """A cohort, the times for each cumulative hazard, and whether it is the preset."""

    cohort: Cohort
    grids: list[Array]
    is_synthetic: bool


class Answer(NamedTuple):
    """A method's result, and each cumulative hazard with its band (3, times after the first)."""

    result: Result
    curves: list[Array]

    @classmethod
    def of(cls, fit: Fit, choice: Choice) -> "Answer":
        """Return that of a likelihood's maximum."""
        faults = faults_of(fit)
        result = Result(
            method=choice.name,
            computed_by=choice.name,
            seed=choice.seed,
            level=choice.level,
            estimates=fit.estimates,
            checks=to_plain(fit.checks) | {"passed": not faults},
            warnings=tuple(faults),
            settings=fit.settings,
            details=to_plain(fit.details),
        )
        return cls(result, fit.curves)


def with_hazard_ratios(result: Result, covariates: tuple[str, ...]) -> Result:
    """Add ``hazard_ratio_01.NAME``, the exponential of ``beta_01.NAME``, and its kin."""
    logs = {x.replace("beta", "hazard_ratio", 1): x for x in all_effect_names(covariates)}
    draws, estimates = {}, {}
    if result.draws and logs:
        draws = {
            name: np.exp(np.minimum(result.draws[x], _LARGEST_LOG)) for name, x in logs.items()
        }
        estimates = summarise_draws(draws, result.level)
    for name in (name for name in logs if name not in estimates):
        log = result.estimates[logs[name]]
        ratio, lower, upper = (
            None if x is None or x > _LARGEST_LOG else math.exp(x) for x in log[:3]
        )
        # The interval is that of the log, and the sd is by the delta method.
        estimates[name] = Estimate(
            ratio, lower, upper, sd=ratio * log.sd if ratio and log.sd else None
        )
    return replace(
        result,
        estimates={**result.estimates, **estimates},
        draws={**result.draws, **draws},
        details={**result.details, "ratios": list(logs)},
    )
