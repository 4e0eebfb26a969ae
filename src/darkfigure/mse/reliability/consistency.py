"""Test a method where the truth is known: estimate the size of one list from the others."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Unpack

import numpy as np

from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.writing import PathLike
from darkfigure.inference.options import whole_number
from darkfigure.inference.result import Failure, Notice, Result
from darkfigure.mse.call import describe_run
from darkfigure.mse.methods import METHODS, Keywords
from darkfigure.mse.reliability.findings import Findings, figures_of
from darkfigure.mse.reliability.fits import (
    about_failures,
    about_unused,
    call_with,
    method_names,
    refuse_linkage_error,
    run_fits,
)
from darkfigure.mse.table import Table
from darkfigure.parallel.workers import Scheduler, Workers
from darkfigure.progress import Progress

__all__ = ["USUAL_METHODS", "consistency"]

USUAL_METHODS = ("auto", "independence", "stepwise", "graphical", "latent-class")

# A list whose size is less certain than this, from end to end, is no ground truth.
_MAX_TRUTH_RATIO = 1.5


class _Conditioned(NamedTuple):
    """The people on one list as a table of the others, and the columns that describe it."""

    table: Table
    label: dict[str, Any]


@METHODS.documented
def consistency(
    tables: Table | Mapping[str, Table],
    methods: str | Iterable[str] | None = None,
    *,
    min_seen: int = 30,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[Keywords],
) -> Findings:
    """Condition on each list in turn, and compare each method's total with that list's size.

    The overview maps each method to ``tables``, the ``mean``, ``rmse`` and ``median`` of
    ``log(estimate / truth)``, the ``coverage`` of its intervals, and the fits that ``failed``.
    A conditioned table with no overlap is shown, but enters no method's overview.

    Parameters
    ----------
    tables
        One table, or a mapping from names to tables, such as `Strata`.
    methods
        By default auto, independence, stepwise, graphical and latent-class.
    min_seen
        A list is used if at least this many of its people are on another list too.

    The other arguments are those of `estimate`. Each option goes to the methods that take it.
    """
    named = {"table": tables} if isinstance(tables, Table) else tables
    if not isinstance(named, Mapping) or not all(
        isinstance(each, Table) for each in named.values()
    ):
        raise InputError("Give one Table, or a mapping from names to tables.")
    if options.get("pairs") not in (None, "none", "all", [], ()):
        raise InputError("Each test leaves out another list, so --pairs can only be none or all.")
    refuse_linkage_error("The test on known totals", options)
    names = method_names(USUAL_METHODS if methods is None else methods)
    calls = [call_with(name, level, seed, options) for name in names]
    cases = _cases(named, whole_number(min_seen, "min_seen", 1, 10**12))

    fits = [(call, case.table) for case in cases for call in calls]
    choices = {
        "method": None if methods is None else names,
        "min_seen": min_seen,
        "level": level,
        "seed": seed,
    }
    run = describe_run("consistency", named, options, **choices)
    with Workers(jobs, scheduler, checkpoint, run) as workers:
        outcomes = run_fits(fits, "Estimating known totals", workers, progress)
    labels = [case.label | {"method": name} for case in cases for name in names]
    rows = tuple(_row(label, outcome) for label, outcome in zip(labels, outcomes, strict=True))
    return Findings(
        analysis="consistency",
        rows=rows,
        overview={
            name: _overview([row for row in rows if row["method"] == name]) for name in names
        },
        settings={"methods": names, "min_seen": min_seen},
        seed=seed,
        level=level,
        warnings=(
            *about_failures(rows),
            *_about_cases(cases),
            *about_unused(names, options),
            *workers.notes,
        ),
    )


def _cases(tables: Mapping[str, Table], min_seen: int) -> list[_Conditioned]:
    cases = [
        case
        for name, table in tables.items()
        if len(table.lists) > 2
        for index in range(len(table.lists))
        if (case := _conditioned(name, table, index)).label["seen"] >= min_seen
    ]
    if not cases:
        raise NotEstimableError(
            f"No list has {min_seen} people who are on another list too, with two more lists to "
            "estimate from, so there is no known total to test on. darkfigure consistency admits "
            "smaller lists with --min-seen."
        )
    return cases


def _conditioned(name: str, table: Table, index: int) -> _Conditioned:
    on_list, others = table.patterns[:, index] == 1, np.delete(table.patterns, index, axis=1)
    seen, lists = on_list & others.any(axis=1), table.lists[:index] + table.lists[index + 1 :]
    least, most = float(table.lower[on_list].sum()), float(table.upper[on_list].sum())
    overlap = float(table.lower[on_list & (others.sum(axis=1) > 1)].sum())
    excluded = None
    if most > _MAX_TRUTH_RATIO * least:
        excluded = "the list's own size is too uncertain"
    elif not overlap:
        excluded = "no overlap"
    label = {
        "table": name,
        "list": table.lists[index],
        "truth": (least + most) / 2 if most < np.inf else None,
        "truth_lower": least,
        "truth_upper": most if most < np.inf else None,
        "seen": float(table.lower[seen].sum()),
        "overlap": overlap,
        "excluded": excluded,
    }
    return _Conditioned(Table(lists, others[seen], table.lower[seen], table.upper[seen]), label)


def _row(label: dict[str, Any], outcome: Result | Failure) -> dict[str, Any]:
    figures, truth = figures_of(outcome), label["truth"]
    if figures["total"] is None:
        figures["error"] = figures["error"] or "The method gives no total for this table."
    total, lower, upper = (figures[f"total{end}"] for end in ("", "_lower", "_upper"))
    is_known = total is not None and truth is not None
    return (
        label
        | figures
        | {
            "log_error": math.log(total / truth) if is_known else None,
            "covered": lower < truth < (upper or math.inf)
            if is_known and lower is not None
            else None,
        }
    )


def _overview(rows: list[dict[str, Any]]) -> dict[str, Any]:
    used = [row for row in rows if not row["excluded"]]
    errors = np.array([row["log_error"] for row in used if row["log_error"] is not None])
    covered = [row["covered"] for row in used if row["covered"] is not None]
    return {
        "tables": len(errors),
        "mean": float(errors.mean()) if errors.size else None,
        "rmse": float(np.sqrt((errors**2).mean())) if errors.size else None,
        "median": float(np.median(errors)) if errors.size else None,
        "coverage": float(np.mean(covered)) if covered else None,
        "failed": len(used) - len(errors),
    }


def _about_cases(cases: list[_Conditioned]) -> list[Notice]:
    labels, notices = [case.label for case in cases], []
    if excluded := [label for label in labels if label["excluded"]]:
        named = "; ".join(
            "{table} given {list} ({excluded})".format(**label) for label in excluded[:5]
        )
        more = f"; and {len(excluded) - 5:,} more" if excluded[5:] else ""
        notices.append(
            Notice("tables_excluded", f"Shown, but in no method's summary: {named}{more}.")
        )
    if any(label["truth_lower"] != label["truth_upper"] for label in labels):
        message = "Where a list's size is known only as a range, its middle is taken as the truth."
        notices.append(Notice("truth_is_a_range", message))
    return notices
