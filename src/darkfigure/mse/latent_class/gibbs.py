"""The conjugate sweep: give every person a class, then redraw the classes from their members.

It moves all parameters at once, and is the best step where the lists tell the classes apart.
"""

import math

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import inlined, subroutine
from darkfigure.mse.latent_class.counts import (
    draw_between,
    draw_binomial,
    draw_exponential,
    draw_gamma,
    draw_poisson,
)
from darkfigure.mse.latent_class.model import (
    CONCENTRATION_RATE,
    CONCENTRATION_SHAPE,
    LOG_SIZE,
    MARK,
    SIZE,
    Cells,
    Scratch,
    Tallies,
    copy_into,
    log_gamma_ratio,
    log_size_prior,
    unseen_rate,
)
from darkfigure.mse.latent_class.regrouping import Regrouping, regroup

__all__ = ["sweep"]

_CONCENTRATION_STEP = 2.5
_NEARLY_ONE = 1 - 2.0**-52


@inlined
def sweep(
    rng: np.random.Generator,
    cells: Cells,
    state: Array,
    rates: Array,
    tallies: Tallies,
    scratch: Scratch,
    regrouping: Regrouping | None,
) -> tuple[float, float, float, float]:
    """Update a state whose `rates` are filled, with any `regrouping` in the middle.

    Returns the people drawn as hidden and as seen, how many classes hold someone seen, and the
    expected number hidden.
    """
    order, later, people = scratch.ranked, scratch.values, tallies.people
    _race(rng, state, scratch.trial, scratch.point, order)
    _complete(rng, cells.intervals, rates, tallies.completed)
    _allocate(rng, cells.members, rates, order, later, tallies)
    hidden, seen, occupied, expected = 0.0, 0.0, 0.0, 0.0
    for k in range(len(state)):
        rate = unseen_rate(state, k)
        expected += rate
        unseen = tallies.counts[k, -1] = draw_poisson(rng, rate)
        hidden, seen, occupied = hidden + unseen, seen + people[k], occupied + (people[k] > 0)
        people[k] += unseen
    _count_later(people, order, later)
    concentration = _draw_concentration(rng, state, order[-1], later)
    regroup(rng, cells.members, tallies, order, concentration, regrouping)
    _count_later(people, order, later)
    _draw_chances(rng, state, people, tallies.listed)
    _break_stick(rng, state, order, people, later, concentration)
    return hidden, seen, occupied, expected


@subroutine
def _count_later(people: Array, order: Array, later: Array) -> None:
    """Set `later` to the people at each place of the order or after it."""
    later[len(order)] = 0.0
    for place in range(len(order) - 1, -1, -1):
        later[place] = later[place + 1] + people[order[place]]


# As a subroutine it would need second copies of those that `jump` and `explore` call.
@inlined
def _race(rng: np.random.Generator, state: Array, trial: Array, times: Array, order: Array) -> None:
    """Propose new marks from their prior, and put the classes in the `order` of finishing."""
    copy_into(state, trial)
    for k in range(len(state)):
        trial[k, MARK] = math.log(draw_exponential(rng))
    accepted = log_size_prior(trial) - log_size_prior(state) > -draw_exponential(rng)
    for k in range(len(state)):
        if accepted:
            state[k, MARK] = trial[k, MARK]
        place, time = k, state[k, MARK] - state[k, LOG_SIZE]
        while place > 0 and times[place - 1] > time:
            order[place], times[place] = order[place - 1], times[place - 1]
            place -= 1
        order[place], times[place] = k, time


@subroutine
def _complete(
    rng: np.random.Generator, intervals: Array | None, rates: Array, completed: Array
) -> None:
    """Draw the counts that are known only as intervals."""
    if intervals is not None:
        for row in range(len(intervals)):
            cell, lower, upper = int(intervals[row, 0]), intervals[row, 1], intervals[row, 2]
            completed[cell] = draw_between(rng, lower, upper, rates[-1, cell])


