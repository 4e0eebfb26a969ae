"""Each list's share of the population, and that of all lists together.

A share is a number seen over the total, so with exact counts its limits are that number over the
total's limits. With interval cells the number seen is ``total - hidden``, which is uncertain too.
That leaves a range for each list's size, and a limit takes the end of the range that widens it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.mappings import Deferred
from darkfigure.inference.result import Estimate, Result
from darkfigure.mse.table import Table

__all__ = ["completeness", "details_with_completeness", "with_completeness"]

_ENOUGH_DRAWS = 2000
_FIGURES = ("estimate", "lower", "upper")


def completeness(
    data: Mapping[str, Any],
    estimates: Mapping[str, Estimate],
    draws: Mapping[str, Array],
    level: float,
) -> dict[str, Any]:
    """Return ``details.completeness``, from the parts of a result that have these names.

    ``lists`` maps each list to its share's estimate, lower and upper, and ``all`` has those of
    being on any list. The draws are needed only with interval cells.
    """
    seen, sizes = _bounds(data["seen"]), list(map(_bounds, data["list_sizes"].values()))
    if seen[0] == seen[1]:
        counts = (lower for lower, _ in (*sizes, seen))
        rows = [_over_total(count, estimates["total"]) for count in counts]
    elif draws:
        rows = _from_draws(seen, np.array(sizes), draws, level)
    else:
        rows = _from_limits(seen, np.array(sizes), estimates)
    *lists, together = (dict(zip(_FIGURES, row, strict=True)) for row in rows)
    return {"all": together, "lists": dict(zip(data["list_sizes"], lists, strict=True))}


def details_with_completeness(
    table: Table, data: Mapping[str, Any], fields: Mapping[str, Any], level: float
) -> Mapping[str, Any]:
    """Return the details of a result with these `fields`, at almost no cost until they are read."""
    details, estimates, draws = fields.get("details", {}), fields["estimates"], fields.get("draws")
    if draws and (table.lower < table.upper).any():
        # Deferring would keep the draws alive after a result has dropped them.
        return _joined(details, data, estimates, draws, level)
    return Deferred(_joined, details, data, estimates, {}, level)


def with_completeness(result: Result) -> Result:
    """Give a sum over strata its completeness, which is of the strata that were estimated."""
    data = result.data
    if result.checks.get("strata_failed"):
        parts = [each.data for each in result.strata.values() if isinstance(each, Result)]
        sizes = {
            name: _added([part["list_sizes"][name] for part in parts if name in part["lists"]])
            for name in data["lists"]
        }
        data = {"seen": _added([part["seen"] for part in parts]), "list_sizes": sizes}
    details = _joined(result.details, data, result.estimates, result.draws, result.level)
    return replace(result, details=details)


def _joined(details: Mapping[str, Any], *parts: Any) -> dict[str, Any]:
    return {**details, "completeness": completeness(*parts)}


def _bounds(known: Mapping[str, Any]) -> tuple[float, float]:
    return known["lower"], np.inf if known["upper"] is None else known["upper"]


def _added(counts: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    bounds = list(map(_bounds, counts))
    return {"lower": sum(each[0] for each in bounds), "upper": sum(each[1] for each in bounds)}


def _over_total(count: float, total: Estimate) -> list[float | None]:
    totals = (total.estimate, total.upper, total.lower)
    return [min(count / each, 1.0) if each else None for each in totals]


def _from_draws(
    seen: tuple[float, float], sizes: Array, draws: Mapping[str, Array], level: float
) -> list[Any]:
    step, tail = max(len(draws["total"]) // _ENOUGH_DRAWS, 1), (1 - level) / 2
    hidden, total = (draws[name][::step] for name in ("hidden", "total"))
    least, usual, most = np.sort(np.nan_to_num(_shares(seen, sizes, hidden, total)))
    middle, low, high = (int(at * (len(total) - 1) + 0.5) for at in (0.5, tail, 1 - tail))
    return np.column_stack([usual[:, middle], least[:, low], most[:, high]]).tolist()


def _from_limits(
    seen: tuple[float, float], sizes: Array, estimates: Mapping[str, Estimate]
) -> list[Any]:
    hidden, total = (np.array(estimates[name][:3], float) for name in ("hidden", "total"))
    least, usual, most = _shares(seen, sizes, hidden, total)
    estimate = usual[:, 0]
    figures = [estimate, np.minimum(least[:, 2], estimate), np.maximum(most[:, 1], estimate)]
    return [[None if np.isnan(x) else x for x in row] for row in np.column_stack(figures).tolist()]


def _shares(seen: tuple[float, float], sizes: Array, hidden: Array, total: Array) -> Array:
    """Return the least, usual and most share (3, lists + 1, points) of each list and of all."""
    slack, own_slack = seen[1] - seen[0], (sizes[:, 1] - sizes[:, 0])[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        beyond = np.clip(total - hidden - seen[0], 0, slack)
        elsewhere = np.nan_to_num(slack - own_slack, nan=np.inf, posinf=np.inf)
        least, most = np.maximum(beyond - elsewhere, 0), np.minimum(beyond, own_slack)
        usual = beyond * own_slack / slack if slack < np.inf else (least + most) / 2
        people = [np.vstack([sizes[:, :1] + each, total - hidden]) for each in (least, usual, most)]
        return np.clip(np.array(people) / total, 0, 1)
