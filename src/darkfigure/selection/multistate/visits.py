"""The selection step: what visits reveal of each person's history, and what death hides."""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import compiled, in_blocks
from darkfigure.selection.multistate.schedule import STRETCH, Schedule

__all__ = ["examine"]

_MOST_MISSED = 0.25


def examine(
    rng: np.random.Generator, schedule: Schedule, onset: Array, death: Array, end: Array
) -> tuple[Array, Array]:
    """Return the last healthy visit, and the visit that found the illness or else infinity.

    All are times since entry (studies, people). Visits do not depend on anyone's health, so mixing
    schedules leaves each data set's posterior as it is, and teaches a network to rely on none.
    """
    n = len(onset)
    stretch, dropout, missed = np.ones(n), np.full(n, schedule.dropout), np.zeros(n)
    if schedule.assumed:
        stretch = STRETCH ** rng.uniform(-1, 1, n)
        dropout = dropout * rng.uniform(0.5, 1.5, n)
        missed = rng.uniform(0, _MOST_MISSED, n)
    planned, spread = np.outer(stretch, schedule.visits), np.array(schedule.visit_sd, float)
    chances = np.column_stack([dropout, missed, np.full(n, schedule.closing)])
    healthy, found = np.zeros_like(onset), np.full_like(onset, np.inf)

    def work(own: np.random.Generator, rows: slice) -> None:
        histories = onset[rows], death[rows], end[rows]
        _examine(own, planned[rows], spread, chances[rows], *histories, healthy[rows], found[rows])

    in_blocks(rng, n, work, block=32)
    return healthy, found


@compiled
def _examine(
    rng: np.random.Generator,
    planned: Array,
    spread: Array,
    chances: Array,
    onset: Array,
    death: Array,
    end: Array,
    healthy: Array,
    found: Array,
) -> None:
    for study in range(onset.shape[0]):
        dropout, missed, closing = chances[study, 0], chances[study, 1], chances[study, 2]
        for person in range(onset.shape[1]):
            last = end[study, person]
            for visit in range(len(spread) + 1):
                is_closing = visit == len(spread) or planned[study, visit] > last
                chance = rng.random()
                if is_closing:
                    time, attends = last, chance < closing
                elif chance < dropout:
                    break
                else:
                    time = min(planned[study, visit] + spread[visit] * rng.standard_normal(), last)
                    attends = chance >= dropout + (1 - dropout) * missed
                if attends and time < death[study, person]:
                    if time < onset[study, person]:
                        healthy[study, person] = max(healthy[study, person], time)
                    else:
                        found[study, person] = min(found[study, person], time)
                if is_closing:
                    break
