"""Idle classes: those too small to matter to the fit.

The model always has all its classes, so a move that changes how many are active takes up idle
ones or leaves some behind. An idle class's chances are proposed from their prior, which cancels.
"""

import math

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import subroutine
from darkfigure.mse.latent.model import LOG_SIZE, SIZE

__all__ = ["LEAST_PEOPLE", "log_idle_density", "make_idle", "rank_classes"]

LEAST_PEOPLE = 3.0

_MEDIAN_DEPTH = 10.0


@subroutine
def rank_classes(state: Array, ranked: Array) -> int:
    """Fill `ranked` with the active classes, largest first, then the idle. Count the active."""
    active, idle = 0, 0
    for k in range(len(state)):
        if state[k, SIZE] > LEAST_PEOPLE:
            place = active
            while place > 0 and state[ranked[place - 1], SIZE] < state[k, SIZE]:
                ranked[place] = ranked[place - 1]
                place -= 1
            ranked[place] = k
            active += 1
        else:
            idle += 1
            ranked[-idle] = k
    return active


@subroutine
def make_idle(rng: np.random.Generator, state: Array, k: int) -> None:
    """Propose an idle class. Its log size has a heavy tail, as it does under the prior."""
    for j in range(state.shape[1] + SIZE):
        state[k, j] = rng.random()
    state[k, LOG_SIZE] = math.log(LEAST_PEOPLE) - _MEDIAN_DEPTH * (1 / (1 - rng.random()) - 1)
    state[k, SIZE] = math.exp(state[k, LOG_SIZE])


@subroutine
def log_idle_density(state: Array, k: int) -> float:
    """Return the log density with which `make_idle` proposes this class's log size."""
    depth = math.log(LEAST_PEOPLE) - state[k, LOG_SIZE]
    return math.log(_MEDIAN_DEPTH) - 2 * math.log(_MEDIAN_DEPTH + depth)
