"""A rough normal posterior for each of many cohorts, from which the network learns the rest.

The naive fit takes onset as known and the undiagnosed for healthy. For the network that knows of
the censoring, scoring steps on a coarse interval-censored likelihood follow. Stored networks
depend on these numbers.
"""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import in_blocks
from darkfigure.selection.multistate.design import Design
from darkfigure.selection.multistate.quadrature import rule
from darkfigure.selection.multistate.scoring import score

__all__ = ["DEAD", "DIAGNOSIS", "ENTRY", "EXIT", "HEALTHY", "ILL", "as_if_seen", "rough_posterior"]

ENTRY, HEALTHY, DIAGNOSIS, EXIT, ILL, DEAD = range(6)
"""The columns of a record. The standardised covariates follow."""

_SMOOTH_RULE, _SINGULAR_RULE = rule(3, 1), rule(5, 2)
_PEOPLE_A_BLOCK = 75_000
_MAX_STEPS = 14
_LONGEST_STEP = 1.5
_MOST_LOST = 0.97


def as_if_seen(records: Array, share: float) -> Array:
    """Return records with onset at this share of its interval, and no illness left undiagnosed."""
    known = records.copy()
    early = (1 - share) * (records[..., DIAGNOSIS] - records[..., HEALTHY]) * records[..., ILL]
    known[..., HEALTHY] = known[..., DIAGNOSIS] = records[..., DIAGNOSIS] - early
    return known


def rough_posterior(
    design: Design, records: Array, sizes: Array, *, aware: bool
) -> tuple[Array, Array]:
    """Return the centres (n, d) and covariances (n, d, d) for records (n, people, 6 + p)."""

    def work(_: np.random.Generator, rows: slice) -> tuple[Array, Array]:
        naive = as_if_seen(records[rows], 0.5 if aware else 1.0)
        start = _crude(design, naive, sizes[rows])
        if not aware:
            return _climb(design, naive, sizes[rows], start, enough=3.0)
        start = _climb(design, naive, sizes[rows], start, enough=100.0)[0]
        # Near the start of a clock the likelihood is far from quadratic, and a few anchors that
        # stop short would teach the network to widen every posterior.
        enough = 3.0 if _is_smooth(design) else 0.1
        return _climb(design, records[rows], sizes[rows], start, enough=enough)

    block = max(_PEOPLE_A_BLOCK // records.shape[1], 1)
    parts = in_blocks(np.random.default_rng(0), len(records), work, block=block)
    centres, covariances = map(np.concatenate, zip(*parts, strict=True))
    return centres, covariances


def _is_smooth(design: Design) -> bool:
    """Whether the times are far from the start of every clock, where a hazard can be infinite."""
    return all(log_shape > 1 for _, log_shape in design.prior.means)


def _scores(
    design: Design, records: Array, sizes: Array, rows: Array, points: Array
) -> tuple[Array, Array, Array, Array]:
    n, d = points.shape
    values, gradient, lower = np.empty(n), np.zeros((n, d)), np.zeros((2, n, d, d))
    nodes = _SMOOTH_RULE if _is_smooth(design) else _SINGULAR_RULE
    fixed = np.log(design.form.central_times), design.clock == "reset", nodes
    for at, row in enumerate(rows):
        sums = gradient[at], lower[0, at], lower[1, at]
        values[at] = score(records[row, : sizes[row]], points[at].reshape(3, -1), *fixed, *sums)
    complete, missing = np.tril(lower) + np.tril(lower, -1).swapaxes(2, 3)
    return values, gradient, complete, missing


def _crude(design: Design, records: Array, sizes: Array) -> Array:
    """Return the prior mean, with each level set so that the expected events are those seen."""
    n, mean = len(records), design.prior.normal(len(design.form.names))[0]
    points, levels = np.tile(mean, (n, 1)), slice(None, None, len(mean) // 3)
    _, gradient, complete, _ = _scores(design, records, sizes, np.arange(n), points)
    expected = np.diagonal(complete, axis1=1, axis2=2)[:, levels]
    seen = np.maximum(gradient[:, levels] + expected, 0)
    points[:, levels] += np.log((seen + 1) / (expected + 1))
    return points


def _climb(
    design: Design, records: Array, sizes: Array, start: Array, *, enough: float
) -> tuple[Array, Array]:
    """Take Newton steps until one is shorter than `enough`, in squared standard errors."""
    mean, precision = design.prior.normal(len(design.form.names))
    n, d = start.shape
    points, steps, best = start.copy(), np.zeros((n, d)), np.full(n, -np.inf)
    covariances, rows = np.tile(np.linalg.inv(precision), (n, 1, 1)), np.arange(n)
    for _ in range(_MAX_STEPS):
        trial = points[rows] + steps[rows]
        values, gradient, complete, missing = _scores(design, records, sizes, rows, trial)
        pull = (mean - trial) @ precision
        values += np.sum(pull * (trial - mean), axis=1) / 2
        # The nodes move with the parameters, so a slight fall is no sign of a step too far.
        is_better = (values > best[rows] - 1) & np.isfinite(missing).all(axis=(1, 2))
        steps[rows[~is_better]] /= 3
        moved, gradient = rows[is_better], (gradient + pull)[is_better]
        points[moved], best[moved] = trial[is_better], values[is_better]
        covariances[moved] = _inverse(complete[is_better] + precision, missing[is_better])
        step = np.einsum("nab,nb->na", covariances[moved], gradient)
        longest = np.abs(step).max(axis=1, keepdims=True, initial=_LONGEST_STEP)
        steps[moved] = step * _LONGEST_STEP / longest
        rows = np.setdiff1d(rows, moved[np.sum(step * gradient, axis=1) < enough])
        if not len(rows):
            break
    return points + steps, covariances


def _inverse(complete: Array, missing: Array) -> Array:
    """Invert complete - missing, with the share that is lost in any direction kept below 1."""
    ridge = 1e-10 * np.trace(complete, axis1=1, axis2=2)[:, None, None] * np.eye(complete.shape[1])
    if not missing.any():
        return np.linalg.inv(complete + ridge)
    whitening = np.linalg.inv(np.linalg.cholesky(complete + ridge))
    lost, directions = np.linalg.eigh(whitening @ missing @ whitening.swapaxes(1, 2))
    # Beyond 1 the likelihood curves the wrong way, and the size of its curvature is the best guide.
    kept = np.maximum(np.abs(1 - lost), 1 - _MOST_LOST)
    root = whitening.swapaxes(1, 2) @ directions / np.sqrt(kept)[:, None]
    return root @ root.swapaxes(1, 2)
