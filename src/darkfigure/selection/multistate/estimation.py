"""`illness_death`: from a cohort's records to a result, by any method."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from darkfigure.arrays import Array
from darkfigure.files.columns import read_columns
from darkfigure.inference.keywords import READING
from darkfigure.inference.result import Result, to_plain, warn_if_failed
from darkfigure.progress import Progress, silent
from darkfigure.selection.methods import ILLNESS_DEATH, IllnessDeathKeywords, preset_named
from darkfigure.selection.multistate.answers import Request, with_hazard_ratios
from darkfigure.selection.multistate.cohort import TRANSITIONS, Cohort
from darkfigure.selection.multistate.layouts import LAYOUT_OPTIONS, USUAL_NAMES
from darkfigure.selection.multistate.reading import read_cohort
from darkfigure.selection.multistate.warnings import SYNTHETIC, about

__all__ = ["illness_death"]

_PRESET = "framingham"
_READING = (*READING, "date_order")
_GRID = 61


@ILLNESS_DEATH.documented
def illness_death(
    data: Any,
    method: str = "neural",
    *,
    level: float = 0.95,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Unpack[IllnessDeathKeywords],
) -> Result:
    """Estimate the hazards of illness and death when illness is seen only at visits.

    Each transition kl, among healthy (0), ill (1) and dead (2), has the hazard
    ``h_kl(t) exp(beta_kl . x)``. Someone who dies undiagnosed may have fallen ill since their last
    visit, and the methods ``neural``, ``weibull`` and ``splines`` allow for that.

    Parameters
    ----------
    data
        A file or data frame with a row for each person, visit or spell. ``"framingham"`` is a
        synthetic cohort, whose times count from entry and whose clock is reset.
    method
        ``"neural"``, ``"weibull"``, ``"splines"``, or the naive ``"cox"`` and
        ``"neural-uncensored"``.
    level, seed, progress
        As for `mse.estimate`.

    Returns
    -------
    Result
        ``hazard_ratio_01.NAME`` and its kin, and their logs ``beta_01.NAME``. For Weibull hazards
        also ``shape_01`` and ``rate_01``, where ``H(t) = (rate t)^shape`` at covariates of 0.
        ``details["cumulative_hazards"]`` has the curves, with pointwise bands.
    """
    choice = ILLNESS_DEATH.choose(method, options, level, seed)
    given = choice.given
    if is_synthetic := bool(preset_named(data, [_PRESET], choice, (*_READING, *LAYOUT_OPTIONS))):
        from darkfigure.selection.multistate import synthetic

        data, given = synthetic.synthetic_cohort(choice.seed), {**synthetic.OPTIONS, **given}
    holding = str(given.get("exit", given.get("time", USUAL_NAMES["exit"])))
    columns = read_columns(data, holding=holding, **choice.picked(_READING))
    cohort, time_scale, remark, notes = read_cohort(columns, given)
    grids = [np.linspace(*span, _GRID) for span in cohort.spans]
    request = Request(cohort, grids, is_synthetic)
    result, curves = choice.function()(request, choice, progress or silent)

    warnings = [*result.warnings, *about(cohort, method), *notes]
    if is_synthetic:
        warnings.append(SYNTHETIC)
    settings = {
        "time_scale": time_scale,
        "delayed_entry": bool(cohort.entry.any()),
        "clock": cohort.clock,
        "covariates": list(cohort.names),
    }
    remarks = [remark, *result.details.get("remarks", ())]
    result = replace(
        result,
        method=method,
        warnings=tuple(warnings),
        data=_counts(cohort) | {"synthetic": is_synthetic},
        settings={**settings, **result.settings},
        details={**result.details, **_hazards(cohort, grids, curves), "remarks": remarks},
    )
    result = with_hazard_ratios(result, cohort.names)
    result = choice.completed(
        result, description=_description(result), assumes=_assumptions(result)
    )
    warn_if_failed([result])
    return result


def _counts(cohort: Cohort) -> dict[str, Any]:
    return {
        "people": len(cohort),
        "diagnosed": cohort.events["01"],
        "died_diagnosed": cohort.events["12"],
        "died_undiagnosed": cohort.events["02"],
    }


def _hazards(cohort: Cohort, grids: list[Array], curves: list[Array]) -> dict[str, Any]:
    hazards = {}
    for transition, grid, curve in zip(TRANSITIONS, grids, curves, strict=True):
        columns = [grid, *np.pad(curve, ((0, 0), (1, 0)))]
        hazards[transition] = dict(
            zip(("time", "estimate", "lower", "upper"), columns, strict=True)
        )
    means = dict(zip(cohort.names, cohort.means, strict=True))
    return to_plain({"cumulative_hazards": hazards, "covariate_means": means})


def _description(result: Result) -> str:
    counts = (
        "{people:,} people: {diagnosed:,} diagnosed, of whom {died_diagnosed:,} died, and "
        "{died_undiagnosed:,} dead without a diagnosis."
    ).format_map(result.data)
    return f"{counts} 0 is healthy, 1 ill and 2 dead; each beta is the log of its hazard ratio."


def _assumptions(result: Result) -> str:
    settings = result.settings
    shape = {"splines": "smooth ", "cox": ""}.get(result.method, "Weibull ")
    scale = "age, with delayed entry" if settings["delayed_entry"] else "time from 0"
    scale = "time since entry" if settings["time_scale"] == "study" else scale
    clock = "starts again at" if settings["clock"] == "reset" else "runs on after"
    seen = "Visits and dropout do not depend on unseen illness, and no diagnosis is wrong."
    if result.method in ("cox", "neural-uncensored"):
        at = "midway to" if settings.get("onset") == "midpoint" else "at"
        seen = f"Onset is {at} the diagnosis, and no one dies with an unseen illness."
    return f"proportional {shape}hazards in {scale}. The clock {clock} onset. {seen}"
