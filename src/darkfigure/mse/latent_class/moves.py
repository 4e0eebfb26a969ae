"""Metropolis moves that cross between modes: split, merge or reshape classes.

The conjugate sweep crawls because every person's class pins the parameters. These moves use the
likelihood with the classes summed out, and hold fixed what the data know best: the expected size
of each list, and the expected number of pairs of lists that people share.

Write a_kj = S_k q_kj for class k's people on list j. Two classes k and l are described by

    a_kj + a_lj,   their shared pairs,   log(S_k / S_l),   log(a_kj / a_lj).

The last two are their *contrasts*, and only those change. From (log S, log a) to the logs of the
first two and the contrasts the Jacobian is 1, and in (log S, log a) the uniform prior on the
chances has the density prod q. A split takes up an idle class, and a merge leaves one behind.
"""

import math

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import inlined, subroutine
from darkfigure.mse.latent_class.model import (
    LEAST_PEOPLE,
    LOG_SIZE,
    SIZE,
    Cells,
    Scratch,
    copy_into,
    fill_rates,
    log_idle_density,
    log_likelihood,
    log_size_prior,
    make_idle,
    rank_classes,
    shared_pairs,
)

__all__ = ["explore"]

_LONGEST_STEP = 3.0
# A split draws the contrast of the sizes, and around a part of it those of the lists.
_SIZE_SD, _LIST_SD, _LIST_SLOPE = 2.0, 1.7, 0.6
# The running totals of the moves' probabilities. A merge is as likely as a split.
_SPLIT, _MERGE, _RESIZE = 0.15, 0.30, 0.38


@inlined
def explore(
    rng: np.random.Generator, cells: Cells, state: Array, rates: Array, scratch: Scratch, moves: int
) -> float:
    """Try `moves` moves on a state whose `rates` are filled, and return its log likelihood."""
    trial, trial_rates, ranked, odds, factors, _, _ = scratch
    n_classes, members = len(state), cells.members
    copy_into(state, trial)
    copy_into(rates, trial_rates)
    fit, prior = log_likelihood(cells, rates, -math.inf), log_size_prior(state)
    shortest = min(10 / math.sqrt(cells.seen), 0.3)
    active = rank_classes(state, ranked)

    for _ in range(moves if active else 0):
        kind, place = rng.random(), int(rng.random() * active)
        k = other = ranked[place]
        if kind < _SPLIT:
            if active == n_classes:
                continue
            other = ranked[active + int(rng.random() * (n_classes - active))]
            gain = _split(rng, state, trial, k, other, factors)
            gain += math.log((n_classes - active) / (active + 1))
        elif _MERGE <= kind < _RESIZE:
            gain = _resize(state, trial, k, _step(rng, shortest / 4))
        elif active == 1:
            continue
        else:
            other = ranked[(place + 1 + int(rng.random() * (active - 1))) % active]
            if kind < _MERGE:
                gain = _merge(rng, state, trial, k, other)
                gain += math.log(active / (n_classes - active + 1))
            else:
                _choose_direction(rng, _step(rng, shortest), factors)
                gain = _reshape(state, trial, k, other, factors)

        new_fit, new_prior = -math.inf, log_size_prior(trial)
        needed = fit + prior - new_prior - gain + math.log(rng.random())
        if needed < 0:
            fill_rates(members, trial, k, odds, trial_rates)
            fill_rates(members, trial, other, odds, trial_rates)
            new_fit = log_likelihood(cells, trial_rates, needed)
        if new_fit > needed:
            fit, prior = new_fit, new_prior
            _copy_classes(trial, trial_rates, state, rates, k, other)
            active = rank_classes(state, ranked)
        else:
            _copy_classes(state, rates, trial, trial_rates, k, other)
    return fit


@subroutine
def _copy_classes(
    state: Array, rates: Array, to_state: Array, to_rates: Array, k: int, other: int
) -> None:
    for j in range(state.shape[1]):
        to_state[k, j], to_state[other, j] = state[k, j], state[other, j]
    for cell in range(rates.shape[1]):
        to_rates[k, cell], to_rates[other, cell] = rates[k, cell], rates[other, cell]
        to_rates[-1, cell] = rates[-1, cell]


@subroutine
def _step(rng: np.random.Generator, shortest: float) -> float:
    """Return a factor whose log is symmetric, on a scale that is itself drawn."""
    scale = shortest * math.exp(rng.random() * math.log(_LONGEST_STEP / shortest))
    return math.exp(scale * rng.standard_normal())


@subroutine
def _choose_direction(rng: np.random.Generator, step: float, factors: Array) -> None:
    """Choose the contrasts that take the step: those of the lists, then that of the sizes.

    Moving all but one list grows a class that lives on that list without changing its overlaps,
    which is the ridge that joins small totals to large ones.
    """
    kind, chosen = rng.random(), int(rng.random() * len(factors))
    for j in range(len(factors)):
        if kind < 0.4:
            moved = j == chosen
        elif kind < 0.7:
            moved = j != chosen
        else:
            moved = kind > 0.95 or rng.random() < 0.5
        factors[j] = step if moved else 1.0


