"""A cohort's anchor, and what the network sees of it. Stored networks depend on this file.

Each person has a few possible paths: one without onset, and one for each node at which onset may
have come. The score is the mean of the paths' scores, and the information is the mean of theirs
less the variance of their scores (Louis's identity). Stored networks depend on these numbers.

The naive fit takes onset as known and the undiagnosed for healthy. For the network that knows of
the censoring, scoring steps on a coarse interval-censored likelihood follow. Stored networks
depend on these numbers.

People with the same outcome and similar times are one member of the set, with their count and
their means. So the set transformer costs the same for a cohort of any size.
"""

import math
from typing import TypeAlias

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import compiled, in_blocks, subroutine
from darkfigure.neural.model import Features
from darkfigure.selection.multistate.design import Design
from darkfigure.selection.multistate.likelihood import rule

__all__ = ["DEAD", "DIAGNOSIS", "ENTRY", "EXIT", "HEALTHY", "ILL", "rough_posterior", "summarise"]


_Law: TypeAlias = tuple[float, float, float, float]
"""A transition for one person: log hazard at the central time c, shape, log c, log(c / shape)."""

_Laws: TypeAlias = tuple[_Law, _Law, _Law]
_Moments: TypeAlias = tuple[float, float, float]

# A transition's terms on one path: the scores of the level and log shape, and their information.
_LEVEL_SCORE, _SHAPE_SCORE, _EXPOSURE, _CROSS, _SQUARE = range(5)
_NOTHING = (0.0, 0.0, 0.0)

ENTRY, HEALTHY, DIAGNOSIS, EXIT, ILL, DEAD = range(6)
"""The columns of a record. The standardised covariates follow."""

_SMOOTH_RULE, _SINGULAR_RULE = rule(3, 1), rule(5, 2)
_PEOPLE_A_BLOCK = 75_000
_MAX_STEPS = 14
_LONGEST_STEP = 1.5
_MOST_LOST = 0.97

_BINS = 3
_PAIRS = _BINS * (_BINS + 1) // 2
_MEMBERS = 4 * _PAIRS


@compiled
def score(
    records: Array,
    parameters: Array,
    log_central: Array,
    reset: bool,
    rule: Array,
    gradient: Array,
    complete: Array,
    missing: Array,
) -> float:
    """Return one cohort's log likelihood, and add up its derivatives.

    Parameters
    ----------
    records
        (people, 6 + p): entry, last healthy, diagnosis, exit, ill, dead and the covariates.
    parameters
        (3, 2 + p), as in `weibull_form`.
    rule
        The nodes on (0, 1) and their log weights.
    gradient, complete, missing
        Zeros (d,), (d, d) and (d, d), for the score and the lower triangles of the information if
        onset were seen and of the part of that which is lost.
    """
    width, most = parameters.shape[1], rule.shape[1] + 1
    terms, weights, spread = np.empty((most, 3, 5)), np.empty(most), np.empty((6, 6))
    factors, risks, shapes = np.ones(width), np.empty(3), np.empty(3)
    for k in range(3):
        shapes[k] = math.exp(parameters[k, 1])
    total = 0.0
    for i in range(len(records)):
        entry, low, high, end = records[i, 0], records[i, 1], records[i, 2], records[i, 3]
        ill, dead = records[i, 4] > 0, records[i, 5] > 0
        for k in range(3):
            risks[k] = parameters[k, 0]
            for a in range(2, width):
                factors[a] = records[i, 4 + a]
                risks[k] += parameters[k, a] * factors[a]
        laws = (
            (risks[0], shapes[0], log_central[0], log_central[0] - parameters[0, 1]),
            (risks[1], shapes[1], log_central[1], log_central[1] - parameters[1, 1]),
            (risks[2], shapes[2], log_central[2], log_central[2] - parameters[2, 1]),
        )
        before = _moments(laws[0], entry), _moments(laws[1], entry)
        is_open = high > low
        fixed = _moments(laws[2], end) if (ill or is_open) and not reset else _NOTHING
        # Nodes follow the density, which would otherwise slip between them at high hazards.
        tilt = _tilt(laws, low, high, end, reset) if is_open else 0.0
        mass = -math.expm1(-tilt) if tilt else 0.0
        log_width = math.log((high - low) * (mass / tilt if tilt else 1.0)) if is_open else 0.0

        paths = 0
        for node in range(0 if ill and is_open else -1, most - 1 if is_open else 0):
            onset, value, falls_ill = high, 0.0, ill or node >= 0
            if node >= 0:
                share = -math.log(1 - rule[0, node] * mass) / tilt if tilt else rule[0, node]
                onset, value = low + share * (high - low), rule[1, node] + log_width + tilt * share
            for k in range(3):
                if k < 2:
                    time, event = onset, falls_ill if k == 0 else dead and not falls_ill
                    start, stop = before[k], _moments(laws[k], onset)
                else:
                    time, event = end - onset if reset else end, dead and falls_ill
                    start = stop = _NOTHING
                    if falls_ill and reset:
                        stop = _moments(laws[2], time)
                    elif falls_ill:
                        start, stop = _moments(laws[2], onset), fixed
                exposure, cross = stop[0] - start[0], stop[1] - start[1]
                relative = _relative(laws[k], time) if event else 0.0
                value += event * (risks[k] + (shapes[k] - 1) * relative) - exposure
                terms[paths, k, _LEVEL_SCORE] = event - exposure
                terms[paths, k, _SHAPE_SCORE] = shapes[k] * relative - cross
                terms[paths, k, _EXPOSURE], terms[paths, k, _CROSS] = exposure, cross
                terms[paths, k, _SQUARE] = stop[2] - start[2]
            weights[paths] = value
            paths += 1
        total += _average(weights, paths, terms, spread) if is_open else weights[0]
        _add_complete(terms, factors, gradient, complete)
        if is_open:
            _add_missing(spread, factors, missing)
    return total


