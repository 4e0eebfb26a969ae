"""Markov chains: their diagnostics, and the one loop that runs them until they agree.

A sampler gives `run_chains` a function that makes its chains longer. R-hat and the effective
sample size follow Vehtari et al. (2021). Both use split chains and ranks, so heavy tails and
trends do not fool them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array, in_order
from darkfigure.inference.hamiltonian import Hamiltonian, Landscape, Plan, Shape, Target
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
    "Shape",
    "Standard",
    "Target",
    "Verdict",
    "effective_size",
    "not_converged",
    "r_hat",
    "run_chains",
    "run_in_stages",
    "sample_chains",
    "weight_or_walk",
]

MAX_R_HAT = 1.01
_DIRECT_LAGS = 32

Own = TypeVar("Own")

# Chains that run in stages move between modes, and mix too slowly for the usual limit.
_STAGED_R_HAT, _STAGED_DRAWS = 1.05, 400
# Stopping at the very threshold would pass every run that crosses it once by luck.
_STOP_R_HAT = 1.03
_FIRST_STAGE = (48, 96)
_LONG_CHAIN = 512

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
        r_hats, sizes = [], []
        for ranked in map(_Ranked, np.moveaxis(chains, 2, 0)):
            r_hats.append(ranked.r_hat())
            sizes.append(ranked.effective_size())
        return cls(max(r_hats), sizes[0], min(sizes))


def r_hat(chains: Array) -> float:
    """Return the larger of the R-hats for location and for spread, of (chains, draws)."""
    return _Ranked(chains).r_hat()


def effective_size(chains: Array) -> float:
    """Return the bulk effective sample size of (chains, draws)."""
    return _Ranked(chains).effective_size()


class _Ranked:
    """Chains (chains, draws), split in halves and sorted once for all their diagnostics."""

    def __init__(self, chains: Array) -> None:
        half = chains.shape[1] // 2
        self._shape = 2 * len(chains), half
        if 2 * half < chains.shape[1]:
            chains = np.delete(chains, half, axis=1)
        # A sampler that gave NaN has failed, and is judged as one that never moved.
        self._values = np.zeros(chains.size) if np.isnan(chains).any() else chains.ravel()
        self._bulk, ordered = self._scores(self._values)
        self._median = ordered[len(ordered) // 2 - 1 :][:2].sum() / 2

    def r_hat(self) -> float:
        spread, _ = self._scores(np.abs(self._values - self._median))
        return max(self._bulk.variance_ratio(), spread.variance_ratio()) ** 0.5

    def effective_size(self) -> float:
        centred, within, between = self._bulk
        length, size = self._shape[1], centred.size
        variance = within + between
        if variance < 1e-20:
            return 0.0
        # Geyer's rule: sums of neighbouring lags are positive and falling until noise takes over.
        time, least = -1.0, np.inf
        covariances = _autocovariances(centred)
        for lag in range(0, length - 1, 2):
            even, odd = (
                1 - (within * length / (length - 1) - next(covariances)) / variance
                for _ in range(2)
            )
            least = min(least, (even if lag else 1.0) + odd)
            if not least > 0:
                break
            time += 2 * least
        return float(size / max(time, 1 / np.log10(size)))

    def _scores(self, values: Array) -> "tuple[_Scores, Array]":
        """Give values their ranks' normal scores, and also return them in order."""
        (halves, length), (ordered, places) = self._shape, in_order(values)
        scores = np.empty(len(values))
        scores[places] = _normal_scores(ordered)
        by_chain = scores.reshape(halves, length)
        means = by_chain @ np.full(length, 1 / length)
        by_chain -= means[:, None]
        means -= means.sum() / halves
        within, between = float(scores @ scores) / scores.size, float(means @ means) / (halves - 1)
        return _Scores(by_chain, within, between), ordered


def _normal_scores(ordered: Array) -> Array:
    """Return the normal scores of sorted values' ranks. Equal values share their mean rank."""
    untied, shared = _rank_scores(len(ordered))
    tied = (ordered[1:] == ordered[:-1]).nonzero()[0]
    if not tied.size:
        return untied
    is_edge = np.ones(len(tied) + 1, dtype=bool)
    np.not_equal(tied[1:], tied[:-1] + 1, out=is_edge[1:-1])
    edges = is_edge.nonzero()[0]
    sizes = edges[1:] - edges[:-1]
    scores = untied.copy()
    scores[tied] = scores[tied + 1] = shared[2 * tied[edges[:-1]] + sizes].repeat(sizes)
    return scores


