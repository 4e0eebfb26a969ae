"""Markov chains: their diagnostics, the one loop that runs them until they agree, and HMC.

A sampler gives `run_chains` a function that makes its chains longer. R-hat and the effective
sample size follow Vehtari et al. (2021). Both use split chains and ranks, so heavy tails and
trends do not fool them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.inference.importance import Proposal, Weighted, importance_sample
from darkfigure.inference.notices import check_failed
from darkfigure.inference.result import Notice
from darkfigure.progress import Progress, silent

__all__ = [
    "MAX_R_HAT",
    "Chains",
    "Convergence",
    "Pace",
    "Reached",
    "Run",
    "Standard",
    "Target",
    "Verdict",
    "effective_size",
    "leapfrog",
    "not_converged",
    "r_hat",
    "run_chains",
    "run_in_stages",
    "sample_chains",
    "weight_or_walk",
]

MAX_R_HAT = 1.01

Own = TypeVar("Own")

# Chains that run in stages move between modes, and mix too slowly for the usual limit.
_STAGED_R_HAT, _STAGED_DRAWS = 1.05, 400
# Stopping at the very threshold would pass every run that crosses it once by luck.
_STOP_R_HAT = 1.03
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


class Standard(NamedTuple):
    """The greatest R-hat, and the fewest effective draws of the first coordinate and of any."""

    max_r_hat: float
    ess: float
    min_ess: float

    def shortfall(self, convergence: Convergence) -> float:
        """Return about how many times longer the chains must be. At most 1 meets the standard."""
        return max(
            self.ess / max(convergence.ess, 1),
            self.min_ess / max(convergence.min_ess, 1),
            (convergence.r_hat - 1) / (self.max_r_hat - 1),
        )


class Pace(NamedTuple):
    """How chains grow, in iterations of each.

    Attributes
    ----------
    first, budget, rounds
        The length at the first look, the greatest length, and the most looks.
    margin, growth
        A round multiplies the length by `margin` times the shortfall, held within `growth`.
    gives_up
        Whether to stop, after a fifth of the budget, if ten budgets would not be enough.
    cuts_last
        Whether the last round ends at the budget, or runs its full length.
    """

    first: int
    budget: int
    rounds: int = 64
    margin: float = 1.15
    growth: tuple[float, float] = (1.25, 3.0)
    gives_up: bool = False
    cuts_last: bool = True


class Reached(NamedTuple):
    """The chains' length and diagnostics, and their shortfall by any test of the sampler's own."""

    length: int
    convergence: Convergence
    shortfall: float = 0.0


class Verdict(NamedTuple):
    """How far chains got, and the standard that they are held to."""

    reached: Reached
    standard: Standard

    @property
    def shortfall(self) -> float:
        return max(self.standard.shortfall(self.reached.convergence), self.reached.shortfall)

    @property
    def passed(self) -> bool:
        return bool(self.shortfall <= 1)

    def checks(self) -> dict[str, Any]:
        """Return the block of that name in a result."""
        return {"passed": self.passed, **self.reached.convergence._asdict()}

    def warnings(self, remedy: str) -> list[Notice]:
        """Return ``check_failed`` if the chains have not converged."""
        max_r_hat, ess, min_ess = self.standard
        needed = f"{ess:,.0f} and {min_ess:,.0f} are needed"
        return not_converged(self.checks(), remedy, max_r_hat=max_r_hat, also=[needed])


def run_chains(extend: Callable[[int], Reached], standard: Standard, pace: Pace) -> Verdict:
    """Make chains longer until they meet the standard, or the budget is spent.

    ``extend(n)`` continues every chain for about n iterations, and diagnoses all that it keeps.
    """
    more = pace.first
    for _ in range(pace.rounds):
        verdict = Verdict(extend(more), standard)
        length, shortfall = verdict.reached.length, verdict.shortfall
        is_hopeless = length >= pace.budget / 5 and length * shortfall > 10 * pace.budget
        if verdict.passed or length >= pace.budget or (pace.gives_up and is_hopeless):
            break
        goal = length * np.clip(pace.margin * shortfall, *pace.growth)
        more = int(min(goal, pace.budget) if pace.cuts_last else goal) - length
    return verdict


def not_converged(
    checks: Mapping[str, Any],
    remedy: str,
    *,
    max_r_hat: float = MAX_R_HAT,
    also: Sequence[str] = (),
    subject: str = "",
) -> list[Notice]:
    """Return the warning for chains whose `checks` failed, with any figures of the sampler's."""
    if checks["passed"]:
        return []
    draws = f"{checks['ess']:,.0f} effective draws"
    if "min_ess" in checks:
        draws += f", and {checks['min_ess']:,.0f} where the chains mix worst"
    figures = [f"R-hat {checks['r_hat']:.3f}, with a limit of {max_r_hat}", draws, *also]
    message = (
        f"The sampler has not converged{subject and f' for {subject}'} ({'; '.join(figures)}), so "
        f"these figures may be wrong: do not report them. {remedy}"
    )
    return [check_failed(message)]


