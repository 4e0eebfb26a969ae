"""SparseMSE's forward selection of pairs, for many tables at once, and its BCa bootstrap.

From independence, the pair with the smallest p-value is added while that is below the threshold.
With t people on both lists and T Poisson with their fitted number e as its mean,

    p = min(P(T <= t), P(T >= t)).

An interval cell counts for what it tells: it adds its Fisher information to e, and that plus its
score to t. For an exact cell those are its fitted rate and its count; for a missing one, zero.

The bootstrap's replicates are multinomial with the number seen held fixed. With J_x the estimate
after taking one person from cell x, and d_x the mean of those estimates over people less J_x,

    z0 = Phi^-1(share of replicates below the estimate),
    a = sum y_x d_x^3 / (6 (sum y_x d_x^2)^(3/2)),

and each limit is the replicates' quantile at Phi(z0 + (z0 + z) / (1 - a (z0 + z))).
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from hashlib import sha256
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from darkfigure.arrays import Array
from darkfigure.mse.likelihood.fit import (
    Fit,
    Fits,
    fit_models,
    has_overlap,
    main_terms,
    models_at_once,
    term_columns,
    terms_of_size,
)
from darkfigure.mse.loglinear.model import n_coefficients
from darkfigure.mse.poisson import log_at_least, log_at_most
from darkfigure.mse.table import all_patterns
from darkfigure.parallel.fingerprints import saved_as
from darkfigure.parallel.workers import Workers
from darkfigure.progress import Progress

__all__ = [
    "CHECKS",
    "BcaInterval",
    "Bootstrap",
    "Selection",
    "bca_interval",
    "coarsen",
    "fit_pairs",
    "reusing_selections",
    "run_bootstrap",
    "select_pairs",
    "tables_at_once",
]


CHECKS = ("existence", "identifiability")

_NEGLIGIBLE = 1e-9

# NumPy's quantiles cannot interpolate towards infinity, so this stands in for it.
_UNBOUNDED = 1e300


class Selection(NamedTuple):
    """Where the selection ends for n tables.

    Attributes
    ----------
    added : (n, pairs)
        The terms in the order of their addition, and then zeros.
    p_values : (n, pairs)
        The p-value at which each was added.
    failed : (n, pairs)
        For each pair of `terms_of_size` that was significant at the end and yet left out, the
        index in `CHECKS` of the check that it failed. Otherwise -1.
    hidden, total : (n,)
        The estimates, or NaN where there is none.
    """

    added: Array
    p_values: Array
    failed: Array
    hidden: Array
    total: Array


class _Trial(NamedTuple):
    """The fits of some tables, each with one more pair after the `step` that it has.

    `place` is the pair's in `terms_of_size`, and `failed` is as in `Selection`.
    """

    step: int
    rows: Array
    place: Array
    p_value: Array
    failed: Array
    figures: Array


class _Path(NamedTuple):
    """Every fit on the way to a threshold, from the hidden counts and totals (2, n) at the start.

    The way to a lower threshold is the first part of this one.
    """

    threshold: float
    start: Array
    trials: list[_Trial]


_PATHS: ContextVar[dict[tuple[int, bytes], _Path] | None] = ContextVar("paths", default=None)


@contextmanager
def reusing_selections() -> Iterator[None]:
    """Within this, tables whose pairs were selected need no fit for a lower threshold."""
    token = _PATHS.set({})
    try:
        yield
    finally:
        _PATHS.reset(token)


def tables_at_once(n_lists: int) -> int:
    """Return how many tables to give `select_pairs`."""
    return models_at_once(n_coefficients(n_lists), 2**n_lists - 1)


def fit_pairs(lower: Array, upper: Array, pairs: Array) -> Fits:
    """Fit each table (n, cells) with the main effects and its own pairs (n, size)."""
    n_lists = lower.shape[1].bit_length()
    terms = np.hstack([np.tile(main_terms(n_lists), (len(pairs), 1)), pairs])
    return fit_models(term_columns(terms, n_lists), lower, upper)


def select_pairs(lower: Array, upper: Array, threshold: float) -> Selection:
    """Run the selection on tables (n, cells). A pair that would fail a check is passed over."""
    path = _path(lower, upper, threshold)
    pairs = np.array(terms_of_size(lower.shape[1].bit_length(), 2))
    shape, figures = (len(lower), len(pairs)), path.start.copy()
    added, p_values, failed = np.zeros(shape, int), np.ones(shape), np.full(shape, -1)
    has_ended = np.zeros(len(lower), dtype=bool)
    for trial in path.trials:
        has_ended[trial.rows] |= trial.p_value >= threshold
        made = ~has_ended[trial.rows]
        failed[trial.rows[made], trial.place[made]] = trial.failed[made]
        good = made & (trial.failed < 0)
        rows = trial.rows[good]
        added[rows, trial.step] = pairs[trial.place[good]]
        p_values[rows, trial.step] = trial.p_value[good]
        figures[:, rows], failed[rows] = trial.figures[:, good], -1
    return Selection(added, p_values, failed, *figures)


def _path(lower: Array, upper: Array, threshold: float) -> _Path:
    """Return a path that reaches at least to `threshold`."""
    if (known := _PATHS.get()) is None:
        return _walk(lower, upper, threshold)
    key = len(lower), sha256(lower.tobytes() + upper.tobytes()).digest()
    if key not in known or known[key].threshold < threshold:
        known[key] = _walk(lower, upper, threshold)
    return known[key]


def _walk(lower: Array, upper: Array, threshold: float) -> _Path:
    n_lists = lower.shape[1].bit_length()
    pairs = np.array(terms_of_size(n_lists, 2))
    on_both, shape = term_columns(pairs, n_lists).T, (len(lower), len(pairs))
    added, log_p, in_model = np.zeros(shape, int), np.zeros(shape), np.zeros(shape, dtype=bool)

    def adopt(fits: Fits, good: Array, rows: Array) -> Array:
        """Test the pairs that the `good` fits lack, and return all hidden counts and totals."""
        expected = fits.peak.precision[good] @ on_both
        observed = expected + fits.peak.slope[good] @ on_both
        log_p[rows] = _log_p_values(observed, expected, ~in_model[rows])
        return np.where(good, [fits.hidden, fits.hidden + fits.expected().sum(axis=1)], np.nan)

    start = fit_pairs(lower, upper, added[:, :0])
    rows = np.flatnonzero(start.usable)
    path = _Path(threshold, adopt(start, start.usable, rows), [])
    for step in range(len(pairs)):
        trying = rows
        for _ in range(len(pairs)):
            best = log_p[trying].argmin(axis=1)
            p_value = np.exp(log_p[trying, best])
            significant = p_value < threshold
            trying, best, p_value = trying[significant], best[significant], p_value[significant]
            if not trying.size:
                break
            proposed = np.column_stack([added[trying, :step], pairs[best]])
            fits = fit_pairs(lower[trying], upper[trying], proposed)
            good = fits.support.exists & fits.support.identified & fits.usable
            kept, failed = trying[good], np.where(good, -1, fits.support.exists)
            added[kept, step], in_model[kept, best[good]] = pairs[best[good]], True
            path.trials.append(_Trial(step, trying, best, p_value, failed, adopt(fits, good, kept)))
            trying, best = trying[~good], best[~good]
            log_p[trying, best] = 0
        rows = rows[added[rows, step] > 0]
        if not rows.size:
            break
    return path


def _log_p_values(observed: Array, expected: Array, wanted: Array) -> Array:
    """Return logs, which still rank the pairs of a large table when the p-values underflow."""
    log_p = np.zeros(observed.shape)
    counts = np.where(observed > _NEGLIGIBLE, observed, 0)
    # The median is within 1 of the mean, so beyond that only one tail can be the smaller.
    few = wanted & (expected > _NEGLIGIBLE) & (counts < expected + 1)
    log_p[few] = log_at_most(counts[few], np.log(expected[few]))
    many = wanted & (counts > np.maximum(expected - 1, 0))
    log_rate = np.log(np.maximum(expected[many], 1e-300))
    log_p[many] = np.minimum(log_p[many], log_at_least(counts[many], log_rate))
    # Pairs that are tied by symmetry must not be told apart by rounding error.
    return log_p.astype(np.float32).astype(float)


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


@saved_as("bootstrap")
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
