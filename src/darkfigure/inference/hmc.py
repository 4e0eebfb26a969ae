"""Hamiltonian Monte Carlo in whitened coordinates, with all chains moved as one array."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.convergence import MAX_R_HAT, Convergence
from darkfigure.inference.progress import Progress, silent

__all__ = ["Chains", "Target", "sample_chains"]

_CHAINS = 16
_WARM_UP = (40, 120, 40)
_ACCEPTANCE = 0.8
_MAX_LEAPS = 200
_MAX_ROUNDS = 8
# At most this many iterations are spent for each effective draw that is wanted.
_BUDGET = 16


class Target(NamedTuple):
    """A density on points (n, d) whose first coordinate may have bounds.

    The `force` should be near the gradient of the log density. Its error costs only speed,
    because every move is accepted or refused on the density itself.
    """

    log_density: Callable[[Array], Array]
    force: Callable[[Array], Array]
    bounds: tuple[float, float]


class Chains(NamedTuple):
    """Draws (chains, draws, d), their diagnostics, and whether those pass."""

    draws: Array
    convergence: Convergence
    passed: bool


def sample_chains(
    target: Target,
    mean: Array,
    factor: Array,
    rng: np.random.Generator,
    *,
    wanted: int,
    progress: Progress = silent,
) -> Chains:
    """Run until the first coordinate has `wanted` effective draws and every R-hat passes.

    `mean` and the lower triangular `factor` give a rough Gaussian, which the warm-up refines.
    """
    sampler = _Sampler(target, mean, factor, rng)
    for phase, length in enumerate(_WARM_UP):
        draws = sampler.run(
            length, f"Warming up ({phase + 1} of {len(_WARM_UP)})", progress, adapt=True
        )
        if phase == 1:
            sampler.whiten(draws.reshape(-1, len(mean)))

    parts, done = [], 0
    length, budget = max(int(1.5 * wanted) // _CHAINS, 200), max(_BUDGET * wanted // _CHAINS, 2000)
    for _ in range(_MAX_ROUNDS):
        parts.append(sampler.run(length, "Sampling", progress, adapt=False))
        draws, done = np.concatenate(parts, axis=1), done + length
        convergence = Convergence.of(draws)
        shortfall = max(
            wanted / max(convergence.ess, 1),
            wanted / 4 / max(convergence.min_ess, 1),
            (convergence.r_hat - 1) / (MAX_R_HAT - 1),
        )
        if shortfall <= 1 or done >= budget:
            break
        length = int(min(done * np.clip(1.15 * shortfall - 1, 0.25, 2), budget - done))
    return Chains(draws, convergence, bool(shortfall <= 1))


class _Sampler:
    def __init__(
        self, target: Target, mean: Array, factor: Array, rng: np.random.Generator
    ) -> None:
        self.target, self.factor, self.rng = target, factor, rng
        self.step = 0.1
        # Starts are spread like the rough Gaussian, but drawn back from where the density vanishes.
        offsets = rng.standard_normal((_CHAINS, len(mean))) @ factor.T
        floor = target.log_density(mean[None])[0] - 2 * len(mean) - 10
        for _ in range(40):
            self.position = mean + offsets
            self.height = target.log_density(self.position)
            if (self.height > floor).all():
                break
            offsets[~(self.height > floor)] *= 0.7

    def whiten(self, draws: Array) -> None:
        """Correct the rough covariance with that of the draws, as far as their number allows."""
        scores = np.linalg.solve(self.factor, (draws - draws.mean(axis=0)).T)
        d, n = scores.shape
        covariance = (scores @ scores.T + 3 * d * np.eye(d)) / (n + 3 * d)
        self.factor = self.factor @ np.linalg.cholesky(covariance)

    def run(self, length: int, stage: str, progress: Progress, *, adapt: bool) -> Array:
        draws = np.empty((_CHAINS, length, self.position.shape[1]))
        for iteration in range(length):
            acceptance = self._move()
            if adapt:
                self.step *= np.exp((acceptance - _ACCEPTANCE) * 3 / np.sqrt(iteration + 4))
                self.step = min(self.step, 1.0)
            draws[:, iteration] = self.position
            progress(stage, iteration + 1, length)
        return draws

    def _move(self) -> float:
        """Follow one trajectory of about a quarter period, and return the mean acceptance."""
        leaps = int(min(np.ceil(self.rng.uniform(1.2, 2.4) / self.step), _MAX_LEAPS))
        # Each chain has its own step, so one that sits at a steep wall sometimes gets a small one.
        step = self.step * self.rng.uniform(0.5, 1.3, (_CHAINS, 1))
        momentum = self.rng.standard_normal(self.position.shape)
        energy = (momentum**2).sum(axis=1) / 2 - self.height
        position = self.position
        # A trajectory that runs into a wall may overflow. It is then refused.
        with np.errstate(all="ignore"):
            kick = step / 2 * (self.target.force(position) @ self.factor)
            for _ in range(leaps):
                momentum += kick
                position = self._drift(position, momentum, step)
                kick = step / 2 * (self.target.force(position) @ self.factor)
                momentum += kick
            height = self.target.log_density(position)
            gain = energy - ((momentum**2).sum(axis=1) / 2 - height)
            chance = np.where(np.isfinite(gain), np.exp(np.minimum(gain, 0)), 0)
        accepted = self.rng.random(_CHAINS) < chance
        self.position = np.where(accepted[:, None], position, self.position)
        self.height = np.where(accepted, height, self.height)
        return float(chance.mean())

    def _drift(self, position: Array, momentum: Array, step: Array) -> Array:
        """Move in a straight line, bouncing off the bounds, which flips the first momentum."""
        position = position + step * momentum @ self.factor.T
        first = position[:, 0]
        overshoot = first - np.clip(first, *self.target.bounds)
        if overshoot.any():
            position -= 2 * overshoot[:, None] * (self.factor[:, 0] / self.factor[0, 0])
            momentum[overshoot != 0, 0] *= -1
            # One bounce is all that is followed. Refusing a second keeps the move reversible.
            low, high = self.target.bounds
            position[(position[:, 0] < low) | (position[:, 0] > high)] = np.nan
        return position
