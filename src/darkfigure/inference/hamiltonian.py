"""Hamiltonian Monte Carlo, for chains that move together in the scores of a rough Gaussian.

A point is ``mean + factor @ values``, where the values are the scores or, for a density that is
known to be skewed, their `bends`. Each leap is a leapfrog step with the drift sin(step) and the
kick 2 tan(step / 2) in place of the step itself. For a standard normal that is an exact rotation,
so only the density's departure from the rough shape limits the step.

On arrays this small a call to NumPy costs as much as its arithmetic. So whatever does not depend
on the chains is drawn for many iterations at once, and the inner loop works in place.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.bends import Bends, BentForce
from darkfigure.inference.normals import quick_normals
from darkfigure.progress import Progress

__all__ = ["Hamiltonian", "Landscape", "Plan", "Shape", "Steering", "Target"]

# The share to accept at each step. Refusals cost less than leaps where steps are small, and some of
# them may be the fault of the force, which would otherwise drive the step to nothing.
_ACCEPTANCE = (0.03, 0.15, 0.5), (0.75, 0.9, 0.94)
_MAX_STEP = 1.3
# A skew below this costs less in refusals than the bends would in time.
_LEAST_SKEWNESS = 0.3
# A step this small may be the fault of the force, which no step would mend.
_SUSPECT_STEP = 0.004
_MAX_LEAPS = 200
# After a quarter of a period, a Gaussian's position has forgotten its start. A little longer
# carries it to the other side, which sharpens the median and costs the tails nothing.
_DURATIONS = (1.8, 2.2)
# Each chain has its own step, so one that sits at a steep wall sometimes gets a small one.
_JITTER = (0.85, 1.12)
_ITERATIONS_AT_ONCE, _ITERATIONS_A_STEP = 32, 3
# A bound this many standard deviations away is met too seldom to be worth bouncing off.
_FAR = 8.0
_MAX_WINDOWS = 3
# A window that finds a spread wrong by this factor cannot have explored all of it.
_SURPRISE = 5.0
# The layers of the chains' state.
_SCORES, _FORCE, _VALUES = range(3)


class Steering(NamedTuple):
    """A force on scores (d, n), and the precision that it works in."""

    force: Callable[[Array], Array]
    dtype: Any = np.float64


class Landscape(Protocol):
    """A density on points (n, d) whose first coordinate may have bounds."""

    @property
    def log_density(self) -> Callable[[Array], Array]: ...

    @property
    def bounds(self) -> tuple[float, float]: ...

    def steering(self, mean: Array, factor: Array, *, careful: bool) -> Steering:
        """Return nearly the gradient of the log density, in the scores of this Gaussian.

        Its error costs only speed, because every move is accepted or refused on the density itself.
        With `careful` it takes no shortcut, so that a smaller step always means a smaller error.
        """


class Target(NamedTuple):
    """A `Landscape` whose `force` is near the gradient at points (n, d)."""

    log_density: Callable[[Array], Array]
    force: Callable[[Array], Array]
    bounds: tuple[float, float]

    def steering(self, mean: Array, factor: Array, *, careful: bool) -> Steering:
        return Steering(lambda scores: factor.T @ self.force(mean + scores.T @ factor.T).T)


class Shape(NamedTuple):
    """Points are near ``mean + factor @ values``, for independent values with this `skewness`.

    The first coordinate depends on the first value alone, and that value has no skew.
    """

    mean: Array
    factor: Array
    skewness: Array | None = None


class Plan(NamedTuple):
    """The chains, and the iterations that settle them, learn the covariance and tune the step."""

    chains: int = 16
    settling: int = 39
    learning: int = 120
    tuning: int = 39
    first_step: float = 0.25


class Hamiltonian:
    """Several chains, which start from a rough `shape`."""

    def __init__(
        self, target: Landscape, shape: Shape, rng: np.random.Generator, plan: Plan
    ) -> None:
        mean, factor, skewness = shape
        self._target, self._rng, self._plan, self._step = target, rng, plan, plan.first_step
        self._chains, self._is_careful, self._bends = plan.chains, False, None
        values = rng.standard_normal((self._chains, len(mean))).T
        if skewness is not None and np.abs(skewness).max() > _LEAST_SKEWNESS:
            self._bends = Bends(skewness)
            values = self._bends.bend(values)
        # Starts are spread like the rough shape, but drawn back from where the density vanishes.
        offsets = values.T @ factor.T
        floor = target.log_density(mean[None])[0] - len(mean) - 10
        for _ in range(40):
            too_low = ~(target.log_density(mean + offsets) > floor)
            if not too_low.any():
                break
            offsets[too_low] *= 0.7
        self._use_gaussian(mean, factor)
        self._place(mean + offsets)

    def warm_up(self, progress: Progress) -> None:
        """Tune the step, and correct the Gaussian from the draws until they hold no surprise."""
        plan = self._plan
        draws = self.run(plan.settling, "Warming up (1 of 3)", progress, adapt=True)
        self._place(_unstuck(draws))
        for window in range(_MAX_WINDOWS):
            draws = self.run(plan.learning << window, "Warming up (2 of 3)", progress, adapt=True)
            points = draws.reshape(-1, draws.shape[2])
            mean = points.mean(axis=0)
            variances, axes = _spread((points - mean) @ self._whiten.T)
            is_surprise = np.abs(np.log(variances)).max() > 2 * np.log(_SURPRISE)
            if is_surprise:
                self._bends = None
            self._use_gaussian(mean, self._factor @ np.linalg.cholesky(axes * variances @ axes.T))
            self._place(_unstuck(draws))
            if not is_surprise:
                break
        self.run(plan.tuning, "Warming up (3 of 3)", progress, adapt=True)

    def run(self, length: int, stage: str, progress: Progress, *, adapt: bool = False) -> Array:
        """Go on, and return the draws (chains, length, d)."""
        visited, steps = np.empty((length, *self._state[0].shape)), []
        at_once = _ITERATIONS_A_STEP if adapt else _ITERATIONS_AT_ONCE
        # A trajectory that runs into a wall may overflow. It is then refused.
        with np.errstate(all="ignore"):
            for start in range(0, length, at_once):
                acceptance = self._advance(visited[start : start + at_once])
                if adapt:
                    wanted = np.interp(self._step, *_ACCEPTANCE)
                    self._tune((acceptance - wanted) * 6 / np.sqrt(start + 9))
                    steps.append(self._step)
                progress(stage, min(start + at_once, length), length)
        if adapt:
            self._step = np.exp(np.log(steps[len(steps) // 2 :]).mean())
        # Each coordinate's draws lie together, as diagnostics and summaries read them.
        columns = self._factor @ visited.transpose(1, 2, 0).reshape(len(self._mean), -1)
        columns += self._mean[:, None]
        # Rounding must not carry a point that was accepted across a bound.
        columns[0] = columns[0].clip(*self._target.bounds)
        return columns.T.reshape(self._chains, length, -1)

    def _tune(self, change: float) -> None:
        self._step = min(self._step * np.exp(change), _MAX_STEP)
        if self._step < _SUSPECT_STEP and not self._is_careful:
            points = self._mean + self._state[_VALUES].T @ self._factor.T
            self._is_careful, self._step = True, 10 * _SUSPECT_STEP
            self._use_gaussian(self._mean, self._factor)
            self._place(points)

    def _use_gaussian(self, mean: Array, factor: Array) -> None:
        self._mean, self._factor, self._whiten = mean, factor, np.linalg.inv(factor)
        self._affine, self._point = (
            np.column_stack([factor, mean]),
            np.ones((len(mean) + 1, self._chains)),
        )
        self._force, self._dtype = self._target.steering(mean, factor, careful=self._is_careful)
        if self._bends:
            self._force = BentForce(self._bends, self._force, self._chains, self._dtype)
        self._ones = np.ones(len(mean), self._dtype)
        self._low, self._high = ((np.array(self._target.bounds) - mean[0]) / factor[0, 0]).tolist()
        self._bounces = self._low > -_FAR or self._high < _FAR

    def _place(self, points: Array) -> None:
        values = self._whiten @ (points - self._mean).T
        state = np.empty((3, *values.shape), self._dtype)
        state[_SCORES] = self._bends.unbend(values) if self._bends else values
        state[_FORCE] = self._force(state[_SCORES])
        self._state, self._height = state, self._arrive(state)

    def _arrive(self, state: Array) -> Array:
        """Fill in the values of the scores that the force saw last, and return the log density."""
        bent = self._force if isinstance(self._force, BentForce) else None
        self._point[:-1] = state[_VALUES] = bent.values if bent else state[_SCORES]
        height = self._target.log_density(np.dot(self._affine, self._point).T)
        return height + np.dot(self._ones, np.log(bent.slopes)) if bent else height

    def _advance(self, visited: Array) -> float:
        """Fill `visited` (n, d, chains) with the next values, and return the share accepted."""
        rng, n = self._rng, len(visited)
        durations = rng.uniform(*_DURATIONS, n)
        leaps = np.minimum(np.ceil(durations / self._step), _MAX_LEAPS)
        steps = np.minimum(durations / leaps, self._step)[:, None]
        steps = (steps * rng.uniform(*_JITTER, (n, self._chains))).astype(self._dtype)

        # A velocity is a momentum times the drift, and a push is the drift times the kick.
        drifts = np.sin(steps)
        velocities = quick_normals(rng, visited.shape) * drifts[:, None]
        pushes = np.repeat((2 * np.tan(steps / 2) * drifts)[:, None], visited.shape[1], axis=1)
        masses = 0.5 / drifts**2
        # A move is accepted if it gains less energy than an exponential draw.
        allowed = np.einsum("ndc,ndc->nc", velocities, velocities) * masses
        allowed = allowed + rng.standard_exponential((n, self._chains))

        refused = np.empty((n, self._chains), dtype=bool)
        for index, count in enumerate(leaps.astype(int).tolist()):
            velocity = velocities[index]
            state = self._follow(velocity, pushes[index], count)
            height = self._arrive(state)
            kinetic = np.dot(self._ones, np.square(velocity, out=velocity)) * masses[index]
            back = np.logical_not(
                height - self._height > kinetic - allowed[index], out=refused[index]
            )
            self._state = np.where(back, self._state, state)
            self._height = np.where(back, self._height, height)
            visited[index] = self._state[_VALUES]
        return 1 - float(refused.mean())

    def _follow(self, velocity: Array, push: Array, leaps: int) -> Array:
        """Return the scores and the force at the trajectories' ends. `velocity` is changed."""
        state, force, half_push = self._state.copy(), self._force, 0.5 * push
        scores = state[_SCORES]
        velocity += state[_FORCE] * half_push
        for remaining in reversed(range(leaps)):
            scores += velocity
            if self._bounces:
                self._bounce(scores[0], velocity[0])
            pull = force(scores)
            velocity += pull * (push if remaining else half_push)
        state[_FORCE] = pull
        return state

    def _bounce(self, first: Array, velocity: Array) -> None:
        """Reflect the first score, the only one that the first coordinate depends on."""
        places = first.tolist()
        if self._low <= min(places) and max(places) <= self._high:
            return
        overshoot = first - first.clip(self._low, self._high)
        first -= 2 * overshoot
        velocity[overshoot != 0] *= -1
        # One bounce is all that is followed. Refusing a second keeps the move reversible.
        first[(first < self._low) | (first > self._high)] = np.nan