class _Scores(NamedTuple):
    """Scores (halves, length) less their own half's mean, their variance, and that of the means."""

    centred: Array
    within: float
    between: float

    def variance_ratio(self) -> float:
        length = self.centred.shape[1]
        if self.within < 1e-20:
            return np.inf
        return float((length - 1) / length * (1 + self.between / self.within))


@lru_cache(maxsize=2)
def _rank_scores(n: int) -> tuple[Array, Array]:
    """Return the normal scores of the ranks 1 to n, and of 1, 1.5, 2 and so on."""
    by_halves = ndtri((np.arange(2, 2 * n + 1) / 2 - 0.375) / (n + 0.25))
    return by_halves[::2].copy(), by_halves


def _autocovariances(centred: Array) -> Iterator[float]:
    """Yield each lag's mean autocovariance. Good chains need too few for a transform to pay."""
    (halves, length), by_time = centred.shape, centred.T.ravel()
    for lag in range(min(_DIRECT_LAGS, length)):
        yield float(by_time[lag * halves :] @ by_time[: centred.size - lag * halves]) / centred.size
    power = (np.abs(np.fft.rfft(centred, 2 * length)) ** 2).sum(axis=0)
    yield from (np.fft.irfft(power)[_DIRECT_LAGS:length] / centred.size).tolist()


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


class Chains(NamedTuple):
    """Draws (chains, draws, d), their diagnostics, and whether those pass."""

    draws: Array
    convergence: Convergence
    passed: bool


def sample_chains(
    target: Landscape,
    shape: Shape,
    rng: np.random.Generator,
    *,
    wanted: int,
    plan: Plan | None = None,
    progress: Progress = silent,
) -> Chains:
    """Run until the first coordinate has `wanted` effective draws and every R-hat passes."""
    plan = plan or Plan()
    sampler = Hamiltonian(target, shape, rng, plan)
    sampler.warm_up(progress)
    first = max(int(1.5 * wanted) // plan.chains, 200)
    budget = max(_BUDGET * wanted // plan.chains, 2000)
    draws: Array = np.empty(0)
    is_diagnosed = False

    def extend(iterations: int) -> Reached:
        nonlocal draws, is_diagnosed
        more = sampler.run(iterations, "Sampling", progress)
        draws = np.concatenate([draws, more], axis=1) if draws.size else more
        # While the first coordinate falls short, the others cannot change the verdict.
        convergence = Convergence.of(draws[..., :1])
        if is_diagnosed := convergence.ess >= wanted:
            convergence = Convergence.of(draws)
        return Reached(draws.shape[1], convergence)

    standard = Standard(MAX_R_HAT, wanted, wanted / 4)
    verdict = run_chains(extend, standard, Pace(first, budget, _MAX_ROUNDS))
    convergence = verdict.reached.convergence if is_diagnosed else Convergence.of(draws)
    return Chains(draws, convergence, verdict.passed)


def weight_or_walk(
    propose: Proposal | None,
    target: Landscape,
    shape: Callable[[], Shape],
    rng: np.random.Generator,
    *,
    wanted: int,
    plan: Plan | None = None,
    progress: Progress = silent,
    rescue: Callable[[], Own | None] | None = None,
) -> Weighted | Chains | Own:
    """Weight a proposal's draws by the density. If that fails, or there is none, run HMC.

    The proposal is usually `importance.student_proposal`. A model with a sampler of its own can
    try it before HMC, as a `rescue` that returns None if it fails. Only HMC asks for the `shape`.
    """
    if propose is not None:
        weighted = importance_sample(propose, target.log_density, wanted=wanted)
        if weighted.passes(wanted):
            return weighted
    if rescue is not None and (own := rescue()) is not None:
        return own
    return sample_chains(target, shape(), rng, wanted=wanted, plan=plan, progress=progress)