class StagedSampler(Protocol):
    """Several chains, which may learn from each other between stages."""

    def stage(self, draws: int, sweeps: int) -> Iterator[Array]:
        """Continue each chain in turn, and yield its (draws, figures), `sweeps` sweeps apart."""

    def watched(self, figures: Array) -> Array:
        """Return the quantities (chains, draws, d) that must converge, the main one first."""


class Run(NamedTuple):
    """The figures (chains, draws, figures) after warm-up, and the verdict on them."""

    figures: Array
    verdict: Verdict

    @property
    def sweeps(self) -> int:
        """Each chain's sweeps in all."""
        return self.verdict.reached.length


def run_in_stages(
    sampler: StagedSampler, chains: int, wanted: int, max_sweeps: int, progress: Progress
) -> Run:
    """Sample until there are `wanted` effective draws, or each chain has made `max_sweeps` sweeps.

    Warm-up is two stages, so that the chains settle after they first learn from each other, or the
    first quarter of a longer run. Long runs are thinned.
    """
    stages = _Stages(sampler, chains, wanted, progress)
    pace = Pace(stages.first, max_sweeps, growth=(1.5, 1.5), cuts_last=False)
    reached, _ = run_chains(stages.extend, Standard(_STOP_R_HAT, wanted, wanted / 2), pace)
    standard = Standard(_STAGED_R_HAT, _STAGED_DRAWS, _STAGED_DRAWS / 2)
    return Run(stages.kept, Verdict(reached, standard))


