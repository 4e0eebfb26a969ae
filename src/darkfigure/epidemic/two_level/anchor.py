"""A rough posterior of the two log rates, from households taken as independent.

If each person escapes the global pressure x = lambda_global y / N independently, a table has a
product likelihood. Divided by 1 - exp(-x), because the first case needs no infection, it differs
from the two-level likelihood by a factor that varies slowly, which a network can learn.

Stored networks depend on every number here. A change needs a new recipe name.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import comb

from darkfigure.arrays import Array
from darkfigure.epidemic.periods import log_escape

__all__ = ["LARGEST_SIZE", "Rough", "rough_posterior"]

LARGEST_SIZE = 16
"""The largest household for which the triangular system keeps enough digits."""

_MOST_ROUNDS = 30
_SETTLED = 0.1
_LONGEST_STEP = 0.8
_LOG_RATES = (-16.0, 4.0)
_POINTS_A_BLOCK = 3000
_FIRST_LOCAL_RATES = np.log(np.geomspace(0.004, 4, 7))
_ANGLES = np.arange(6) * np.pi / 3
_STENCIL = np.hstack([np.zeros((2, 1)), [np.cos(_ANGLES), np.sin(_ANGLES)]])
# From the stencil's values to the slopes and the negative curvatures of the nearest quadratic.
_DERIVATIVES = np.linalg.pinv(
    np.vstack([_STENCIL, -(_STENCIL**2) / 2, -_STENCIL.prod(axis=0), np.ones(7)]).T
)[:5]
_GRID = 1.25 * np.array([(a, b) for a in range(-3, 4) for b in range(-4, 4) if abs(a * b) < 5]).T
_CHOOSE = comb(*np.ogrid[: LARGEST_SIZE + 1, : LARGEST_SIZE + 1])[..., None, None]


class Rough(NamedTuple):
    """For n tables, the mean (n, 2), Cholesky factor (n, 2, 2) and higher moments (n, 9)."""

    centre: Array
    factor: Array
    shape: Array


class _Tables(NamedTuple):
    """Counts (K, K + 1, n), attack rates (n,) and period variances (n,)."""

    counts: Array
    attack: Array
    variance: Array

    def log_posterior(self, points: Array) -> Array:
        """Return the log density (points, n) of the log rates (2, points, n)."""
        step = max(_POINTS_A_BLOCK // points.shape[1], 1)
        blocks = (slice(start, start + step) for start in range(0, points.shape[2], step))
        return np.hstack(
            [_log_posterior(points[..., rows], *(x[..., rows] for x in self)) for rows in blocks]
        )


def rough_posterior(tables: Array, variance: Array) -> Rough:
    """Find the mode for each of the tables (n, K, K + 1), and integrate on a grid around it."""
    n, present = len(tables), tables.sum(axis=2) > 0
    largest = present.shape[1] - present[:, ::-1].argmax(axis=1)
    rough = Rough(np.empty((n, 2)), np.empty((n, 2, 2)), np.empty((n, 9)))
    # The cost grows with the cube of the largest size, so tables are grouped by it.
    for size in np.unique(largest):
        rows = np.flatnonzero(largest == size)
        found = _integrate(tables[rows, :size, : size + 1], variance[rows])
        for whole, part in zip(rough, found, strict=True):
            whole[rows] = part
    return rough


def _integrate(tables: Array, variance: Array) -> Rough:
    counts = np.ascontiguousarray(tables.transpose(1, 2, 0), float)
    sizes = np.arange(1, len(counts) + 1)
    attack = np.arange(len(counts) + 1) @ counts.sum(axis=0) / (sizes @ counts.sum(axis=1))
    data = _Tables(counts, attack, np.asarray(variance, float))
    points = _around(*_mode(data), _GRID)
    log_weights = data.log_posterior(points)
    weights = np.exp(log_weights - log_weights.max(axis=0)) + 1e-6
    weights /= weights.sum(axis=0)

    centre = (weights * points).sum(axis=1)
    first, second = points - centre[:, None]
    first_sd = np.sqrt((weights * first**2).sum(axis=0))
    first /= first_sd
    slope = (weights * first * second).sum(axis=0)
    second -= slope * first
    second_sd = np.sqrt((weights * second**2).sum(axis=0))
    second /= second_sd
    squares = [weights * first**2, weights * first * second, weights * second**2]
    cubes = [squares[0] * first, *(each * second for each in squares)]
    fourths = [cubes[0] * first, *(each * second for each in cubes)]
    shape = np.array([each.sum(axis=0) for each in (*cubes, *fourths)])
    factor = np.array([[first_sd, np.zeros_like(slope)], [slope, second_sd]])
    return Rough(centre.T, factor.transpose(2, 0, 1), shape.T)


def _around(centre: Array, factor: Array, offsets: Array) -> Array:
    """Return points (2, points, n). A factor (3, n) holds its entries 11, 21 and 22."""
    first, second = offsets[..., None]
    return centre[:, None] + np.array([factor[0] * first, factor[1] * first + factor[2] * second])


def _mode(data: _Tables) -> tuple[Array, Array]:
    """Take Newton steps, with derivatives from differences over one standard deviation."""
    centre, factor = _start(data)
    best, step = np.full(centre.shape[1], -np.inf), np.zeros_like(centre)
    rows = np.arange(len(best))
    for _ in range(_MOST_ROUNDS):
        trial, old = (centre + step)[:, rows], factor[:, rows]
        some = _Tables(*(each[..., rows] for each in data))
        values = some.log_posterior(_around(trial, old, _STENCIL))
        newton, new, change = _newton(values, old)
        # Wide differences aim a little off the mode, so a small loss is no overshoot.
        gains = values[0] > best[rows] - 0.5
        step[:, rows] = np.where(gains, newton, step[:, rows] / 3)
        moved = rows[gains]
        centre[:, moved], factor[:, moved] = trial[:, gains], new[:, gains]
        best[moved] = values[0, gains]
        if not len(rows := rows[~gains | (change > _SETTLED)]):
            break
    return centre + step, factor


def _newton(values: Array, factor: Array) -> tuple[Array, Array, Array]:
    """Return a step, the new factor, and how much either changes in standard deviations."""
    slope_1, slope_2, a, c, b = _DERIVATIVES @ (values - values[0])
    ridge = np.maximum(0.3 - (a + c) / 2 + np.hypot((a - c) / 2, b), 0)
    a, c = a + ridge, c + ridge
    first, second = np.sqrt(c / (a * c - b * b)), 1 / np.sqrt(c)
    cross = -b / c * first
    new = np.array([factor[0] * first, factor[1] * first + factor[2] * cross, factor[2] * second])
    along = first * slope_1 + cross * slope_2, second * slope_2
    step = np.array([new[0] * along[0], new[1] * along[0] + new[2] * along[1]])
    step /= np.maximum(np.abs(step).max(axis=0) / _LONGEST_STEP, 1)
    return step, new, np.abs([*along, first - 1, second - 1, cross]).max(axis=0)


def _start(data: _Tables) -> tuple[Array, Array]:
    """Fit the pressure to the households with no case, then try a few local rates."""
    sizes = np.arange(1.0, len(data.counts) + 1)[:, None]
    reached = data.counts[:, 1:].sum(axis=1)
    spared = (sizes * data.counts[:, 0]).sum(axis=0) + 1 / data.attack
    pressure = reached.sum(axis=0) / (spared + (sizes * reached).sum(axis=0))
    for _ in range(6):
        odds = sizes / np.expm1(sizes * pressure)
        total = (reached * odds).sum(axis=0)
        pressure += np.log(total / spared) * total / (reached * odds * (odds + sizes)).sum(axis=0)
    points = np.array(
        np.broadcast_arrays(np.log(pressure / data.attack), _FIRST_LOCAL_RATES[:, None])
    )
    local = _FIRST_LOCAL_RATES[data.log_posterior(points).argmax(axis=0)]
    sd = 0.5 / np.sqrt(reached.sum(axis=0) + 4)
    return np.array([points[0, 0], local]), np.array([sd, np.zeros_like(sd), sd])


def _log_posterior(points: Array, counts: Array, attack: Array, variance: Array) -> Array:
    """Solve Ball's triangular system for the chance P(j, r) of j cases and r escapes.

    With q = exp(-x), and e the chance that r people all escape one housemate,
    P(j, r) = C(j + r, j) q^r e^j - sum over i < j of C(j + r - i, r) P(i, j + r - i) e^(j - i).
    It is far cheaper than the positive recursion. A chance that is lost to rounding gets a floor.
    """
    largest, rates = len(counts), np.exp(np.clip(points, *_LOG_RATES))
    pressure, escapes = rates[0] * attack, np.arange(largest + 1.0)[:, None, None]
    outside = np.exp(-escapes * pressure)
    inside = np.exp(log_escape(escapes[:-1] * rates[1], variance))
    reached = -np.expm1(-escapes[1:] * pressure)
    total = (points - rates).sum(axis=0) - np.log(reached[0])
    total -= pressure * (escapes[1:, 0] * counts[:, 0]).sum(axis=0)
    chances: list[Array] = []
    floor = np.full_like(inside, 4e-16)
    for cases in range(1, largest + 1):
        rows = largest + 1 - cases
        chance = _CHOOSE[cases : largest + 1, cases] * outside[:rows] * reached[cases - 1]
        floor = 3 * floor[:rows] * inside[:rows]
        least = floor * chance + 1e-300
        for fewer, earlier in enumerate(chances, start=1):
            gap = cases - fewer
            chance *= inside[:rows]
            chance -= _CHOOSE[gap : gap + rows, gap] * earlier[gap:]
        chance *= inside[:rows]
        chances.append(chance)
        logs = np.log(np.maximum(chance, least, out=least), out=least)
        total += np.einsum("rpn,rn->pn", logs, counts[cases - 1 :, cases])
    return total
