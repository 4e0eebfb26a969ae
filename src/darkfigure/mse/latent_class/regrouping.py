"""Split a class's people in two, or merge two classes, with the chances and weights summed out.

Where many lists tell classes apart, a blind split never fits. Here the people join one part or the
other in turn, each by how well those before them predict their lists, so the parts shape
themselves. This is known as a sequentially allocated merge-split move.

A part of a people, s_j of them on list j, attracts the pattern x with the weight

    (1 + a) prod_j (1 + s_j)^x_j (1 + a - s_j)^(1 - x_j) / (2 + a).

A split's posterior ratio over its chance of being proposed is the product, over the people, of both
parts' weights over that of the undivided class, times ``c / (c + people after the first part)``
for the concentration c. The second part comes next in the order, and the empty last class goes.
"""

import math
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import subroutine
from darkfigure.mse.latent_class.model import Tallies, log_gamma_ratio

__all__ = ["Regrouping", "regroup"]

# Larger classes are tried less often, in proportion to what they cost.
_PEOPLE_A_TRY = 100.0
_MOST_PEOPLE = 2048


class Regrouping(NamedTuple):
    """The tries in a sweep, and room for the people of two classes and for their tallies."""

    tries: int
    queue: Array
    parts: Array

    @classmethod
    def of(cls, tries: int, n_lists: int) -> "Regrouping":
        return cls(tries, np.zeros((_MOST_PEOPLE, 2), np.int64), np.zeros((2, n_lists + 1)))


@subroutine
def regroup(
    rng: np.random.Generator,
    members: Array,
    tallies: Tallies,
    order: Array,
    concentration: float,
    regrouping: Regrouping | None,
) -> None:
    """Try splits and merges, and update `tallies` and `order`. With None, nothing is compiled."""
    if regrouping is not None:
        for _ in range(regrouping.tries):
            _split_or_merge(rng, members, tallies, order, concentration, regrouping)


@subroutine
def _split_or_merge(
    rng: np.random.Generator,
    members: Array,
    tallies: Tallies,
    order: Array,
    concentration: float,
    regrouping: Regrouping,
) -> None:
    (_, counts, people, listed), (_, queue, parts) = tallies, regrouping
    last = len(order) - 1
    place, is_split = int(rng.random() * last), rng.random() < 0.5
    k, other = order[place], order[last if is_split else place + 1]
    size = people[k] + people[other]
    if people[k] == 0 or (people[other] == 0) != is_split:
        return
    if size > len(queue) or rng.random() * size > _PEOPLE_A_TRY:
        return

    n = _line_up(rng, counts, k, other, queue)
    gain = _share_out(rng, members, queue, n, parts, is_split)
    if parts[0, -1] == 0 or parts[1, -1] == 0:
        return
    behind = parts[1, -1]
    for later in range(place + 1, len(order)):
        behind += people[order[later]] * (order[later] != other)
    gain += math.log(concentration / (concentration + behind))
    # Whichever class comes last once they are split takes what is left of the stick for free.
    final = parts[1, -1] if place + 1 == last else people[order[last - is_split]]
    gain += log_gamma_ratio(final + 1, concentration) + math.log(final + 1)
    gain -= math.lgamma(1 + concentration)
    if (gain if is_split else -gain) < math.log(rng.random()):
        return

    for cell in range(counts.shape[1]):
        counts[k, cell] = counts[other, cell] = 0.0
    for person in range(n):
        counts[other if is_split and queue[person, 1] else k, queue[person, 0]] += 1
    for j in range(listed.shape[1]):
        listed[other, j] = parts[1, j] * is_split
        listed[k, j] = parts[0, j] + parts[1, j] - listed[other, j]
    people[other] = parts[1, -1] * is_split
    people[k] = size - people[other]
    start, end, step = (last, place + 1, -1) if is_split else (place + 1, last, 1)
    for moved in range(start, end, step):
        order[moved] = order[moved + step]
    order[end] = other


@subroutine
def _line_up(rng: np.random.Generator, counts: Array, k: int, other: int, queue: Array) -> int:
    """Put the two classes' people in random order, each as a cell and a part. Count them."""
    n = 0
    for cell in range(counts.shape[1]):
        for person in range(int(counts[k, cell] + counts[other, cell])):
            place = int(rng.random() * (n + 1))
            queue[n, 0], queue[n, 1] = queue[place, 0], queue[place, 1]
            queue[place, 0], queue[place, 1] = cell, person >= counts[k, cell]
            n += 1
    return n


@subroutine
def _share_out(
    rng: np.random.Generator, members: Array, queue: Array, n: int, parts: Array, is_split: bool
) -> float:
    """Draw each person's part, or for a merge follow the given one. Return the product's log.

    A row of `parts` gets that part's people on each list and, last, in all.
    """
    n_lists, gain = parts.shape[1] - 1, 0.0
    for j in range(n_lists + 1):
        parts[0, j] = parts[1, j] = 0.0
    for person in range(n):
        cell, a, b = queue[person, 0], parts[0, -1], parts[1, -1]
        first, second, whole = 1 + a, 1 + b, 1 + a + b
        first_scale, second_scale = (2 + a + b) / (2 + a), (2 + a + b) / (2 + b)
        for place in range(n_lists):
            j = members[cell, place + 1]
            is_on = place < members[cell, 0]
            like_a, like_b = (
                (parts[0, j], parts[1, j]) if is_on else (a - parts[0, j], b - parts[1, j])
            )
            first *= (1 + like_a) * first_scale
            second *= (1 + like_b) * second_scale
            whole *= 1 + like_a + like_b
        gain += math.log((first + second) / whole)
        if is_split:
            queue[person, 1] = rng.random() * (first + second) >= first
        parts[queue[person, 1], -1] += 1
        for place in range(members[cell, 0]):
            parts[queue[person, 1], members[cell, place + 1]] += 1
    return gain
