"""Start the chains apart, tune their moves, and run them until they agree."""

from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array, reuse_freed_memory
from darkfigure.inference.mcmc import (
    MAX_R_HAT,
    Convergence,
    Pace,
    Reached,
    Standard,
    Verdict,
    run_chains,
)
from darkfigure.mse.averaging.model import Model
from darkfigure.mse.averaging.moves import Flips, Population, States, plan_flips
from darkfigure.mse.averaging.proposals import (
    Cascade,
    Catalogue,
    has_few_models,
    make_catalogue,
    make_source,
)
from darkfigure.mse.averaging.surrogate import Surrogate, fit_surrogate, largest_model_mode
from darkfigure.progress import Progress, silent

__all__ = ["Draws", "Kernel", "diagnose", "sample", "standard_for", "warm_up", "watched"]

_WARM_UP = (4, 16, 20, 30)
# Chains that redraw themselves forget their starts at once, and give many states an iteration.
_REDRAWING_WINDOW = 4
_ACCEPTANCE = 0.8
_LEAST_JUMP_ACCEPTANCE, _LEAST_REDRAW_ACCEPTANCE = 0.02, 0.1
_TRIAL_REDRAWS, _BATCH = 8, 10
# Draws lie about this many accepted redraws apart.
_REDRAWS_A_DRAW = 2.2
# Chains that would need this many times their first round start again with steadier moves.
_SLOW_MIXING = 3.0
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
    """The moves as tuned.

    Attributes
    ----------
    step, flips, catalogue
        The Hamiltonian step, the switches to try, and the models to jump to.
    source, spacing
        What chains are redrawn from, if it fits well enough, and the tries between two draws.
    batch
        How many draws each iteration's redraws give. The usual number goes with fewer flips.
    """

    surrogate: Surrogate
    step: float
    flips: list[Flips]
    catalogue: Catalogue | None = None
    source: Catalogue | Cascade | None = None
    spacing: int = 0
    batch: int = _BATCH

    def advance(self, chains: Population) -> tuple[float, float]:
        """Make one iteration without redraws. Return the acceptance of the jump and the glide."""
        jumped = chains.jump(self.catalogue) if self.catalogue and self.flips else 0.0
        glided = chains.glide(self.step)
        # Beside good redraws, flips need only free a chain from a place that those underrate.
        share = 1 / 3 if self.source and self.batch == _BATCH else 1
        chains.flip([each._replace(tries=int(np.ceil(share * each.tries))) for each in self.flips])
        return jumped, glided

    def draws(self, chains: Population) -> list[States]:
        """Return the draws that follow an iteration: where it ended, or states from redraws."""
        if not self.source:
            return [chains.state()]
        count = int(np.clip(_most_redraws(chains) // self.spacing, 1, self.batch))
        _, path = chains.redraw(self.source, count, self.spacing)
        return [States(*state) for state in zip(*path, strict=True)]

    def steadier(self, model: Model, visited: Array) -> "Kernel":
        """Return moves that try every term in each iteration, and lean less on redraws.

        Jumps among the models `visited` (n, terms) exchange terms that stand in for each other.
        """
        catalogue = self.catalogue
        if not has_few_models(model):
            catalogue = make_catalogue(model, self.surrogate, visited)
        batch = self.batch // 3 if self.source else 1
        return self._replace(flips=_even_flips(model), catalogue=catalogue, batch=batch)

    def thorough(self, model: Model) -> "Kernel":
        """Return moves that try every term in each iteration, and make no redraws."""
        return self._replace(flips=_even_flips(model), source=None, batch=1)


class Draws(NamedTuple):
    """Coefficients (draws, d) and indicators (draws, terms), chain after chain.

    `checks` is the block of that name in a result, and `iterations` counts the draws of all
    chains before thinning.
    """

    coefficients: Array
    included: Array
    chains: int
    iterations: int
    checks: dict[str, Any]


def warm_up(
    model: Model,
    rng: np.random.Generator,
    wanted: int,
    progress: Progress = silent,
    *,
    redraws: bool = True,
) -> tuple[Population, Kernel]:
    """Return chains that have left their dispersed starts, and moves that no longer change."""
    reuse_freed_memory()
    chains = _dispersed(model, rng, int(np.clip(wanted // _DRAWS_A_CHAIN, *_CHAINS)))
    kernel = Kernel(chains.surrogate, 0.3, _even_flips(model))
    # The more walls there are, the sharper each must be for a trajectory to end inside them all.
    sharpness = max(_LEAST_SHARPNESS, 2 * int((model.lower < model.upper).sum()))
    last, jumps_help = len(_WARM_UP) - 1, not has_few_models(model)
    for window, length in enumerate(_WARM_UP):
        if kernel.source and 1 < window < last:
            continue
        start, length = sum(_WARM_UP[:window]), _REDRAWING_WINDOW if kernel.source else length
        kernel, jumped, states = _tune(chains, kernel, range(start, start + length), progress)
        coefficients, included, height = states
        if window < last:
            sound = _sound(model, height, included)
            rows = sound[-min(len(height) // 2, _VALUES_AT_ONCE // len(model.lower)) :]
            blurred = model.softened(coefficients[rows], _SURROGATE_SHARPNESS)
            surrogate = fit_surrogate(blurred, coefficients[rows], included[rows])
            model = model.softened(coefficients[rows], sharpness)
            source = make_source(model, surrogate)
        chains = _rescued(chains, model, surrogate)
        spacing = _spacing(chains, source) if redraws else 0

        catalogue = source if isinstance(source, Catalogue) else None
        jumps_help &= not kernel.catalogue or jumped >= _LEAST_JUMP_ACCEPTANCE
        if jumps_help and window and not spacing:
            catalogue = make_catalogue(model, surrogate, included)
        flips = plan_flips(model, included[len(included) // 2 :].mean(axis=0))
        kernel = Kernel(
            surrogate, kernel.step, flips, catalogue, source if spacing else None, spacing
        )
    progress("Warming up", sum(_WARM_UP), sum(_WARM_UP))
    return chains, kernel


def _even_flips(model: Model) -> list[Flips]:
    return plan_flips(model, np.full(len(model.terms), 0.5))


def _tune(
    chains: Population, kernel: Kernel, iterations: range, progress: Progress
) -> tuple[Kernel, float, States]:
    """Adapt the step for a while. Also return the jumps' acceptance, and all states end to end."""
    states, jumped = [], 0.0
    for iteration, done in enumerate(iterations):
        share, acceptance = kernel.advance(chains)
        step = kernel.step * np.exp((acceptance - _ACCEPTANCE) * 2 / np.sqrt(iteration + 2))
        kernel, jumped = kernel._replace(step=min(step, 1.0)), jumped + share / len(iterations)
        states += kernel.draws(chains)
        progress("Warming up", done + 1, sum(_WARM_UP))
    return kernel, jumped, States(*map(np.concatenate, zip(*states, strict=True)))


def _spacing(chains: Population, source: Catalogue | Cascade | None) -> int:
    """Try redraws, and return how many a draw would need, or 0 if the other moves are cheaper."""
    if not source:
        return 0
    # The first tries lift chains from where the posterior is low, and would flatter the rest.
    for _ in range(2):
        acceptance, _ = chains.redraw(source, 1, min(_TRIAL_REDRAWS, _most_redraws(chains)))
    if acceptance < _LEAST_REDRAW_ACCEPTANCE:
        return 0
    return min(round(_REDRAWS_A_DRAW / acceptance), _most_redraws(chains))


def _most_redraws(chains: Population) -> int:
    """Return how many of them fit in memory at once."""
    n, d = chains.coefficients.shape
    copied = d * d if chains.model.terms and has_few_models(chains.model) else d
    return max(_VALUES_AT_ONCE // (n * max(copied, len(chains.model.lower))), 1)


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
        nonlocal kernel, kept, done, stride
        goal = done + iterations
        while done < goal:
            kernel.advance(chains)
            for state in kernel.draws(chains):
                if done % stride == 0:
                    kept.append((state.coefficients, state.included))
                if len(kept) > most_kept:
                    kept, stride = kept[::2], 2 * stride
                done += 1
            progress("Sampling", min(done, goal), goal)
        coefficients, included = stacked()
        reached = diagnose(chains.model, coefficients, included, wanted)._replace(length=done)
        shortfall = Verdict(reached, standard_for(wanted)).shortfall
        if goal == iterations and shortfall > _SLOW_MIXING and kernel.batch > 1:
            # That round becomes warm-up, so the moves never change among the draws that are kept.
            kernel = kernel.steadier(chains.model, np.concatenate(included))
            kept, done, stride = [], 0, 1
            return extend(iterations)
        return reached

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
