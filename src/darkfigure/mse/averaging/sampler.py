"""Start the chains apart, tune their moves, and run them until they agree."""

from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.mcmc import MAX_R_HAT, Convergence, Pace, Reached, Standard, run_chains
from darkfigure.mse.averaging.model import Model
from darkfigure.mse.averaging.moves import Population
from darkfigure.mse.averaging.surrogate import (
    Catalogue,
    Surrogate,
    fit_surrogate,
    largest_model_mode,
    make_catalogue,
)
from darkfigure.progress import Progress, silent

__all__ = ["Draws", "Kernel", "diagnose", "sample", "standard_for", "warm_up", "watched"]

_WARM_UP = (8, 12, 20, 30)
_ACCEPTANCE = 0.8
_SURROGATE_SHARPNESS = 2
_LEAST_SHARPNESS = 15
_DRAWS_A_CHAIN = 125
_CHAINS = (16, 128)
_FIRST_ROUND = 150
_MAX_ROUNDS = 12
# At most this many iterations are spent for each effective draw that is wanted.
_BUDGET = 40
_MAX_VALUES_KEPT = 2**24
_VALUES_AT_ONCE = 2**21


class Kernel(NamedTuple):
    """The moves as tuned: the Hamiltonian step, and how often each term's flip is tried."""

    surrogate: Surrogate
    step: float
    flip_rates: Array
    catalogue: Catalogue | None = None

    def advance(self, chains: Population) -> tuple[Array, Array, float]:
        """Make one iteration. Return the terms tried, and the acceptance of flips and glide."""
        rng = chains.rng
        terms = rng.permutation(np.flatnonzero(rng.random(len(self.flip_rates)) < self.flip_rates))
        flipped = chains.flip(terms)
        if self.catalogue:
            chains.jump(self.catalogue)
        return terms, flipped, chains.glide(self.step)


class Draws(NamedTuple):
    """Coefficients (draws, d) and indicators (draws, terms), chain after chain.

    `checks` is the block of that name in a result, and `iterations` counts those of all chains.
    """

    coefficients: Array
    included: Array
    chains: int
    iterations: int
    checks: dict[str, Any]


