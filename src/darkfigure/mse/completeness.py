"""Each list's share of the population, and that of all lists together.

A share is a number seen over the total, so with exact counts its limits are that number over the
total's limits. With interval cells the number seen is ``total - hidden``, which is uncertain too.
That leaves a range for each list's size, and a limit takes the end of the range that widens it.

In ``details.completeness``, ``lists`` maps each list to its share's estimate, lower and upper, and
``all`` has those of being on any list.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.mappings import Deferred, frozen
from darkfigure.inference.result import Estimate, Result
from darkfigure.mse.strata import Strata, pooled_table
from darkfigure.mse.table import Table

__all__ = ["deferred_details", "details_with_completeness", "share_of", "with_completeness"]

_NONE = frozen({})
_ENOUGH_DRAWS = 2000
_FIGURES = ("estimate", "lower", "upper")


def details_with_completeness(
    table: Table, fields: Mapping[str, Any], level: float
) -> Mapping[str, Any]:
    """Return the details of a result with these `fields`, at almost no cost until they are read."""
    details, estimates, draws = fields.get("details", {}), fields["estimates"], fields.get("draws")
    if draws and (table.lower < table.upper).any():
        # Deferring would keep the draws alive after a result has dropped them.
        return _details(details, table, estimates, draws, level)
    return deferred_details(table, estimates, level, details)


def deferred_details(
    table: Table,
    estimates: Mapping[str, Estimate],
    level: float,
    details: Mapping[str, Any] = _NONE,
) -> Deferred:
    """Return those details where no draws are needed for them."""
    return Deferred(_details, details, table, estimates, _NONE, level)


def with_completeness(result: Result, strata: Strata) -> Result:
    """Give a sum over strata its completeness, which is of the strata that were estimated."""
    estimated = [label for label, each in result.strata.items() if isinstance(each, Result)]
    if len(estimated) < len(strata):
        strata = Strata(strata.by, {strata.levels[label]: strata[label] for label in estimated})
    parts = result.estimates, result.draws, result.level
    return replace(result, details=_details(result.details, pooled_table(strata), *parts))


def share_of(count: float, total: Estimate) -> dict[str, float | None]:
    """Return the share of the population that a known number of people is."""
    totals = zip(_FIGURES, (total.estimate, total.upper, total.lower), strict=True)
    return {name: min(count / each, 1.0) if each else None for name, each in totals}


def _details(
    details: Mapping[str, Any],
    table: Table,
    estimates: Mapping[str, Estimate],
    draws: Mapping[str, Array],
    level: float,
) -> dict[str, Any]:
    least, most = table.seen
    if least == most:
        counts = [*(table.lower @ table.patterns).tolist(), least]
        *each, together = (share_of(count, estimates["total"]) for count in counts)
    else:
        rows = _from_draws(table, draws, level) if draws else _from_limits(table, estimates)
        *each, together = (dict(zip(_FIGURES, row, strict=True)) for row in rows)
    shares = {"all": together, "lists": dict(zip(table.lists, each, strict=True))}
    return {**details, "completeness": shares}


def _from_draws(table: Table, draws: Mapping[str, Array], level: float) -> list[Any]:
    step, tail = max(len(draws["total"]) // _ENOUGH_DRAWS, 1), (1 - level) / 2
    hidden, total = (draws[name][::step] for name in ("hidden", "total"))
    shares = _shares(table, hidden, total)
    least, usual, most = np.sort(shares if total.all() else np.nan_to_num(shares))
    middle, low, high = (int(at * (len(total) - 1) + 0.5) for at in (0.5, tail, 1 - tail))
    return np.column_stack([usual[:, middle], least[:, low], most[:, high]]).tolist()


def _from_limits(table: Table, estimates: Mapping[str, Estimate]) -> list[Any]:
    hidden, total = (np.array(estimates[name][:3], float) for name in ("hidden", "total"))
    least, usual, most = _shares(table, hidden, total)
    estimate = usual[:, 0]
    # A larger total usually lowers a share, but raises it where a missing cell is the cause.
    lower = np.minimum(least[:, 2], np.fmin(least[:, 1], estimate))
    upper = np.maximum(most[:, 1], np.fmax(most[:, 2], estimate))
    figures = [estimate, lower, upper]
    return [[None if np.isnan(x) else x for x in row] for row in np.column_stack(figures).tolist()]


def _shares(table: Table, hidden: Array, total: Array) -> Array:
    """Return the least, usual and most share (3, lists + 1, points) of each list and of all."""
    widths, is_on = table.upper - table.lower, table.patterns.T.astype(bool)
    own, elsewhere = (np.where(cells, widths, 0).sum(axis=1)[:, None] for cells in (is_on, ~is_on))
    sizes, slack = (table.lower @ table.patterns)[:, None], widths.sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        beyond = np.clip(total - hidden - table.lower.sum(), 0, slack)
        least, most = np.maximum(beyond - elsewhere, 0), np.minimum(beyond, own)
        usual = beyond * own / slack if slack < np.inf else (least + most) / 2
        people = np.empty((3, len(sizes) + 1, len(total)))
        people[:, -1] = total - hidden
        for rows, each in zip(people, (least, usual, most), strict=True):
            np.add(sizes, each, out=rows[:-1])
        people /= total
        return np.clip(people, 0, 1, out=people)