def _unstuck(draws: Array) -> Array:
    """Return the chains' last points. One that has stopped restarts from another's past."""
    last, recent = draws[:, -1].copy(), draws[:, -min(12, draws.shape[1])]
    stuck = (last == recent).all(axis=1)
    if not stuck.all():
        last[stuck] = np.resize(recent[~stuck], last[stuck].shape)
    return last


def _spread(scores: Array) -> tuple[Array, Array]:
    """Return the variances and axes of centred scores (n, d), less what is only noise.

    Noise alone scatters equal variances by the factors (1 +- sqrt(d / effective draws))^2
    (Marchenko and Pastur 1967). Those in that band get their mean, and those above it lose the
    bias that noise gives them (Baik and Silverstein 2006).
    """
    n, d = scores.shape
    variances, axes = np.linalg.eigh(scores.T @ scores / n)
    variances, ratio = np.maximum(variances, 1e-4), min(2 * d / n, 0.8)
    relative = variances / np.median(variances)
    above, below = relative > (1 + ratio**0.5) ** 2, relative < (1 - ratio**0.5) ** 2
    if (noise := ~above & ~below).any():
        level = variances[noise].mean()
        middle = (variances / level + 1 - ratio) / 2
        spikes = level * (middle + np.sqrt(np.maximum(middle**2 - variances / level, 0)))
        variances = np.where(noise, level, np.where(above, spikes, variances))
    return variances, axes