@subroutine
def _allocate(
    rng: np.random.Generator,
    members: Array,
    rates: Array,
    order: Array,
    remaining: Array,
    tallies: Tallies,
) -> None:
    """Split each cell among the classes, and tally their people seen."""
    n_classes, (completed, counts, people, listed) = len(order), tallies
    remaining[n_classes] = 0.0
    for k in range(n_classes):
        people[k] = 0.0
        for j in range(listed.shape[1]):
            listed[k, j] = 0.0
        for cell in range(len(completed)):
            counts[k, cell] = 0.0
    for cell in range(len(completed)):
        count = completed[cell]
        for place in range(n_classes - 1, -1, -1):
            remaining[place] = remaining[place + 1] + rates[order[place], cell]
        for place in range(n_classes):
            if count == 0:
                break
            k = order[place]
            taken = draw_binomial(rng, count, rates[k, cell] / remaining[place])
            count, counts[k, cell] = count - taken, taken
            people[k] += taken
            for member in range(members[cell, 0]):
                listed[k, members[cell, member + 1]] += taken


@subroutine
def _draw_concentration(rng: np.random.Generator, state: Array, last: int, later: Array) -> float:
    """Draw it given the weights, then take a long step with the weights integrated out.

    The empty classes' weights would otherwise hold it where it is. One class has no use for it.
    """
    if len(state) == 1:
        return 1.0
    population = 0.0
    for k in range(len(state)):
        population += state[k, SIZE]
    rate = CONCENTRATION_RATE + math.log(population) - state[last, LOG_SIZE]
    current = draw_gamma(rng, CONCENTRATION_SHAPE + len(state) - 1) / rate
    trial = current * math.exp(_CONCENTRATION_STEP * rng.standard_normal())
    gain = _log_concentration(trial, later, len(state))
    gain -= _log_concentration(current, later, len(state))
    return trial if gain > -draw_exponential(rng) else current


@subroutine
def _log_concentration(value: float, later: Array, n_classes: int) -> float:
    """Return the log density of its log, given the people at each place of the order or later."""
    density = CONCENTRATION_SHAPE * math.log(value) - CONCENTRATION_RATE * value
    for place in range(n_classes - 1):
        if later[place] == 0:
            break
        density += math.log(value) + log_gamma_ratio(later[place + 1], value)
        density -= log_gamma_ratio(later[place] + 1, value)
    return density


@subroutine
def _draw_chances(rng: np.random.Generator, state: Array, people: Array, listed: Array) -> None:
    for k in range(len(state)):
        for j in range(listed.shape[1]):
            if people[k] == 0:
                state[k, j] = rng.random()
            else:
                on = draw_gamma(rng, 1 + listed[k, j])
                off = draw_gamma(rng, 1 + people[k] - listed[k, j])
                state[k, j] = min(on / (on + off), _NEARLY_ONE)


@subroutine
def _break_stick(
    rng: np.random.Generator,
    state: Array,
    order: Array,
    people: Array,
    later: Array,
    concentration: float,
) -> None:
    """Draw the sizes, and marks that give the same order. `clock` is time times weight left."""
    clock, log_left = 0.0, math.log(draw_gamma(rng, later[0]))
    for place in range(len(order)):
        k, log_taken, log_kept = order[place], 0.0, 0.0
        if place < len(order) - 1:
            shape = concentration + later[place + 1]
            own = math.log(draw_gamma(rng, 1 + people[k]))
            # A gamma variate with a small shape underflows, but its log does not.
            rest = math.log(draw_gamma(rng, 1 + shape)) - draw_exponential(rng) / shape
            both = max(own, rest) + math.log1p(math.exp(-abs(own - rest)))
            log_taken, log_kept = own - both, rest - both
        clock += draw_exponential(rng)
        state[k, MARK] = math.log(clock) + log_taken
        state[k, LOG_SIZE] = log_left + log_taken
        state[k, SIZE] = math.exp(log_left + log_taken)
        clock *= math.exp(log_kept)
        log_left += log_kept
