"""Every decomposable (chordal) graph on a few lists. A set of lists is a bit mask."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array, read_only

__all__ = ["Graphs", "chordal_graphs", "cliques_of"]


class Graphs(NamedTuple):
    """Graphs, with the complete one last.

    Attributes
    ----------
    edges
        (graphs, pairs): which pairs are joined, in the order of `itertools.combinations`.
    powers
        (graphs, sets): the power of each set's margin in the joint distribution. It is 1 for a
        maximal clique, and minus the multiplicity for a separator.
    """

    edges: Array
    powers: Array


@cache
def chordal_graphs(n_lists: int) -> Graphs:
    """Try to dismantle all graphs at once, each time by a list whose neighbours are all joined.

    That succeeds exactly for the chordal ones, and each step contributes the factor
    p(list and neighbours) / p(neighbours).

    Examples
    --------
    >>> [len(chordal_graphs(n_lists).edges) for n_lists in (3, 4, 5)]
    [8, 61, 822]
    """
    pairs = np.array([1 << a | 1 << b for a, b in combinations(range(n_lists), 2)])
    sets, lists = np.arange(2**n_lists), 1 << np.arange(n_lists)
    codes, pair_bits = np.arange(2 ** len(pairs)), 1 << np.arange(len(pairs))
    edges = codes[:, None] & pair_bits > 0
    pairs_within = (sets[:, None] & pairs == pairs) @ pair_bits
    neighbours = edges @ np.where(pairs[:, None] & lists, pairs[:, None] ^ lists, 0)

    powers = np.zeros((len(codes), len(sets)), dtype=np.int8)
    left, chordal = np.full(len(codes), sets[-1]), np.ones(len(codes), dtype=bool)
    for _ in range(n_lists):
        around = neighbours & left[:, None]
        removable = (pairs_within[around] & ~codes[:, None] == 0) & (left[:, None] & lists > 0)
        chordal &= removable.any(axis=1)
        chosen = removable.argmax(axis=1)
        powers[codes, around[codes, chosen] | lists[chosen]] += 1
        powers[codes, around[codes, chosen]] -= 1
        left &= ~lists[chosen]
    powers[:, 0] = 0
    return Graphs(read_only(edges[chordal]), read_only(powers[chordal]))


def cliques_of(powers: Array, lists: Sequence[str]) -> list[list[str]]:
    """Return one graph's maximal cliques by name, in alphabetical order."""
    return sorted(
        sorted(name for place, name in enumerate(lists) if members >> place & 1)
        for members in np.flatnonzero(powers > 0).tolist()
    )