class _Stages:
    """The figures of warmed-up chains, `spacing` sweeps apart."""

    def __init__(
        self, sampler: StagedSampler, chains: int, wanted: int, progress: Progress
    ) -> None:
        self._sampler, self._chains, self._wanted, self._progress = (
            sampler,
            chains,
            wanted,
            progress,
        )
        self.first, self._spacing = int(np.clip(wanted // chains * 2, *_FIRST_STAGE)), 1
        names = ("Starting (the first use compiles the sampler)", "Warming up")
        self._figures = np.concatenate([self._stage(name, self.first) for name in names], axis=1)
        self._latest: Convergence | None = None

    @property
    def kept(self) -> Array:
        warm_up = max(self._figures.shape[1] // 4, 2 * self.first // self._spacing)
        return self._figures[:, warm_up:]

    def extend(self, sweeps: int) -> Reached:
        name = "Sampling"
        if self._latest:
            r_hat, ess, _ = self._latest
            name += f" ({ess:,.0f} of {self._wanted:,} effective draws, R-hat {r_hat:.2f})"
            if self._figures.shape[1] >= max(_LONG_CHAIN, 4 * self._wanted / self._chains):
                self._figures, self._spacing = self._figures[:, 1::2], 2 * self._spacing
        # An even number, so that thinning keeps the last draw.
        draws = max(sweeps // self._spacing // 2 * 2, 4 * self.first // 3)
        self._figures = np.concatenate([self._figures, self._stage(name, draws)], axis=1)
        self._latest = _diagnose(self._sampler.watched(self.kept))
        return Reached(self._figures.shape[1] * self._spacing, self._latest)

    def _stage(self, name: str, draws: int) -> Array:
        self._progress(name, 0, self._chains)
        parts = []
        for figures in self._sampler.stage(draws, self._spacing):
            parts.append(figures)
            self._progress(name, len(parts), self._chains)
        return np.array(parts)


def _diagnose(watched: Array) -> Convergence:
    """Count the tails among the least effective sizes: a minor mode can decide a limit."""
    convergence, main = Convergence.of(watched), watched[..., 0]
    low, high = np.quantile(main, [0.025, 0.975])
    tails = (effective_size(1.0 * beyond) for beyond in (main < low, main > high))
    return convergence._replace(min_ess=min(convergence.min_ess, *tails))


def leapfrog(
    position: Array,
    momentum: Array,
    step: Array,
    leaps: int,
    force: Callable[[Array], Array],
    drift: Callable[[Array, Array, Array], Array],
) -> Array:
    """Follow Hamilton's equations, and return where the chains end. `momentum` changes in place.

    `force` is in the momentum's coordinates. ``drift(position, momentum, step)`` moves in a
    straight line, and may turn the momentum at a bound.
    """
    kick = step / 2 * force(position)
    for _ in range(leaps):
        momentum += kick
        position = drift(position, momentum, step)
        kick = step / 2 * force(position)
        momentum += kick
    return position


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
    sampler = _Hamiltonian(target, mean, factor, rng)
    for phase, length in enumerate(_WARM_UP):
        draws = sampler.run(
            length, f"Warming up ({phase + 1} of {len(_WARM_UP)})", progress, adapt=True
        )
        if phase == 1:
            sampler.whiten(draws.reshape(-1, len(mean)))

    parts: list[Array] = []

    def extend(iterations: int) -> Reached:
        parts.append(sampler.run(iterations, "Sampling", progress, adapt=False))
        draws = np.concatenate(parts, axis=1)
        return Reached(draws.shape[1], Convergence.of(draws))

    first, budget = max(int(1.5 * wanted) // _CHAINS, 200), max(_BUDGET * wanted // _CHAINS, 2000)
    standard = Standard(MAX_R_HAT, wanted, wanted / 4)
    verdict = run_chains(extend, standard, Pace(first, budget, _MAX_ROUNDS))
    return Chains(np.concatenate(parts, axis=1), verdict.reached.convergence, verdict.passed)


def weight_or_walk(
    propose: Proposal | None,
    target: Target,
    mean: Array,
    factor: Array,
    rng: np.random.Generator,
    *,
    wanted: int,
    progress: Progress = silent,
    rescue: Callable[[], Own | None] | None = None,
) -> Weighted | Chains | Own:
    """Weight a proposal's draws by the density. If that fails, or there is none, run HMC.

    The proposal is usually `importance.student_proposal`. A model with a sampler of its own can
    try it before HMC, as a `rescue` that returns None if it fails. The rest is as for
    `sample_chains`.
    """
    if propose is not None:
        weighted = importance_sample(propose, target.log_density, wanted=wanted)
        if weighted.passes(wanted):
            return weighted
    if rescue is not None and (own := rescue()) is not None:
        return own
    return sample_chains(target, mean, factor, rng, wanted=wanted, progress=progress)


class _Hamiltonian:
    """Chains that move together, in the coordinates that `factor` whitens."""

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
        # A trajectory that runs into a wall may overflow. It is then refused.
        with np.errstate(all="ignore"):
            position = leapfrog(self.position, momentum, step, leaps, self._force, self._drift)
            height = self.target.log_density(position)
            gain = energy - ((momentum**2).sum(axis=1) / 2 - height)
            chance = np.where(np.isfinite(gain), np.exp(np.minimum(gain, 0)), 0)
        accepted = self.rng.random(_CHAINS) < chance
        self.position = np.where(accepted[:, None], position, self.position)
        self.height = np.where(accepted, height, self.height)
        return float(chance.mean())

    def _force(self, position: Array) -> Array:
        return self.target.force(position) @ self.factor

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
