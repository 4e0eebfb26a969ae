"""The bias-corrected and accelerated (BCa) bootstrap, repeating the selection on each table.

Replicates are multinomial with the number seen held fixed. With J_x the estimate after taking one
person from cell x, and d_x the mean of those estimates over people less J_x,

    z0 = Phi^-1(share of replicates below the estimate),
    a = sum y_x d_x^3 / (6 (sum y_x d_x^2)^(3/2)),

and each limit is the replicates' quantile at Phi(z0 + (z0 + z) / (1 - a (z0 + z))).
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from darkfigure.arrays import Array
from darkfigure.inference.parallel import Workers
from darkfigure.inference.progress import Progress
from darkfigure.mse.likelihood.fit import Fit, has_overlap
from darkfigure.mse.likelihood.selection import select_pairs, tables_at_once
from darkfigure.mse.table import all_patterns

__all__ = ["BcaInterval", "Bootstrap", "bca_interval", "coarsen", "run_bootstrap"]

# NumPy's quantiles cannot interpolate towards infinity, so this stands in for it.
_UNBOUNDED = 1e300


class BcaInterval(NamedTuple):
    """The limits (None if unbounded), the two corrections, and the quantile levels they give."""

    lower: float | None
    upper: float | None
    z0: float
    acceleration: float
    levels: list[float]


class Bootstrap(NamedTuple):
    """The intervals, and how many replicates had no estimate.

    Attributes
    ----------
    hidden, total
        None if no replicate gave that figure.
    failed
        How many replicates had no overlap (``no_overlap``, ranked as infinite), had everybody on
        one list (``nobody_hidden``, ranked as zero), or failed otherwise (``left_out``).
    """

    hidden: BcaInterval | None
    total: BcaInterval | None
    failed: dict[str, int]


def run_bootstrap(
    fit: Fit,
    threshold: float,
    size: int,
    z: float,
    rng: np.random.Generator,
    workers: Workers,
    progress: Progress,
) -> Bootstrap:
    """Resample the table of the selected model's `fit`, whose interval cells have their means.

    The tables are drawn here, and a task is a batch of them, so the workers draw nothing.
    """
    # A cell that says nothing, or that the fit leaves open, is the same in every replicate.
    fixed = np.isnan(fit.expected) | ((fit.lower == 0) & (fit.upper == np.inf))
    cells = np.flatnonzero(~fixed & (fit.expected > 0))
    people, step = fit.expected[cells], tables_at_once(len(fit.lower).bit_length())

    def copies(n: int) -> tuple[Array, Array]:
        return np.tile(fit.lower, (n, 1)), np.tile(fit.upper, (n, 1))

    def resampled() -> Iterator[tuple[Array, Array]]:
        for start in range(0, size, step):
            lower, upper = copies(min(step, size - start))
            counts = rng.multinomial(round(people.sum()), people / people.sum(), len(lower))
            lower[:, cells], upper[:, cells] = coarsen(counts, fit.lower[cells], fit.upper[cells])
            yield lower, upper

    def one_fewer() -> Iterator[tuple[Array, Array]]:
        for start in range(0, len(cells), step):
            part = cells[start : start + step]
            lower, upper = copies(len(part))
            for bound in (lower, upper):
                bound[np.arange(len(part)), part] -= 1
            yield np.maximum(lower, 0), upper

    def refitted(stage: str, batches: Iterable[tuple[Array, Array]], n: int) -> Array:
        parts = []
        progress(stage, 0, n)
        for figures in workers.map(partial(_estimates, threshold), batches):
            parts.append(figures)
            progress(stage, min(len(parts) * step, n), n)
        return np.hstack(parts)

    jackknife = refitted("Leaving one out", one_fewer(), len(cells))
    replicates = refitted("Bootstrapping", resampled(), size)
    estimates = fit.hidden, fit.hidden + fit.expected.sum()
    hidden, total = (
        bca_interval(*figures, people, z)
        for figures in zip(estimates, replicates, jackknife, strict=True)
    )
    failed = {
        "no_overlap": int(np.isinf(replicates[0]).sum()),
        "nobody_hidden": int((replicates[0] == 0).sum()),
        "left_out": int(np.isnan(replicates[0]).sum()),
    }
    return Bootstrap(hidden, total, failed)


def coarsen(counts: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Hide resampled counts as the table hides its own, so that a replicate knows no more.

    A bounded cell's interval is moved by whole widths until it holds the count. An unbounded
    cell keeps its interval if that holds the count, and is exact otherwise. A cell known to hold
    somebody is still known to, unless its count is zero.
    """
    bounded = upper < np.inf
    width = np.where(bounded, upper - lower + 1, 1)
    start = lower + (counts - lower) // width * width
    beyond = ~bounded & (counts >= lower)
    least = np.maximum(start, np.minimum(np.minimum(counts, lower), 1))
    return np.where(beyond, lower, least), np.where(beyond, upper, start + width - 1)


def bca_interval(
    estimate: float, replicates: Array, jackknife: Array, people: Array, z: float
) -> BcaInterval | None:
    """Return the interval. `people` weights the `jackknife` estimates; NaNs are left out."""
    replicates = replicates[~np.isnan(replicates)]
    if np.isnan(estimate) or not replicates.size:
        return None
    # A replicate that equals the table must not fall below it by rounding error.
    below = np.count_nonzero(replicates < estimate * (1 - 1e-9))
    z0 = float(ndtri(np.clip(below, 0.5, len(replicates) - 0.5) / len(replicates)))
    acceleration = _acceleration(jackknife, people)
    shifted = z0 + np.array([-z, z])
    levels = ndtr(z0 + shifted / np.maximum(1 - acceleration * shifted, 1e-12))
    limits = np.quantile(np.minimum(replicates, _UNBOUNDED), levels, method="median_unbiased")
    lower, upper = (end if end < np.sqrt(_UNBOUNDED) else None for end in limits.tolist())
    return BcaInterval(lower, upper, z0, acceleration, levels.tolist())


def _acceleration(jackknife: Array, people: Array) -> float:
    known = ~np.isnan(jackknife)
    jackknife, people = jackknife[known], people[known]
    if not jackknife.size:
        return 0.0
    # The formula has no scale, so beside an infinite estimate all finite ones are zero.
    if np.isinf(jackknife).any():
        jackknife = np.isinf(jackknife).astype(float)
    gaps = np.average(jackknife, weights=people) - jackknife
    spread = people @ gaps**2
    return float(people @ gaps**3 / (6 * spread**1.5)) if spread > 0 else 0.0


def _estimates(threshold: float, batch: tuple[Array, Array]) -> Array:
    """Return the hidden counts and totals (2, tables), with the limits of failed fits."""
    lower, upper = batch
    selection = select_pairs(lower, upper, threshold)
    figures, failed = np.array([selection.hidden, selection.total]), np.isnan(selection.hidden)
    seen, patterns = lower.sum(axis=1), all_patterns(lower.shape[1].bit_length())
    holds_all = (lower @ patterns == seen[:, None]).any(axis=1)
    complete = failed & holds_all & (upper < np.inf).all(axis=1)
    figures[0, complete], figures[1, complete] = 0, seen[complete]
    figures[:, failed & ~has_overlap(lower)] = np.inf
    return figures
