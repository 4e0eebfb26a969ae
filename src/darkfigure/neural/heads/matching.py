"""Flow matching (Lipman et al. 2023), and a consistency model distilled from it (Song et al. 2023).

Both act on scores that a Gaussian head has whitened. Its likelihood trains the summary network
much faster than their own losses do, and they have only the departure from it to learn.

Noise e moves to a whitened score u along ``cos(t) e + sin(t) u`` for t from 0 to pi/2. If u is
standard normal, the mean velocity on that path is zero, so a new head is the identity.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from darkfigure.arrays import Array
from darkfigure.neural.architecture import Architecture
from darkfigure.neural.heads.gaussian import Mixture, log_normal_density, new_mixture
from darkfigure.neural.layers import Weights, dense, new_dense

__all__ = ["PATHS", "draw", "log_density", "loss", "new_head", "times_of"]

PATHS = 4
"""The paths of noise on which each data set is trained in a step."""

_END = float(np.pi / 2)
_STEPS = 8
_HIDDEN_LAYERS = 2
_FREQUENCIES = np.array([1, 2, 4, 8], np.float32)
_NUDGE = 1e-5

_Field = Callable[[Any, Any], Any]


def new_head(
    rng: np.random.Generator, architecture: Architecture, d: int, *, distilled: bool
) -> dict[str, Any]:
    """Return the first weights of the Gaussian, the velocity and, if `distilled`, the jump."""
    width, size = architecture.coupling_width, architecture.summary_size
    weights = new_mixture(rng, size, d, 1)
    for name in ("velocity", "jump")[: 1 + distilled]:
        weights |= new_dense(rng, f"{name}.context", size, 2 * width, gain=0.2)
        weights |= new_dense(rng, f"{name}.in", d, width)
        weights |= new_dense(rng, f"{name}.time", 2 * len(_FREQUENCIES), width, gain=1.0)
        weights |= new_dense(rng, f"{name}.out", width, d, gain=0)
        for layer in range(_HIDDEN_LAYERS):
            weights |= new_dense(rng, f"{name}.{layer}", width, width, gain=1.0)
    return weights


def times_of(noise: Array) -> Array:
    """Turn the last column of standard normal noise into a share of the path."""
    noise[..., -1] = ndtr(noise[..., -1])
    return noise


def loss(jax: Any, weights: Weights, summary: Any, scores: Any, noise: Any) -> Any:
    """Return the loss of scores (n, 1, d), given noise (n, PATHS, d + 1) from `times_of`."""
    xp, constant = jax.numpy, jax.lax.stop_gradient
    base = Mixture.of(xp, weights, summary, scores.shape[-1])
    whitened, log_determinant = base.whiten(xp, scores)
    total = -xp.mean(log_normal_density(xp, whitened) + log_determinant)
    end = constant(xp.clip(whitened[:, 0], -12, 12))
    # Each path has a twin with the opposite noise, which cancels most of the gradient's variance.
    half = noise[:, : PATHS // 2]
    start = xp.concatenate([half[..., :-1], -half[..., :-1]], axis=1)
    time = xp.concatenate([half[..., -1:]] * 2, axis=1) * _END
    velocity = _field(xp, weights, "velocity", summary)
    point = xp.cos(time) * start + xp.sin(time) * end
    wanted = xp.cos(time) * end - xp.sin(time) * start
    total += xp.mean(xp.sum((velocity(point, time) - wanted) ** 2, axis=-1))
    if "jump.in.w" not in weights:
        return total

    # The jump from a point must land where the jump from one step further along the flow does.
    step = _END / _STEPS
    time = xp.minimum(xp.floor(noise[..., -1:] * _STEPS), _STEPS - 1) * step
    point = xp.cos(time) * noise[..., :-1] + xp.sin(time) * end
    jump = _jump(xp, weights, summary)
    landing = constant(jump(_midpoint(velocity, point, time, step), time + step))
    return total + _STEPS * xp.mean(xp.sum((jump(point, time) - landing) ** 2, axis=-1))


def draw(weights: Weights, summary: Array, noise: Array) -> Array:
    """Turn noise (n, points, d) into scores: in one jump if the head has one."""
    if "jump.in.w" in weights:
        whitened = _jump(np, weights, summary)(noise, np.zeros(1, noise.dtype))
    else:
        whitened = _follow(_field(np, weights, "velocity", summary), noise, forward=True)
    return Mixture.of(np, weights, summary, noise.shape[-1]).colour(whitened)


def log_density(weights: Weights, summary: Array, scores: Array) -> Array:
    """Follow the flow back to the noise. Its Jacobian comes from d nudged copies of each point."""
    n, points, d = scores.shape
    whitened, log_determinant = Mixture.of(np, weights, summary, d).whiten(np, scores.astype(float))
    copies = whitened[:, 0, :, None] + _NUDGE * np.eye(d + 1, d, k=-1)
    velocity = _field(np, weights, "velocity", summary)
    noise = _follow(velocity, copies.reshape(n, -1, d), forward=False).reshape(n, points, d + 1, d)
    log_flow = np.linalg.slogdet((noise[:, :, 1:] - noise[:, :, :1]) / _NUDGE)[1]
    return log_normal_density(np, noise[:, :, 0]) + log_flow + log_determinant[:, 0]


def _smooth(xp: Any, values: Any) -> Any:
    # A smooth ramp, since the density differentiates the field.
    return 0.5 * (values + xp.sqrt(values * values + 0.16)) - 0.2


def _field(xp: Any, weights: Weights, name: str, summary: Any) -> _Field:
    gain, shift = xp.split(dense(weights, f"{name}.context", summary)[:, None], 2, axis=-1)

    def field(points: Any, time: Any) -> Any:
        waves = xp.concatenate([xp.sin(time * _FREQUENCIES), xp.cos(time * _FREQUENCIES)], axis=-1)
        hidden = dense(weights, f"{name}.in", points) * (1 + gain)
        hidden = _smooth(xp, hidden + (shift + dense(weights, f"{name}.time", waves)))
        for layer in range(_HIDDEN_LAYERS):
            hidden = hidden + _smooth(xp, dense(weights, f"{name}.{layer}", hidden))
        return dense(weights, f"{name}.out", hidden) / 2

    return field


def _jump(xp: Any, weights: Weights, summary: Any) -> _Field:
    field = _field(xp, weights, "jump", summary)
    return lambda points, time: points + (_END - time) * field(points, time)


def _midpoint(velocity: _Field, points: Any, time: Any, step: float) -> Any:
    return points + step * velocity(points + step / 2 * velocity(points, time), time + step / 2)


def _follow(velocity: _Field, points: Array, *, forward: bool) -> Array:
    step = _END / _STEPS * (1 if forward else -1)
    for index in range(_STEPS):
        time = np.full(1, index * step + (0 if forward else _END), points.dtype)
        points = _midpoint(velocity, points, time, step)
    return points
