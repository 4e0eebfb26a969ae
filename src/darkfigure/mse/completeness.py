"""Each list's share of the population, and that of all lists together.

A share is a number seen over the total, so with exact counts its limits are that number over the
total's limits. With interval cells the number seen is ``total - hidden``, which is uncertain too.
That leaves a range for each list's size, and a limit takes the end of the range that widens it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.result import Estimate

__all__ = ["completeness"]

_ENOUGH_DRAWS = 2000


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
    seen = _bounds(data["seen"])
    sizes = np.array([_bounds(size) for size in data["list_sizes"].values()])
    is_sampled = bool(draws) and seen[0] < seen[1]
    if is_sampled:
        step = max(len(draws["total"]) // _ENOUGH_DRAWS, 1)
        hidden, total = (draws[name][::step] for name in ("hidden", "total"))
    else:
        hidden, total = (np.array(estimates[name][:3], float) for name in ("hidden", "total"))
    with np.errstate(divide="ignore", invalid="ignore"):
        least, usual, most = np.clip(_people(seen, sizes, total - hidden) / total, 0, 1)

    if is_sampled:
        tail = (1 - level) / 2
        parts = ((usual, 0.5), (least, tail), (most, 1 - tail))
        figures = [np.quantile(np.nan_to_num(shares), at, axis=1) for shares, at in parts]
    else:
        estimate = usual[:, 0]
        figures = [estimate, np.minimum(least[:, 2], estimate), np.maximum(most[:, 1], estimate)]
    *lists, together = (
        {
            name: None if np.isnan(value) else value
            for name, value in zip(("estimate", "lower", "upper"), row, strict=True)
        }
        for row in np.column_stack(figures).tolist()
    )
    return {"all": together, "lists": dict(zip(data["list_sizes"], lists, strict=True))}


def _bounds(known: Mapping[str, Any]) -> tuple[float, float]:
    return known["lower"], np.inf if known["upper"] is None else known["upper"]


def _people(seen: tuple[float, float], sizes: Array, found: Array) -> Array:
    """Return the least, usual and most people (3, lists + 1, points) on each list and on any.

    `found` is the number on any list, at each point.
    """
    slack, own_slack = seen[1] - seen[0], (sizes[:, 1] - sizes[:, 0])[:, None]
    beyond = np.clip(found - seen[0], 0, slack)
    elsewhere = np.nan_to_num(slack - own_slack, nan=np.inf, posinf=np.inf)
    least, most = np.maximum(beyond - elsewhere, 0), np.minimum(beyond, own_slack)
    usual = beyond * own_slack / slack if 0 < slack < np.inf else (least + most) / 2
    return np.array([np.vstack([sizes[:, :1] + each, found]) for each in (least, usual, most)])
