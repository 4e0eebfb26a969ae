"""Run many fits, with progress, so that one that fails does not stop the others."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from darkfigure.errors import DarkfigureError, InputError, OptionError
from darkfigure.inference.notices import check_failed
from darkfigure.inference.options import flag
from darkfigure.inference.result import Failure, Notice, Result
from darkfigure.mse.call import Call
from darkfigure.mse.covariates.imputations import Data, Imputations, first_of
from darkfigure.mse.covariates.people import People
from darkfigure.mse.estimation import estimate_either
from darkfigure.mse.methods import METHODS
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table
from darkfigure.parallel.fingerprints import saved_as
from darkfigure.parallel.workers import Workers
from darkfigure.progress import Progress, silent

__all__ = [
    "Fit",
    "about_failures",
    "about_unused",
    "call_with",
    "has_people",
    "method_names",
    "refuse_linkage_error",
    "run_fits",
]

Fit = tuple[Call, Data]


# With more strata than this, the workers share each fit's strata, instead of taking a fit each.
_MOST_STRATA_A_FIT = 50


def method_names(methods: str | Iterable[str]) -> list[str]:
    """Return the checked names from a list of them, or from one text with commas."""
    names = methods.split(",") if isinstance(methods, str) else methods
    unique = list(dict.fromkeys(str(name).strip() for name in names))
    if not unique:
        raise InputError("Name at least one method.")
    for name in unique:
        METHODS.find(name)
    return unique


def call_with(method: str, level: float, seed: int, options: Mapping[str, Any]) -> Call:
    """Return a call with those of the shared options that are not some other method's."""
    kept = {name: value for name, value in options.items() if METHODS.takes(method, name)}
    return Call(method, level, seed, kept)


def about_unused(methods: Iterable[str], options: Mapping[str, Any]) -> list[Notice]:
    """Warn of each option that none of the methods takes."""
    used = {name for method in methods for name in options if METHODS.takes(method, name)}
    return [
        Notice("option_ignored", f"No method of this analysis uses {flag(name)}.")
        for name, value in options.items()
        if name not in used and value is not None
    ]


def refuse_linkage_error(analysis: str, options: Mapping[str, Any]) -> None:
    """Refuse the rates of linkage error, in an analysis that makes tables of its own."""
    for name in ("missed_matches", "false_matches"):
        if options.get(name) is not None:
            raise OptionError(
                f"{analysis} takes the matches as they are. Leave out {flag(name)}, or see its "
                "effect with estimate or sensitivity."
            )


def run_fits(
    fits: Sequence[Fit],
    stage: str,
    workers: Workers,
    progress: Progress | None,
    *,
    joint: bool = False,
) -> list[Result | Failure]:
    """Return each fit's result without its draws, or the reason why it has none.

    With `joint`, the methods that take covariates fit one model to all strata. A method that
    takes no `People` gets the strata of their categories, and goes without their measurements.
    """
    outcomes: list[Result | Failure] = []
    (progress or silent)(stage, 0, len(fits))
    found: Iterable[Result | Failure]
    if any(isinstance(data, Strata) and len(data) > _MOST_STRATA_A_FIT for _, data in fits):
        found = (_attempt(fit, workers, joint=joint) for fit in fits)
    else:
        found = workers.map(partial(_attempt, joint=True) if joint else _attempt, fits)
    for outcome in found:
        outcomes.append(outcome)
        (progress or silent)(stage, len(outcomes), len(fits))
    return outcomes


def about_failures(rows: Sequence[Mapping[str, Any]]) -> list[Notice]:
    """Count the rows whose fit gave nothing, and those that failed their own check."""
    notices = []
    if failed := sum(bool(row["error"]) for row in rows):
        message = f"{failed:,} of the {len(rows):,} fits gave no estimate."
        notices.append(Notice("fits_failed", message))
    if doubtful := sum(row["passed"] is False for row in rows):
        message = f"{doubtful:,} of the {len(rows):,} fits failed their check, and may be wrong."
        notices.append(check_failed(message))
    return notices


@saved_as("fit")
def _attempt(fit: Fit, workers: Workers | None = None, *, joint: bool = False) -> Result | Failure:
    call, data = fit
    try:
        if has_people(data) and not call.method.takes_people:
            data, joint = _in_categories(data), True
        joint = joint and bool(call.method.joint) and not isinstance(first_of(data), Table)
        return _without_draws(
            estimate_either(data, call, workers or Workers(), silent, joint=joint)
        )
    except OptionError:
        raise
    except DarkfigureError as error:
        return Failure(str(error))


def has_people(data: Data) -> bool:
    """Whether the data keep each person's covariates."""
    return isinstance(first_of(data), People)


def _in_categories(data: Data) -> Data:
    if isinstance(data, Imputations):
        versions: dict[str, Any] = {label: _in_categories(each) for label, each in data.items()}
        return Imputations(versions, column=data.column, notes=data.notes)
    return data.in_categories() if isinstance(data, People) else data


def _without_draws(result: Result) -> Result:
    strata = {
        label: _without_draws(each) if isinstance(each, Result) else each
        for label, each in result.strata.items()
    }
    return replace(result, draws={}, observed={}, strata=strata)