@subroutine
def _relative(law: _Law, time: float) -> float:
    return math.log(max(time, 1e-100)) - law[2]


@subroutine
def _moments(law: _Law, time: float) -> _Moments:
    """Return the integrals up to this time of h, h s and h s^2, where s = d log h / d log shape."""
    if time <= 0:
        return _NOTHING
    power = law[1] * _relative(law, time)
    value = math.exp(min(law[0] + law[3] + power, 60.0))
    return value, value * (power - 1), value * ((power - 1) ** 2 + 1)


@subroutine
def _hazard(law: _Law, time: float) -> float:
    return math.exp(min(law[0] + (law[1] - 1) * _relative(law, time), 60.0))


@subroutine
def _tilt(laws: _Laws, low: float, high: float, end: float, reset: bool) -> float:
    """Return a third of the fall in the log density of onset across an interval, if it is large."""
    middle = (low + high) / 2
    rate = _hazard(laws[0], middle) + _hazard(laws[1], middle)
    rate -= _hazard(laws[2], end - middle if reset else middle)
    tilt = min(max(rate * (high - low) / 3, -500.0), 1e6)
    return tilt if abs(tilt) > 0.3 else 0.0


@subroutine
def _average(weights: Array, paths: int, terms: Array, spread: Array) -> float:
    """Put the mean terms in the first path's place, and the scores' covariance in `spread`.

    Return the log likelihood.
    """
    largest, total = weights[0], 0.0
    for path in range(paths):
        largest = max(largest, weights[path])
    for path in range(paths):
        weights[path] = math.exp(weights[path] - largest)
        total += weights[path]
    for a in range(6):
        for b in range(6):
            spread[a, b] = 0.0
    for path in range(paths):
        weights[path] /= total
        for a in range(6):
            weighted = weights[path] * terms[path, a >> 1, a & 1]
            for b in range(6):
                spread[a, b] += weighted * terms[path, b >> 1, b & 1]
    for k in range(3):
        for term in range(5):
            terms[0, k, term] *= weights[0]
    for path in range(1, paths):
        for k in range(3):
            for term in range(5):
                terms[0, k, term] += weights[path] * terms[path, k, term]
    for a in range(6):
        for b in range(6):
            spread[a, b] -= terms[0, a >> 1, a & 1] * terms[0, b >> 1, b & 1]
    return largest + math.log(total)