@subroutine
def _scale(trial: Array, k: int, factor: float) -> bool:
    """Scale a class's size but not its people on each list. Returns whether that is allowed."""
    trial[k, SIZE] *= factor
    trial[k, LOG_SIZE] = math.log(trial[k, SIZE])
    allowed, inverse = LEAST_PEOPLE < trial[k, SIZE] < math.inf, 1 / factor
    for j in range(trial.shape[1] + SIZE):
        trial[k, j] *= inverse
        allowed &= 0 < trial[k, j] < 1
    return allowed


@subroutine
def _resize(state: Array, trial: Array, k: int, factor: float) -> float:
    """Propose in `trial`. Like the other moves, return the log ratio but for fit and prior."""
    if not _scale(trial, k, factor):
        return -math.inf
    return (state.shape[1] + SIZE) * (state[k, LOG_SIZE] - trial[k, LOG_SIZE])


@subroutine
def _divide(trial: Array, k: int, other: int, ratios: Array, pairs: float) -> bool:
    """Share out the people of two classes in the given ratios, and restore the shared pairs."""
    size, other_size = trial[k, SIZE], trial[other, SIZE]
    trial[other, SIZE] = (size + other_size) / (1 + ratios[-1])
    trial[k, SIZE] = trial[other, SIZE] * ratios[-1]
    for j in range(len(ratios) - 1):
        part = (size * trial[k, j] + other_size * trial[other, j]) / (1 + ratios[j])
        trial[k, j], trial[other, j] = part * ratios[j] / trial[k, SIZE], part / trial[other, SIZE]
    factor = (shared_pairs(trial, k) + shared_pairs(trial, other)) / pairs
    return _scale(trial, k, factor) and _scale(trial, other, factor)


@subroutine
def _reshape(state: Array, trial: Array, k: int, other: int, factors: Array) -> float:
    ratio = state[k, SIZE] / state[other, SIZE]
    for j in range(len(factors) - 1):
        factors[j] *= ratio * state[k, j] / state[other, j]
    factors[-1] *= ratio
    pairs = shared_pairs(state, k) + shared_pairs(state, other)
    if not _divide(trial, k, other, factors, pairs):
        return -math.inf
    prior = 1.0
    for j in range(len(factors) - 1):
        prior *= trial[k, j] * trial[other, j] / (state[k, j] * state[other, j])
    return math.log(prior)


@subroutine
def _split(
    rng: np.random.Generator,
    state: Array,
    trial: Array,
    k: int,
    idle: int,
    ratios: Array,
) -> float:
    contrast = _SIZE_SD * rng.standard_normal()
    for j in range(len(ratios) - 1):
        ratios[j] = math.exp(_LIST_SLOPE * contrast + _LIST_SD * rng.standard_normal())
    ratios[-1] = math.exp(contrast)
    trial[idle, SIZE] = 0.0
    if not _divide(trial, k, idle, ratios, shared_pairs(state, k)):
        return -math.inf
    return _log_split_ratio(state, trial, k, idle)


@subroutine
def _merge(rng: np.random.Generator, state: Array, trial: Array, k: int, other: int) -> float:
    size, other_size = state[k, SIZE], state[other, SIZE]
    trial[k, SIZE] = size + other_size
    for j in range(state.shape[1] + SIZE):
        trial[k, j] = (size * state[k, j] + other_size * state[other, j]) / trial[k, SIZE]
    make_idle(rng, trial, other)
    factor = shared_pairs(trial, k) / (shared_pairs(state, k) + shared_pairs(state, other))
    if not _scale(trial, k, factor):
        return -math.inf
    return -_log_split_ratio(trial, state, k, other)


@subroutine
def _log_split_ratio(whole: Array, parts: Array, k: int, other: int) -> float:
    """Return a split's log ratio of the chances' priors and of the proposals' densities."""
    n_lists = whole.shape[1] + SIZE
    contrast = parts[k, LOG_SIZE] - parts[other, LOG_SIZE]
    squares, prior = (contrast / _SIZE_SD) ** 2.0, 1.0
    for j in range(n_lists):
        own = contrast + math.log(parts[k, j] / parts[other, j])
        squares += ((own - _LIST_SLOPE * contrast) / _LIST_SD) ** 2.0
        prior *= parts[k, j] * parts[other, j] / whole[k, j]
    root = math.sqrt(2 * math.pi)
    forward = -squares / 2 - math.log(root * _SIZE_SD) - n_lists * math.log(root * _LIST_SD)
    return math.log(prior) + log_idle_density(whole, other) - forward
