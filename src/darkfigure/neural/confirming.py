"""Hold a network's draws against the exact likelihood, and turn the outcome into a verdict.

A model picks the comparison that its likelihood allows, with thresholds of its own, and gives the
`Comparison` to `confirm`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.importance import Weighted
from darkfigure.inference.notices import check_failed
from darkfigure.inference.result import Notice

__all__ = ["Comparison", "by_draws", "by_peak", "by_weights", "confirm"]


class Comparison(NamedTuple):
    """Whether the likelihood agrees, the figures for a result's checks, and the same in words."""

    agrees: bool
    figures: Mapping[str, Any]
    finding: str


def confirm(
    comparison: Comparison,
    remedy: str,
    checks: Mapping[str, Any] | None = None,
    *,
    overrules: bool = True,
    subject: str = "",
) -> tuple[dict[str, Any], list[Notice]]:
    """Return the network's own `checks` with the comparison's added, and a warning if it failed.

    Agreement `overrules` the network's other checks, unless the comparison is too rough for that.
    """
    checks = {"passed": None, **(checks or {}), **comparison.figures}
    if overrules or not comparison.agrees:
        checks["passed"] = comparison.agrees
    if comparison.agrees:
        return checks, []
    message = (
        f"The likelihood does not confirm the network's answer{subject and f' for {subject}'} "
        f"({comparison.finding}), so it may be wrong. {remedy}"
    )
    return checks, [check_failed(message)]


def by_weights(weighted: Weighted, agrees: bool) -> Comparison:
    """Describe importance weights that the model has judged, usually by `Weighted.passes`."""
    _, _, ess, pareto_k = weighted
    finding = f"{ess:,.0f} effective draws, Pareto k {pareto_k:.2f}"
    return Comparison(bool(agrees), {"ess": ess, "pareto_k": pareto_k}, finding)


def by_draws(own: Array, exact: Array, *, max_distance: float, least_shared: float) -> Comparison:
    """Compare draws of one quantity, by the largest gap between their distribution functions.

    That gap is blind to the tails, so each 95% interval must also hold `least_shared` of the
    other's draws.
    """
    pair = np.sort(own), np.sort(exact)
    points = np.concatenate(pair)
    one, other = (np.searchsorted(each, points, "right") / len(each) for each in pair)
    distance = float(np.abs(one - other).max())
    shared = min(
        np.diff(np.searchsorted(held, np.quantile(holder, [0.025, 0.975])))[0] / len(held)
        for holder, held in (pair, pair[::-1])
    )
    finding = "the exact posterior is {:.4g}, from {:.4g} to {:.4g}".format(
        *np.quantile(exact, [0.5, 0.025, 0.975])
    )
    agrees = bool(distance <= max_distance and shared >= least_shared)
    return Comparison(agrees, {"distance_from_exact": distance}, finding)


def by_peak(
    own: Array, peak: Array, sd: Array, names: Sequence[str], *, max_gap: float, max_ratio: float
) -> Comparison:
    """Compare draws (n, d) with the exact posterior's peak, and the sds that its curvature gives.

    Each median must lie within `max_gap` sds, and each spread within a factor of `max_ratio`.
    """
    gaps, ratios = np.abs(np.median(own, axis=0) - peak) / sd, own.std(axis=0) / sd
    off = (gaps > max_gap) | (np.abs(np.log(ratios)) > np.log(max_ratio))
    finding = (
        f"it disagrees with the exact likelihood about {', '.join(np.array(names)[off])}: by up to "
        f"{gaps.max():.1f} sd, with {ratios.min():.2f} to {ratios.max():.2f} times its spread"
    )
    return Comparison(not off.any(), {"likelihood_gap": float(gaps.max())}, finding)