@subroutine
def _add_complete(terms: Array, factors: Array, gradient: Array, complete: Array) -> None:
    """Add one person to the sums. An effect's score is the level's times the covariate."""
    width = len(factors)
    for k in range(3):
        level, shape = k * width, k * width + 1
        exposure, cross = terms[0, k, _EXPOSURE], terms[0, k, _CROSS]
        gradient[level] += terms[0, k, _LEVEL_SCORE]
        gradient[shape] += terms[0, k, _SHAPE_SCORE]
        complete[level, level] += exposure
        complete[shape, level] += cross
        complete[shape, shape] += terms[0, k, _SQUARE]
        for a in range(2, width):
            gradient[level + a] += terms[0, k, _LEVEL_SCORE] * factors[a]
            complete[level + a, level] += exposure * factors[a]
            complete[level + a, shape] += cross * factors[a]
            for b in range(2, a + 1):
                complete[level + a, level + b] += exposure * factors[a] * factors[b]


@subroutine
def _add_missing(spread: Array, factors: Array, missing: Array) -> None:
    width = len(factors)
    for k in range(3):
        for a in range(width):
            row, own = k * width + a, 2 * k + int(a == 1)
            for other in range(k + 1):
                with_level, first = spread[own, 2 * other] * factors[a], other * width
                missing[row, first] += with_level
                missing[row, first + 1] += spread[own, 2 * other + 1] * factors[a]
                for b in range(2, width):
                    missing[row, first + b] += with_level * factors[b]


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


def summarise(
    design: Design, records: Array, sizes: Array, centre: Array, factor: Array, *, aware: bool
) -> Features:
    """Return the groups of alike people, and the anchor and the counts of outcomes."""
    records = records if aware else as_if_seen(records, 1.0)
    n, people, columns = records.shape
    per_bin = _BINS / design.schedule.follow_up[-1]
    healthy, leaves = (
        np.minimum((records[..., each] - records[..., ENTRY]) * per_bin, _BINS - 1).astype(int)
        for each in (HEALTHY, EXIT)
    )
    outcome = (2 * records[..., ILL] + records[..., DEAD]).astype(int)
    member = outcome * _PAIRS + leaves * (leaves + 1) // 2 + healthy
    # Padding goes to one more member, which is dropped.
    member[np.arange(people) >= sizes[:, None]] = _MEMBERS
    places = (member + (_MEMBERS + 1) * np.arange(n)[:, None]).ravel()

    def sums(weights: Array | None) -> Array:
        return np.bincount(places, weights, n * (_MEMBERS + 1)).reshape(n, -1)[:, :_MEMBERS]

    counts = sums(None)
    items = np.dstack([sums(column) for column in records.reshape(-1, columns).T])
    items /= np.maximum(counts, 1)[..., None]
    items[..., HEALTHY : EXIT + 1] = np.diff(items[..., : EXIT + 1])
    items = np.dstack([items, np.log1p(counts)])
    outcomes = np.log1p(counts.reshape(n, 4, -1).sum(axis=2))
    # Counts enter by their roots, or the many healthy survivors would drown the rare outcomes.
    return Features(items, np.sqrt(counts), np.hstack([outcomes, _of_anchor(centre, factor)]))


def _of_anchor(centre: Array, factor: Array) -> Array:
    sd = np.linalg.norm(factor, axis=2)
    baseline = (np.arange(3)[:, None] * (centre.shape[1] // 3) + np.arange(2)).ravel()
    rows = (factor / sd[..., None])[:, baseline]
    first, second = np.tril_indices(len(baseline), -1)
    correlations = (rows @ rows.swapaxes(1, 2))[:, first, second]
    explained = np.log(np.diagonal(factor, axis1=1, axis2=2) / sd)[:, 1:]
    return np.hstack([centre, np.log(sd), explained, correlations])
