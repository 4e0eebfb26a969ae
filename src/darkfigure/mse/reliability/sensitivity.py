"""How the estimate moves with each choice that the analyst made."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from darkfigure.files.writing import PathLike
from darkfigure.inference.options import flag, one_of
from darkfigure.inference.parallel import Scheduler, Workers
from darkfigure.inference.progress import Progress, silent
from darkfigure.inference.result import Notice
from darkfigure.mse.call import describe_run
from darkfigure.mse.methods import find_method
from darkfigure.mse.reliability.findings import Findings, figures_of
from darkfigure.mse.reliability.fits import (
    Fit,
    about_failures,
    about_unused,
    call_with,
    run_fits,
)
from darkfigure.mse.reliability.full_way import at_interaction, parse_conclusion, tipping_points
from darkfigure.mse.reliability.variations import at_bounds, merging, omitting
from darkfigure.mse.strata import Strata
from darkfigure.mse.stratified import estimate_either
from darkfigure.mse.table import Table

__all__ = ["ANALYSES", "TITLES", "sensitivity"]


class _Sweep(NamedTuple):
    """An option's values, and the method that runs them if the chosen one lacks that option."""

    option: str
    method: str
    values: tuple[float, ...]


_SWEEPS = {
    "threshold": _Sweep(
        "threshold", "stepwise", (0, 0.001, 0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1)
    ),
    "kappa": _Sweep("kappa", "graphical", (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)),
    "beta": _Sweep("beta", "graphical", (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)),
    "scale": _Sweep("interaction_sd", "auto", (0.25, 0.5, 1, 2, 4)),
}
_VARIATIONS = {"omit": omitting, "merge": merging, "bounds": at_bounds}
_INTERACTIONS = (-1.5, -1.0, -0.75, -0.5, -0.25, 0.0, 0.25, 0.5, 0.75, 1.0, 1.5)

ANALYSES = (*_SWEEPS, *_VARIATIONS, "full-way")
TITLES = {
    "baseline": "The estimate",
    "threshold": "The p-value at which a pair enters the model",
    "kappa": "The prior chance of being on a list",
    "beta": "The prior chance that two lists are related",
    "scale": "How strongly lists may be related",
    "omit": "Leaving out a list",
    "merge": "Merging two lists",
    "bounds": "Fixing the counts that are ranges",
    "full-way": "The untestable full-way interaction",
}


def sensitivity(
    table: Table | Strata,
    method: str = "auto",
    *,
    analyses: str | Iterable[str] | None = None,
    conclusion: str | None = None,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Findings:
    """Estimate again with one choice changed at a time.

    Parameters
    ----------
    analyses
        Any of ``threshold`` (of stepwise), ``kappa`` and ``beta`` (of graphical), ``scale`` (of the
        interactions' prior), ``omit`` (each list), ``merge`` (each pair), ``bounds`` (of interval
        cells) and ``full-way`` (the untestable interaction). All by default.
    conclusion
        A statement like ``"total > 10000"``. The overview then gives the full-way interaction at
        which it would change.

    The other arguments are those of `estimate`.

    Examples
    --------
    >>> from darkfigure import mse
    >>> uk = mse.read_table("uk")
    >>> findings = mse.sensitivity(uk, "mle", analyses="full-way", conclusion="total > 10000")
    >>> round(findings.overview["conclusion"]["estimate"]["gamma"], 3)
    0.157
    """
    names = (
        analyses.split(",")
        if isinstance(analyses, str)
        else ANALYSES
        if analyses is None
        else analyses
    )
    chosen = list(dict.fromkeys(one_of(str(name).strip(), "analyses", ANALYSES) for name in names))
    statement = None if conclusion is None else parse_conclusion(conclusion)
    call = call_with(method, level, seed, options)
    run = describe_run("sensitivity", table, options, **call.request._asdict(), analyses=chosen)
    with Workers(jobs, scheduler, checkpoint, run) as workers:
        baseline = estimate_either(table, call, workers, silent)
        labels, fits = _plan(table, method, chosen, level, seed, options)
        outcomes = run_fits(fits, "Changing one choice at a time", workers, progress)

    rows = [_label("baseline", method, "as given") | figures_of(baseline)]
    rows += [label | figures_of(each) for label, each in zip(labels, outcomes, strict=True)]
    for gamma in _INTERACTIONS if "full-way" in chosen else ():
        shifted = replace(baseline, estimates=at_interaction(baseline, gamma))
        rows.append(_label("full-way", method, f"gamma = {gamma:g}", gamma) | figures_of(shifted))

    overview: dict[str, Any] = {"totals": _ranges(rows)}
    if statement:
        overview["conclusion"] = tipping_points(baseline, statement)
    return Findings(
        analysis="sensitivity",
        rows=tuple(rows),
        overview=overview,
        settings={"method": method, "analyses": chosen},
        seed=seed,
        level=level,
        warnings=(
            *about_failures(rows[: 1 + len(outcomes)]),
            *_about_two_lists(chosen, table),
            *about_unused({row["method"] for row in rows}, options),
        ),
    )


def _plan(
    data: Table | Strata,
    method: str,
    chosen: list[str],
    level: float,
    seed: int,
    options: Mapping[str, Any],
) -> tuple[list[dict[str, Any]], list[Fit]]:
    labels, fits = [], []
    for name in chosen:
        if name in _SWEEPS:
            option, usual, values = _SWEEPS[name]
            runner = method if option in find_method(method).options else usual
            for value in values:
                labels.append(_label(name, runner, f"{flag(option)} {value:g}", float(value)))
                fits.append((call_with(runner, level, seed, {**options, option: value}), data))
        elif name in _VARIATIONS:
            for setting, changed, fitting in _VARIATIONS[name](data, options):
                labels.append(_label(name, method, setting))
                fits.append((call_with(method, level, seed, fitting), changed))
    return labels, fits


def _label(analysis: str, method: str, setting: str, value: float | None = None) -> dict[str, Any]:
    return {"analysis": analysis, "method": method, "setting": setting, "value": value}


def _ranges(rows: list[dict[str, Any]]) -> dict[str, dict[str, float]]:
    totals: dict[str, list[float]] = {}
    for row in rows:
        if row["total"] is not None:
            totals.setdefault(row["analysis"], []).append(row["total"])
    return {name: {"least": min(found), "greatest": max(found)} for name, found in totals.items()}


def _about_two_lists(chosen: list[str], table: Table | Strata) -> list[Notice]:
    if len(table.lists) > 2 or not {"omit", "merge"} & set(chosen):
        return []
    return [Notice("two_lists", "With two lists, none can be left out and no pair can be merged.")]
