"""How the estimate moves with each choice that the analyst made.

The method's options are swept, and the data are changed in each of the ways in `variations`. The
last analysis varies the one assumption that no data can test.

Every method fixes the full-way interaction, ``gamma = sum_x (-1)^(|x| + 1) log p_x``, and most fix
it at 0. If it is really gamma, the hidden count is the estimated one times ``exp(-gamma)``: this is
Theorem 1 of Binette and Steorts. A negative gamma thus means that the estimate is too low.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.writing import PathLike
from darkfigure.inference.options import flag, one_of
from darkfigure.inference.result import Estimate, Notice, Result, summarise_draws
from darkfigure.mse.call import describe_run
from darkfigure.mse.covariates.imputations import Data
from darkfigure.mse.estimation import estimate_either
from darkfigure.mse.likelihood.pair_selection import reusing_selections
from darkfigure.mse.methods import METHODS, Keywords
from darkfigure.mse.reliability import variations
from darkfigure.mse.reliability.findings import Findings, figures_of
from darkfigure.mse.reliability.fits import (
    Fit,
    about_failures,
    about_unused,
    call_with,
    run_fits,
)
from darkfigure.parallel.workers import Scheduler, Workers
from darkfigure.progress import Progress, silent

__all__ = [
    "ANALYSES",
    "at_interaction",
    "parse_conclusion",
    "sensitivity",
    "tipping_points",
]


_LIMIT = 30.0
_BISECTIONS = 40
_CONCLUSION = re.compile(r"\s*(total|hidden)\s*([<>])=?\s*(\d{1,3}(?:,\d{3})+|\d{1,15})\s*", re.I)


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
_VARIATIONS = {
    "omit": variations.omitting,
    "merge": variations.merging,
    "bounds": variations.at_bounds,
    "linkage": variations.missing_matches,
    "missing": variations.blanks_otherwise,
}
_INTERACTIONS = (-1.5, -1.0, -0.75, -0.5, -0.25, 0.0, 0.25, 0.5, 0.75, 1.0, 1.5)

ANALYSES = (*_SWEEPS, *_VARIATIONS, "full-way")


@METHODS.documented
def sensitivity(
    table: Data,
    method: str = "auto",
    *,
    analyses: str | Iterable[str] | None = None,
    conclusion: str | None = None,
    joint: bool = False,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[Keywords],
) -> Findings:
    """Estimate again with one choice changed at a time.

    Parameters
    ----------
    analyses
        Any of ``threshold`` (of stepwise), ``kappa`` and ``beta`` (of graphical), ``scale`` (of the
        interactions' prior), ``omit`` (each list), ``merge`` (each pair), ``bounds`` (of interval
        cells), ``linkage`` (1% to 10% of matches missed), ``missing`` (the other rule for blank
        covariates) and ``full-way`` (the untestable interaction). All by default.
    conclusion
        A statement like ``"total > 10000"``. The overview then gives the full-way interaction at
        which it would change.
    joint
        Fit one model with covariates. A swept method that takes none is fitted in each stratum.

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
    if len(table.lists) == 1:
        raise InputError("One register has no lists to change. Use compare to try each method.")
    call = call_with(method, level, seed, options)
    choices = {**call.request._asdict(), "analyses": None if analyses is None else chosen}
    run = describe_run("sensitivity", table, options, **choices, covariates=joint or None)
    with Workers(jobs, scheduler, checkpoint, run) as workers, reusing_selections():
        baseline = estimate_either(table, call, workers, silent, joint=joint)
        labels, fits = _plan(table, method, chosen, level, seed, options)
        # Run backwards, the sweep of thresholds starts with the one whose fits serve the others.
        stage = "Changing one choice at a time"
        outcomes = run_fits(fits[::-1], stage, workers, progress, joint=joint)[::-1]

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
            *workers.notes,
        ),
    )


def _plan(
    data: Data,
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
            runner = method if option in METHODS[method].options else usual
            for value in values:
                labels.append(_label(name, runner, f"{flag(option)} {value:g}", float(value)))
                fits.append((call_with(runner, level, seed, {**options, option: value}), data))
        elif name in _VARIATIONS:
            for setting, changed, fitting, number in _VARIATIONS[name](data, options):
                labels.append(_label(name, method, setting, number))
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


def _about_two_lists(chosen: list[str], table: Data) -> list[Notice]:
    if len(table.lists) > 2 or not {"omit", "merge"} & set(chosen):
        return []
    return [Notice("two_lists", "With two lists, none can be left out and no pair can be merged.")]


class Conclusion(NamedTuple):
    """That a quantity lies above, or below, a number."""

    quantity: str
    is_above: bool
    value: float

    def __str__(self) -> str:
        return f"{self.quantity} {'>' if self.is_above else '<'} {self.value:,.0f}"


def parse_conclusion(text: str) -> Conclusion:
    """Read a statement such as ``total > 10000``."""
    if not (match := _CONCLUSION.fullmatch(str(text))):
        raise InputError(
            f"--conclusion {text!r} cannot be read. Write it like 'total > 10000' or "
            "'hidden < 5000', in quotes."
        )
    return Conclusion(match[1].lower(), match[2] == ">", float(match[3].replace(",", "")))


def at_interaction(result: Result, gamma: float) -> dict[str, Estimate]:
    """Return the hidden count and the total if the full-way interaction is gamma."""
    factor = math.exp(-gamma)
    if result.draws:
        hidden, total = result.draws["hidden"], result.draws["total"]
        draws = {"hidden": hidden * factor, "total": total + hidden * (factor - 1)}
        return summarise_draws(draws, result.level)
    hiddens, totals = (np.array(result.estimates[name][:3], float) for name in ("hidden", "total"))
    # The data's own count may include strata that the total lacks.
    seen = np.maximum(totals - hiddens, min(result.data["seen"]["lower"], totals[0] - hiddens[0]))
    scaled = {"hidden": hiddens * factor, "total": seen + hiddens * factor}
    return {
        name: Estimate(*(None if math.isnan(value) else value for value in values.tolist()))
        for name, values in scaled.items()
    }


def tipping_points(result: Result, conclusion: Conclusion) -> dict[str, Any]:
    """Return the gamma at which the estimate, and the nearer limit, cross the conclusion's number.

    A gamma is None if no value of it makes that figure cross.
    """
    points: dict[str, Any] = {"statement": str(conclusion)}
    for name, figure in (("estimate", 0), ("interval", 1 if conclusion.is_above else 2)):

        def excess(gamma: float, figure: int = figure) -> float:
            value = at_interaction(result, gamma)[conclusion.quantity][figure]
            return math.nan if value is None else value - conclusion.value

        gamma, now = None, excess(0.0)
        if excess(-_LIMIT) > 0 > excess(_LIMIT):
            low, high = -_LIMIT, _LIMIT
            for _ in range(_BISECTIONS):
                gamma = (low + high) / 2
                low, high = (gamma, high) if excess(gamma) > 0 else (low, gamma)
        points[name] = {
            "holds": None if math.isnan(now) else now > 0 if conclusion.is_above else now < 0,
            "gamma": gamma,
            "hidden_factor": None if gamma is None else math.exp(-gamma),
        }
    return points
