"""Markov chains: Hamiltonian moves, running until the chains agree, and the diagnostics of that.

R-hat and the effective sample size follow Vehtari et al. (2021).

Both use split chains and ranks, so heavy tails and trends do not fool them.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.inference.result import Notice
from darkfigure.progress import Progress, silent

__all__ = [
    "MAX_R_HAT",
    "Chains",
    "Convergence",
    "Run",
    "Target",
    "effective_size",
    "r_hat",
    "run_in_stages",
    "sample_chains",
]


MAX_R_HAT = 1.01

_MAX_R_HAT = 1.05
# Stopping at the very threshold would pass every run that crosses it once by luck.
_STOP_R_HAT = 1.03
_MIN_EFFECTIVE_DRAWS = 400
_FIRST_STAGE = (48, 96)
_LONG_CHAIN = 512

_CHAINS = 16
_WARM_UP = (40, 120, 40)
_ACCEPTANCE = 0.8
_MAX_LEAPS = 200
_MAX_ROUNDS = 8
# At most this many iterations are spent for each effective draw that is wanted.
_BUDGET = 16


class Convergence(NamedTuple):
    """The worst R-hat, the first coordinate's effective size, and the least effective size."""

    r_hat: float
    ess: float
    min_ess: float

    @classmethod
    def of(cls, chains: Array) -> "Convergence":
        """Diagnose draws with the shape (chains, draws, d)."""
        coordinates = np.moveaxis(chains, 2, 0)
        sizes = [effective_size(values) for values in coordinates]
        return cls(max(r_hat(values) for values in coordinates), sizes[0], min(sizes))


def r_hat(chains: Array) -> float:
    """Return the larger of the R-hats for location and for spread, of (chains, draws)."""
    halves = _split(chains)
    spread = np.abs(halves - np.median(halves))
    return max(_variance_ratio(_normal_scores(values)) for values in (halves, spread)) ** 0.5


def effective_size(chains: Array) -> float:
    """Return the bulk effective sample size of (chains, draws)."""
    scores = _normal_scores(_split(chains))
    length = scores.shape[1]
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2).mean(axis=0)[:length] / length
    variance = covariance[0] + scores.mean(axis=1).var(ddof=1)
    if variance < 1e-20:
        return 0.0
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / variance
    correlation[0] = 1
    # Geyer's rule: sums of neighbouring lags are positive and falling until noise takes over.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def _split(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(values: Array) -> Array:
    _, group, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return ndtri((ranks - 0.375) / (values.size + 0.25))[group].reshape(values.shape)


def _variance_ratio(chains: Array) -> float:
    within, length = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    if within < 1e-20:
        return np.inf
    return float((length - 1) / length + chains.mean(axis=1).var(ddof=1) / within)


class Sampler(Protocol):
    """Several chains, which may learn from each other between stages."""

    def stage(self, draws: int, sweeps: int) -> Iterator[Array]:
        """Continue each chain in turn, and yield its (draws, figures), `sweeps` sweeps apart."""

    def watched(self, figures: Array) -> Array:
        """Return the quantities (chains, draws, d) that must converge, the main one first."""


class Run(NamedTuple):
    """The figures (chains, draws, figures) after warm-up, and each chain's sweeps in all."""

    figures: Array
    convergence: Convergence
    sweeps: int

    @property
    def passed(self) -> bool:
        return _is_enough(self.convergence, _MAX_R_HAT, _MIN_EFFECTIVE_DRAWS)

    def checks(self) -> dict[str, float | bool]:
        return {"passed": self.passed, **self.convergence._asdict()}

    def warnings(self, remedy: str) -> list[Notice]:
        """Return ``check_failed`` if the chains have not converged."""
        r_hat, ess, least = self.convergence
        message = (
            f"The sampler has not converged, so these figures may be wrong: do not report them. "
            f"Its {len(self.figures)} chains give R-hat {r_hat:.3f} (it must be below "
            f"{_MAX_R_HAT}), {ess:,.0f} effective draws ({_MIN_EFFECTIVE_DRAWS} are needed), and "
            f"{least:,.0f} where they mix worst ({_MIN_EFFECTIVE_DRAWS // 2}). {remedy}"
        )
        return [] if self.passed else [Notice("check_failed", message)]


def run_in_stages(
    sampler: Sampler, chains: int, wanted: int, max_sweeps: int, progress: Progress
) -> Run:
    """Sample until there are `wanted` effective draws, or each chain has made `max_sweeps` sweeps.

    Warm-up is two stages, so that the chains settle after they first learn from each other, or the
    first quarter of a longer run. Long runs are thinned.
    """

    def stage(name: str, draws: int, sweeps: int) -> Array:
        progress(name, 0, chains)
        parts = []
        for figures in sampler.stage(draws, sweeps):
            parts.append(figures)
            progress(name, len(parts), chains)
        return np.array(parts)

    first = int(np.clip(wanted // chains * 2, *_FIRST_STAGE))
    names = ("Starting (the first use compiles the sampler)", "Warming up")
    figures = np.concatenate([stage(name, first, 1) for name in names], axis=1)
    name, spacing = "Sampling", 1
    while True:
        draws = max(figures.shape[1] // 4 * 2, 4 * first // 3)
        figures = np.concatenate([figures, stage(name, draws, spacing)], axis=1)
        length = figures.shape[1]
        kept = figures[:, max(length // 4, 2 * first // spacing) :]
        run = Run(kept, _diagnose(sampler.watched(kept)), length * spacing)
        r_hat, ess, _ = run.convergence
        if _is_enough(run.convergence, _STOP_R_HAT, wanted) or run.sweeps >= max_sweeps:
            return run
        name = f"Sampling ({ess:,.0f} of {wanted:,} effective draws, R-hat {r_hat:.2f})"
        if length >= max(_LONG_CHAIN, 4 * wanted / chains):
            figures, spacing = figures[:, 1::2], 2 * spacing


def _diagnose(watched: Array) -> Convergence:
    """Count the tails among the least effective sizes: a minor mode can decide a limit."""
    convergence, main = Convergence.of(watched), watched[..., 0]
    low, high = np.quantile(main, [0.025, 0.975])
    tails = (effective_size(1.0 * beyond) for beyond in (main < low, main > high))
    return convergence._replace(min_ess=min(convergence.min_ess, *tails))


def _is_enough(convergence: Convergence, max_r_hat: float, wanted: int) -> bool:
    r_hat, ess, least = convergence
    return r_hat < max_r_hat and ess >= wanted and least >= wanted / 2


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