def warm_up(
    model: Model, rng: np.random.Generator, wanted: int, progress: Progress = silent
) -> tuple[Population, Kernel]:
    """Return chains that have left their dispersed starts, and moves that no longer change."""
    n_terms = len(model.terms)
    chains = _dispersed(model, rng, int(np.clip(wanted // _DRAWS_A_CHAIN, *_CHAINS)))
    kernel = Kernel(chains.surrogate, 0.3, np.full(n_terms, 0.9))
    # The more walls there are, the sharper each must be for a trajectory to end inside them all.
    sharpness = max(_LEAST_SHARPNESS, 2 * int((model.lower < model.upper).sum()))
    done = 0
    for window, length in enumerate(_WARM_UP):
        states, tried, flipped = [], np.zeros(n_terms), np.zeros(n_terms)
        for iteration in range(length):
            terms, shares, acceptance = kernel.advance(chains)
            tried[terms] += 1
            flipped[terms] += shares
            step = kernel.step * np.exp((acceptance - _ACCEPTANCE) * 2 / np.sqrt(iteration + 2))
            kernel = kernel._replace(step=min(step, 1.0))
            states.append(
                (chains.coefficients.copy(), chains.included.copy(), chains.height.copy())
            )
            progress("Warming up", done := done + 1, sum(_WARM_UP))
        coefficients, included, height = map(np.concatenate, zip(*states, strict=True))
        sound = _sound(model, height, included)
        if window < len(_WARM_UP) - 1:
            rows = sound[-min(len(height) // 2, _VALUES_AT_ONCE // len(model.lower)) :]
            blurred = model.softened(coefficients[rows], _SURROGATE_SHARPNESS)
            surrogate = fit_surrogate(blurred, coefficients[rows], included[rows])
            kernel = kernel._replace(surrogate=surrogate)
            model = model.softened(coefficients[rows], sharpness)
        if n_terms and window:
            kernel = kernel._replace(catalogue=make_catalogue(model, kernel.surrogate, included))
        chains = _rescued(chains, model, kernel.surrogate)
    # A term that hardly ever switches is tried less often.
    rates = np.clip(20 * flipped / np.maximum(tried, 1), 0.15, 0.9)
    return chains, kernel._replace(flip_rates=rates)


def sample(
    chains: Population,
    kernel: Kernel,
    wanted: int,
    progress: Progress = silent,
    *,
    max_rounds: int = _MAX_ROUNDS,
) -> Draws:
    """Run until the chains agree, or until the budget is spent."""
    n, d = chains.coefficients.shape
    room = _MAX_VALUES_KEPT // (d + 4 * len(chains.model.hidden_design))
    most_kept = max(min(8 * wanted, room) // n, 2 * _FIRST_ROUND, 3 * wanted // n)
    budget = _BUDGET * max(wanted // n, _DRAWS_A_CHAIN)
    kept: list[tuple[Array, Array]] = []
    done, stride = 0, 1

    def stacked() -> list[Array]:
        return [np.stack(part, axis=1) for part in zip(*kept, strict=True)]

    def extend(iterations: int) -> Reached:
        nonlocal kept, done, stride
        goal = done + iterations
        while done < goal:
            kernel.advance(chains)
            if done % stride == 0:
                kept.append((chains.coefficients.copy(), chains.included.copy()))
            if len(kept) > most_kept:
                kept, stride = kept[::2], 2 * stride
            progress("Sampling", done := done + 1, goal)
        coefficients, included = stacked()
        return diagnose(chains.model, coefficients, included, wanted)._replace(length=done)

    pace = Pace(max(wanted // n, _FIRST_ROUND), budget, max_rounds, margin=1.1, gives_up=True)
    verdict = run_chains(extend, standard_for(wanted), pace)
    coefficients, included = stacked()
    checks = verdict.checks() | {"inclusion_error": _inclusion_error(included)}
    return Draws(np.concatenate(coefficients), np.concatenate(included), n, n * done, checks)


def standard_for(wanted: int) -> Standard:
    """Return what the watched quantities must reach."""
    return Standard(MAX_R_HAT, wanted, wanted / 4)


def diagnose(model: Model, coefficients: Array, included: Array, wanted: int) -> Reached:
    """Diagnose chains (chains, draws, ...).

    R-hat says little about an indicator that seldom switches. Each inclusion probability must
    instead have a standard error, judged from the spread between chains, no larger than a tenth
    of `wanted` independent draws would give to a probability of 1/2.
    """
    n, length, _ = coefficients.shape
    values = watched(model, np.concatenate(coefficients)).reshape(n, length, -1)
    shortfall = wanted / 10 * (2 * _inclusion_error(included)) ** 2
    return Reached(length, Convergence.of(values), shortfall)


def watched(model: Model, coefficients: Array) -> Array:
    """Return the log of the expected hidden count, and every coefficient that is always in."""
    always = (model.term_of < 0) & (model.slab_sd > model.spike_sd)
    return np.column_stack([model.log_hidden(coefficients), coefficients[:, always]])


def _inclusion_error(included: Array) -> float:
    spread = included.mean(axis=1).std(axis=0, ddof=1)
    return float(spread.max(initial=0) / np.sqrt(len(included)))


def _dispersed(model: Model, rng: np.random.Generator, n: int) -> Population:
    """Start from models of every size, from independence up to the largest."""
    mode, n_terms = largest_model_mode(model), len(model.terms)
    included = rng.random((n, n_terms)) < np.linspace(0, 1, n)[:, None]
    surrogate = fit_surrogate(model, mode[None], included[-1:])
    fits = surrogate.posteriors(model.prior_sd(included))
    coefficients = fits.mean + fits.offsets(rng.standard_normal(fits.mean.shape)) / 2
    coefficients[:, 0] = np.clip(coefficients[:, 0], *model.bounds)
    coefficients[-1] = mode
    return Population(model, surrogate, rng, coefficients, included)


def _sound(model: Model, height: Array, included: Array) -> Array:
    """Return the states that are not so far below the best that the posterior never goes there.

    A term that is in may gain height which its prior's width takes back, hence the wide margin.
    """
    height = height + model.log_odds * included.sum(axis=1)
    margin = 30 + (3 + abs(model.log_odds)) * len(model.slab_sd)
    return np.flatnonzero(height >= height.max() - margin)


def _rescued(chains: Population, model: Model, surrogate: Surrogate) -> Population:
    """Replace each chain that is stranded on a steep slope by a copy of a sound one."""
    sound = _sound(model, chains.height, chains.included)
    rows = chains.rng.choice(sound, len(chains.height))
    rows[sound] = sound
    return Population(
        model, surrogate, chains.rng, chains.coefficients[rows], chains.included[rows]
    )
