"""The paper's methods, and the fits that the study asks of them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from darkfigure import mse
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.result import Failure, Result
from darkfigure.mse.methods import METHODS
from darkfigure.mse.reliability.findings import figures_of
from darkfigure.mse.reliability.fits import call_with
from darkfigure.mse.table import Table
from darkfigure.studies.contract import Run

__all__ = ["CHOICES", "PAPER_GRID", "Fit", "fit_all", "known_totals"]

PAPER_GRID = "graphical-paper-grid"

_VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    PAPER_GRID: ("graphical", {"grid": "paper", "complete_graph": True}),
    "auto-sd-1": ("auto", {"interaction_sd": 1}),
}
CHOICES = (*METHODS, *_VARIANTS)

# Their own number of draws is cheap. With fewer, one seed would shift every table's estimate alike.
_KEEP_THEIR_DRAWS = ("auto", "npe", "exact", "nuts")
_FITS_A_TASK = 10
_LEVEL = 0.95


class Fit(NamedTuple):
    """One estimate: the columns that describe it, its table, its method and that one's options."""

    label: Mapping[str, Any]
    table: Table
    method: str
    options: Mapping[str, Any]


def fit_all(run: Run[Any], stage: str, fits: Sequence[Fit]) -> pd.DataFrame:
    """Return a row for each fit. All share a seed, so that a curve shows its option's effect."""
    seed, starts = run.seed_for(stage), range(0, len(fits), _FITS_A_TASK)
    tasks = [(fits[start : start + _FITS_A_TASK], seed) for start in starts]
    frame = pd.DataFrame([row for rows in run.map(stage, _fit_some, tasks) for row in rows])
    return frame.astype(dict.fromkeys(("total", "total_lower", "total_upper"), float))


def known_totals(task: tuple[Mapping[str, Table], str, Mapping[str, Any], int]) -> dict[str, Any]:
    """Return one method's rows and overview from `mse.consistency`, or why there are none."""
    tables, name, options, seed = task
    method, own = _resolved(name, options)
    try:
        found = mse.consistency(tables, method, seed=seed, **own)
    except NotEstimableError as error:
        return {"error": str(error)}
    rows = [{**row, "method": name} for row in found.rows]
    return {"rows": rows, "overview": dict(found.overview[method])}


def _resolved(name: str, options: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    method, own = _VARIANTS.get(name, (name, {}))
    return method, {**options, **own} | ({"draws": None} if method in _KEEP_THEIR_DRAWS else {})


def _fit_some(task: tuple[Sequence[Fit], int]) -> list[dict[str, Any]]:
    fits, seed = task
    rows = []
    for label, table, name, options in fits:
        method, own = _resolved(name, options)
        call = call_with(method, _LEVEL, seed, own)
        try:
            outcome: Result | Failure = call.many([table])[0]
        except InputError as error:
            # The user's table may have more lists, or wider cells, than this method takes.
            outcome = Failure(str(error))
        rows.append({**label, "method": name, "seen": table.seen[0], **figures_of(outcome)})
    return rows
