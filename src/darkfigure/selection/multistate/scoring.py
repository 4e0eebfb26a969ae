"""The score and information of many cohorts at once, by a coarse quadrature, for the anchor.

Each person has a few possible paths: one without onset, and one for each node at which onset may
have come. The score is the mean of the paths' scores, and the information is the mean of theirs
less the variance of their scores (Louis's identity). Stored networks depend on these numbers.
"""

import math
from typing import TypeAlias

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import compiled, subroutine

__all__ = ["score"]

_Law: TypeAlias = tuple[float, float, float, float]
"""A transition for one person: log hazard at the central time c, shape, log c, log(c / shape)."""

_Laws: TypeAlias = tuple[_Law, _Law, _Law]
_Moments: TypeAlias = tuple[float, float, float]

# A transition's terms on one path: the scores of the level and log shape, and their information.
_LEVEL_SCORE, _SHAPE_SCORE, _EXPOSURE, _CROSS, _SQUARE = range(5)
_NOTHING = (0.0, 0.0, 0.0)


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
