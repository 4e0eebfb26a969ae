"""Every method on one table, side by side."""

from collections.abc import Iterable
from typing import Unpack

from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.writing import PathLike
from darkfigure.inference.result import Failure, Result
from darkfigure.mse.call import describe_run
from darkfigure.mse.covariates.imputations import Data, first_of
from darkfigure.mse.covariates.people import People
from darkfigure.mse.methods import METHODS, Keywords
from darkfigure.mse.reliability.findings import Findings, figures_of
from darkfigure.mse.reliability.fits import (
    about_failures,
    about_unused,
    call_with,
    has_people,
    method_names,
    run_fits,
)
from darkfigure.mse.table import Table
from darkfigure.parallel.workers import Scheduler, Workers
from darkfigure.progress import Progress

__all__ = ["compare"]

# It needs an extra and half a minute, to give the same posterior as exact.
_ONLY_IF_NAMED = ("nuts",)


@METHODS.documented
def compare(
    table: Data,
    methods: str | Iterable[str] | None = None,
    *,
    joint: bool = False,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[Keywords],
) -> Findings:
    """Run several methods, by default all but ``nuts``. One that cannot apply gives its reason.

    Each option goes to the methods that take it. With `joint`, the methods that take covariates
    fit one model, the others are fitted in each stratum, and each row's ``covariates`` says which.
    Only ``huggins`` can use the measurements of `People`, and the others go without those.
    The other arguments are those of `estimate`.

    Examples
    --------
    >>> from darkfigure import mse
    >>> findings = mse.compare(mse.read_table("uk"), ["mle", "independence"])
    >>> findings.summary()["total"].round().tolist()
    [11233.0, 13444.0]
    """
    joint = joint or has_people(table)
    names = method_names(_usual_methods(table) if methods is None else methods)
    fits = [(call_with(name, level, seed, options), table) for name in names]
    if joint and isinstance(table, Table):
        raise InputError("A joint model needs covariates. Read the file with mse.read_strata.")
    choices = {"method": None if methods is None else names, "covariates": joint or None}
    run = describe_run("compare", table, options, **choices, level=level, seed=seed)
    with Workers(jobs, scheduler, checkpoint, run) as workers:
        outcomes = run_fits(fits, "Comparing methods", workers, progress, joint=joint)
    rows = tuple(
        {"method": name, **figures_of(each)} for name, each in zip(names, outcomes, strict=True)
    )
    for row, outcome in zip(rows, outcomes, strict=True) if joint else ():
        row["covariates"] = _use_of_covariates(row["method"], table, outcome)
    if all(row["error"] for row in rows):
        raise NotEstimableError(f"No method gave an estimate. For {names[0]}: {rows[0]['error']}")
    found = [row for row in rows if row["total"] is not None]
    totals = [row["total"] for row in [row for row in found if row["passed"] is not False] or found]
    return Findings(
        analysis="compare",
        rows=rows,
        overview={
            "least_total": min(totals, default=None),
            "greatest_total": max(totals, default=None),
        },
        settings={"methods": names},
        seed=seed,
        level=level,
        warnings=(*about_failures(rows), *about_unused(names, options), *workers.notes),
        results=dict(zip(names, outcomes, strict=True)),
    )


def _usual_methods(data: Data) -> list[str]:
    if len(data.lists) == 1:
        return [name for name, method in METHODS.items() if method.register]
    return [name for name in METHODS if name not in _ONLY_IF_NAMED]


def _use_of_covariates(name: str, data: Data, outcome: Result | Failure) -> str:
    method, first = METHODS[name], first_of(data)
    use = "in one model" if method.joint else "as strata"
    if not isinstance(first, People) or method.takes_people or isinstance(outcome, Failure):
        return use
    unused = [each for each in first.covariates if each not in outcome.data.get("by", ())]
    if "by" not in outcome.data:
        return "not used"
    return f"{use}, without {', '.join(unused)}" if unused else use
