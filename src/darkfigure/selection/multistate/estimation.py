"""`illness_death`: from a cohort's records to a result, by any method."""

from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import OptionError
from darkfigure.files.loading import read_frame
from darkfigure.inference.keywords import READING
from darkfigure.inference.options import (
    Choice,
    flag,
)
from darkfigure.inference.result import Notice, Result, to_plain, warn_if_failed
from darkfigure.progress import Progress, silent
from darkfigure.selection.methods import ILLNESS_DEATH, TRAINING, IllnessDeathKeywords, preset_named
from darkfigure.selection.multistate import cox, splines, weibull
from darkfigure.selection.multistate.cohort import TRANSITIONS, Cohort
from darkfigure.selection.multistate.likelihood import Fit
from darkfigure.selection.multistate.reading import Columns, cohort_from
from darkfigure.selection.multistate.schedule import Plan
from darkfigure.selection.multistate.warnings import (
    SYNTHETIC,
    about,
    faults_of,
    require_every_transition,
)

__all__ = ["Records", "by_cox", "by_network", "by_splines", "by_weibull", "illness_death"]


_PRESET = "framingham"
_OF_PRESET = {"time_scale": "study", "clock": "reset"}
_OF_VISITS = ("visits", "visit_sd", "dropout")
_GRID = 61


class Records(NamedTuple):
    """What a method is given. It returns a result, and each cumulative hazard on its grid."""

    cohort: Cohort
    grids: list[Array]
    is_synthetic: bool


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
        A file or data frame with one row a person, or ``"framingham"`` for a synthetic cohort,
        whose times count from entry and whose clock is reset.
    method
        ``"neural"``, ``"weibull"``, ``"splines"``, or the naive ``"cox"`` and
        ``"neural-uncensored"``.
    level, seed, progress
        As for `mse.estimate`.

    Returns
    -------
    Result
        Log hazard ratios ``beta_01.NAME`` and their kin. For Weibull hazards also ``shape_01`` and
        ``rate_01`` and theirs, where ``H(t) = (rate t)^shape`` at covariates of 0.
        ``details["cumulative_hazards"]`` has the curves, with pointwise bands.
    """
    choice = ILLNESS_DEATH.choose(method, options, level, seed)
    names, settings = choice["covariates"], choice.picked(("time_scale", "delayed_entry", "clock"))
    is_synthetic = bool(preset_named(data, [_PRESET], choice, (*READING, *Columns._fields)))
    if is_synthetic:
        from darkfigure.selection.multistate import framingham

        data = framingham.synthetic_cohort(choice.seed)
        names = tuple(framingham.design().form.names) if names is None else names
        settings |= {name: choice.given.get(name, usual) for name, usual in _OF_PRESET.items()}
    cohort, notes = cohort_from(
        read_frame(data, **choice.picked(READING)),
        Columns(**choice.picked(Columns._fields)),
        names or (),
        choice["categorical"] or (),
        **settings,
    )
    grids = [np.linspace(*span, _GRID) for span in cohort.spans]
    records = Records(cohort, grids, is_synthetic)
    result, curves = choice.function()(records, choice, progress or silent)

    warnings = [*result.warnings, *about(cohort, method), *notes]
    if is_synthetic:
        warnings.append(SYNTHETIC)
    settings |= {"delayed_entry": bool(cohort.entry.any()), "covariates": list(cohort.names)}
    result = replace(
        result,
        method=method,
        warnings=tuple(warnings),
        data=_counts(cohort) | {"synthetic": is_synthetic},
        settings={**settings, **result.settings},
        details={**result.details, **_hazards(cohort, grids, curves)},
    )
    result = choice.completed(
        result, description=_description(result), assumes=_assumptions(result)
    )
    warn_if_failed([result])
    return result


def by_weibull(records: Records, choice: Choice, progress: Progress) -> tuple[Result, list[Array]]:
    """Maximise the likelihood of Weibull hazards."""
    require_every_transition(records.cohort)
    return _from_fit(weibull.fit(records.cohort, records.grids, choice.level), choice)


def by_splines(records: Records, choice: Choice, progress: Progress) -> tuple[Result, list[Array]]:
    """Maximise the penalised likelihood of smooth hazards."""
    cohort, grids, _ = records
    require_every_transition(cohort)
    smoothing = _checked_smoothing(choice["smoothing"])
    fit = splines.fit(cohort, grids, choice.level, choice["knots"], smoothing, progress)
    return _from_fit(fit, choice)


def by_cox(records: Records, choice: Choice, progress: Progress) -> tuple[Result, list[Array]]:
    """Fit each transition as if its times were known."""
    require_every_transition(records.cohort)
    return _from_fit(cox.fit(records.cohort, records.grids, choice.level, choice["onset"]), choice)


def _from_fit(fit: Fit, choice: Choice) -> tuple[Result, list[Array]]:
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
    return result, fit.curves


def by_network(records: Records, choice: Choice, progress: Progress) -> tuple[Result, list[Array]]:
    """Draw from the network for this design, which is trained if it does not exist."""
    # Imported here, since the other methods need neither Numba nor the engine.
    from darkfigure.selection.multistate import framingham, posterior
    from darkfigure.selection.multistate.model import IllnessDeath

    cohort, grids, is_synthetic = records
    aware, planned = choice.name == "neural", choice.picked(Plan._fields)
    unused = [
        name for name in _OF_VISITS if name in choice.given and not (aware or choice["check"])
    ]
    plan = Plan(**planned | dict.fromkeys(unused))
    design = framingham.design()
    if not is_synthetic or design.misfits(cohort, plan):
        design = posterior.design_for(cohort, plan, choice["network"], aware=aware)
    result, curves = posterior.fit(
        IllnessDeath(design, aware=aware),
        cohort,
        grids,
        training=choice.picked(TRAINING),
        level=choice.level,
        seed=choice.seed,
        progress=progress,
        **choice.picked(("network", "check", "draws")),
    )
    message = "The method {} simulates no visits, so {} matters only to its --check."
    ignored = (Notice("option_ignored", message.format(choice.name, flag(x))) for x in unused)
    return replace(result, warnings=(*result.warnings, *ignored)), curves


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
    return f"{counts} 0 is healthy, 1 ill and 2 dead; each beta is a log hazard ratio."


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


def _checked_smoothing(value: Any) -> Array | None:
    """Return the three penalty weights, if they were given."""
    if value is None:
        return None
    try:
        weights = np.array(value, float)
    except (TypeError, ValueError):
        weights = np.zeros(0)
    if weights.shape != (3,) or not (np.isfinite(weights) & (weights > 0)).all():
        raise OptionError(
            f"--smoothing must be three positive numbers, for 01, 02 and 12, but is {value!r}."
        )
    return weights
