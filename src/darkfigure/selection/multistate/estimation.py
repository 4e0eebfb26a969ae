"""`illness_death`: from a cohort's records to a result, by any method."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import OptionError
from darkfigure.files.loading import read_frame
from darkfigure.inference.options import (
    checked_level,
    checked_seed,
    flag,
    one_of,
    refuse_unused,
    whole_number,
)
from darkfigure.inference.result import Result, to_plain, warn_if_failed
from darkfigure.parallel.workers import Scheduler
from darkfigure.progress import Progress
from darkfigure.selection import options
from darkfigure.selection.multistate import cox, splines, weibull
from darkfigure.selection.multistate.cohort import CLOCKS, TRANSITIONS, Cohort
from darkfigure.selection.multistate.reading import TIME_SCALES, Columns, cohort_from
from darkfigure.selection.multistate.schedule import Plan
from darkfigure.selection.multistate.warnings import (
    SYNTHETIC,
    about,
    faults_of,
    require_every_transition,
)
from darkfigure.selection.networks import Place
from darkfigure.selection.options import READING, TRAINING, checked_draws, preset_named

__all__ = ["illness_death"]


_PRESET = "framingham"
_GRID = 61

_NETWORK = (*Plan._fields, "draws", *options.NETWORK)
METHODS = {
    "neural": _NETWORK,
    "neural-uncensored": _NETWORK,
    "weibull": (),
    "splines": ("knots", "smoothing"),
    "cox": ("onset",),
}


def illness_death(
    data: Any,
    method: str = "neural",
    *,
    covariates: Sequence[str] | str | None = None,
    categorical: Sequence[str] | str | None = None,
    entry: str | None = None,
    last_healthy: str | None = None,
    diagnosis: str | None = None,
    exit: str | None = None,
    illness: str | None = None,
    death: str | None = None,
    time_scale: str | None = None,
    delayed_entry: bool = True,
    clock: str | None = None,
    onset: str | None = None,
    knots: int | None = None,
    smoothing: Sequence[float] | None = None,
    visits: Sequence[float] | None = None,
    visit_sd: Sequence[float] | float | None = None,
    dropout: float | None = None,
    follow_up: float | None = None,
    network: Place = None,
    epochs: int | None = None,
    simulations: int | None = None,
    draws: int | None = None,
    check: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
) -> Result:
    """Estimate the hazards of illness and death when illness is seen only at visits.

    Each transition kl, among healthy (0), ill (1) and dead (2), has the hazard
    ``h_kl(t) exp(beta_kl . x)``. Someone who dies undiagnosed may have fallen ill since their last
    visit, and the methods ``neural``, ``weibull`` and ``splines`` allow for that.

    Parameters
    ----------
    data
        A file or data frame with one row a person, or ``"framingham"`` for a synthetic cohort.
    method
        ``"neural"``, ``"weibull"``, ``"splines"``, or the naive ``"cox"`` and
        ``"neural-uncensored"``.
    covariates, categorical
        The columns that act on all three hazards, and those of them whose numbers are labels.
    entry, last_healthy, diagnosis, exit, illness, death
        The columns, if they are not ``entry_age``, ``last_healthy_age``, ``diagnosis_age``,
        ``exit_age``, ``dementia`` and ``death``.
    time_scale, delayed_entry
        ``"age"`` (the default) takes times as they are, and ``"study"`` counts them from entry.
        Without delayed entry, everyone is at risk from time 0.
    clock
        After onset the hazard of death runs ``"forward"`` (the default), or is ``"reset"``.
    onset
        For ``cox``: onset is at the ``"diagnosis"`` (the default) or the ``"midpoint"``.
    knots, smoothing
        For ``splines``: 7 knots by default, and three penalty weights, by default from the data.
    visits, visit_sd, dropout, follow_up
        For the simulator: the times of visits after entry and their sd, the chance at each of
        never coming again, and the length of follow-up. By default, what the records suggest.
    network, epochs, simulations, jobs, scheduler
        A network, or the file or folder to read it from or save it in, and how to train it.
    draws, check
        The posterior draws (4,000), and whether to test calibration and run the classifier test.
    sheet, encoding, separator, decimal
        How to read a file.

    Returns
    -------
    Result
        Log hazard ratios ``beta_01.NAME`` and their kin. For Weibull hazards also ``shape_01`` and
        ``rate_01`` and theirs, where ``H(t) = (rate t)^shape`` at covariates of 0.
        ``details["cumulative_hazards"]`` has the curves, with pointwise bands.
    """
    given = dict(locals())
    refuse_ignored(method, given)
    level, seed = checked_level(level), checked_seed(seed)
    reading = {name: given[name] for name in READING}
    names = _column_names(covariates)
    is_synthetic = bool(preset_named(data, [_PRESET], given, (*READING, *Columns._fields)))
    if is_synthetic:
        from darkfigure.selection.multistate import framingham

        data = framingham.synthetic_cohort(seed)
        names = names if covariates is not None else tuple(framingham.design().form.names)
    settings: dict[str, Any] = {
        "time_scale": one_of(
            time_scale or ("study" if is_synthetic else "age"), "time_scale", TIME_SCALES
        ),
        "delayed_entry": bool(delayed_entry),
        "clock": one_of(clock or ("reset" if is_synthetic else "forward"), "clock", CLOCKS),
    }
    columns = Columns(**{name: given[name] for name in Columns._fields if given[name] is not None})
    cohort, warnings = cohort_from(
        read_frame(data, **reading), columns, names, _column_names(categorical), **settings
    )
    grids = [np.linspace(*span, _GRID) for span in cohort.spans]
    if method.startswith("neural"):
        result, curves = _by_network(cohort, grids, given, is_synthetic=is_synthetic)
    else:
        result, curves = _by_likelihood(cohort, grids, given)

    warnings = [*result.warnings, *about(cohort, method), *warnings]
    if is_synthetic:
        warnings.append(SYNTHETIC)
    settings |= {"delayed_entry": bool(cohort.entry.any()), "covariates": list(cohort.names)}
    result = replace(
        result,
        method=method,
        warnings=tuple(sorted(warnings, key=lambda each: each.code != "check_failed")),
        data=_counts(cohort) | {"synthetic": is_synthetic},
        settings={**settings, **result.settings},
        details={**result.details, **_hazards(cohort, grids, curves)},
    )
    warn_if_failed([result])
    return result


def _by_likelihood(
    cohort: Cohort, grids: list[Array], given: Mapping[str, Any]
) -> tuple[Result, list[Array]]:
    method, level = given["method"], given["level"]
    require_every_transition(cohort)
    if method == "weibull":
        fit = weibull.fit(cohort, grids, level)
    elif method == "cox":
        fit = cox.fit(
            cohort, grids, level, one_of(given["onset"] or "diagnosis", "onset", cox.ONSETS)
        )
    else:
        knots = whole_number(7 if given["knots"] is None else given["knots"], "knots", 3, 25)
        smoothing = _checked_smoothing(given["smoothing"])
        fit = splines.fit(cohort, grids, level, knots, smoothing, given["progress"])
    faults = faults_of(fit)
    result = Result(
        method=method,
        computed_by=method,
        seed=int(given["seed"]),
        level=float(level),
        estimates=fit.estimates,
        checks=to_plain(fit.checks) | {"passed": not faults},
        warnings=tuple(faults),
        settings=fit.settings,
        details=to_plain(fit.details),
    )
    return result, fit.curves


def _by_network(
    cohort: Cohort, grids: list[Array], given: Mapping[str, Any], *, is_synthetic: bool
) -> tuple[Result, list[Array]]:
    # Imported here, since the other methods need neither Numba nor the engine.
    from darkfigure.selection.multistate import framingham, posterior
    from darkfigure.selection.multistate.model import IllnessDeath

    aware, plan = given["method"] == "neural", Plan(*(given[name] for name in Plan._fields))
    draws = checked_draws(given["draws"])
    design = framingham.design()
    if not is_synthetic or design.misfits(cohort, plan):
        design = posterior.design_for(cohort, plan, given["network"], aware=aware)
    return posterior.fit(
        IllnessDeath(design, aware=aware),
        cohort,
        grids,
        training={name: given[name] for name in TRAINING},
        draws=draws,
        **{name: given[name] for name in ("network", "check", "level", "seed", "progress")},
    )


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


"""Each method's own options."""


def refuse_ignored(method: str, given: Mapping[str, Any]) -> None:
    """Refuse an unknown method, and an option that the method would ignore."""
    refuse_unused(method, given, METHODS)
    if method == "neural-uncensored" and not given["check"]:
        for name in ("visits", "visit_sd", "dropout"):
            if given[name] is not None:
                raise OptionError(
                    f"{method} simulates no visits, so {flag(name)} matters only to its --check. "
                    "Add that, or leave the option out."
                )


def _column_names(value: Sequence[str] | str | None) -> tuple[str, ...]:
    """Return column names from a list, or from text with commas between them."""
    if value is None:
        return ()
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    parts = value if is_list else str(value).split(",")
    return tuple(name for part in parts if (name := str(part).strip()))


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
