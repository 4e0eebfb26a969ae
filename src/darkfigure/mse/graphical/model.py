"""The joint posterior of a decomposable graph and the hidden count (Madigan and York, 1997).

The pattern x has the prior count kappa^|x| (1 - kappa)^(L - |x|), and these sum to 1. Collapse
the completed table and the prior counts onto a set S of lists, giving m_c and d_c, and put

    h(S) = sum_c [lgamma(m_c + d_c) - lgamma(d_c)] - lgamma(N + 1).

With the prior 1 / N, and the odds beta / (1 - beta) on each edge,

    log p(G, table) = log p(G) + lgamma(N) - sum_x lgamma(y_x + 1) + sum_S power(G, S) h(S).
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from darkfigure.arrays import Array, read_only

__all__ = ["HiddenDensity", "Model", "chordal_graphs", "cliques_of", "collapse", "make_model"]


_STIRLING_FROM = 100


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


class Model(NamedTuple):
    """The fields of `Graphs`, their log prior, and the prior counts as `collapse` gives them."""

    edges: Array
    powers: Array
    log_prior: Array
    prior_counts: Array


def make_model(n_lists: int, kappa: float, beta: float, complete_graph: bool) -> Model:
    """Return the graphs to average over, with their priors."""
    edges, powers = (part[: None if complete_graph else -1] for part in chordal_graphs(n_lists))
    on = np.array([cell.bit_count() for cell in range(2**n_lists)])
    log_prior = edges.sum(axis=1) * np.log(beta / (1 - beta))
    prior_counts = collapse(kappa**on * (1 - kappa) ** (n_lists - on))
    return Model(edges, powers.astype(float), log_prior, prior_counts)


def collapse(counts: Array) -> Array:
    """Return every margin of the 2^L counts: entry (S, c) sums the cells x with ``x & S == c``."""
    cells = np.arange(len(counts))
    return np.array([np.bincount(cells & members, counts, len(counts)) for members in cells])


class HiddenDensity:
    """The log posterior as a function of the hidden count, for the exact counts of a table.

    With ``shared, own = terms(hidden)`` it is ``constants[:, None] + shared + powers @ own``.
    """

    def __init__(self, model: Model, counts: Array) -> None:
        margins = collapse(np.concatenate([[0.0], counts]))
        self.powers, self._seen = model.powers, counts.sum()
        prior = np.where(model.prior_counts > 0, model.prior_counts, 1.0)
        filled = gammaln(margins + prior)[:, 1:].sum(axis=1) - gammaln(prior).sum(axis=1)
        self.constants = model.log_prior + model.powers @ filled
        self._on_none = margins[:, 0] + prior[:, 0]
        self._on_some = self._seen - margins[:, 0] + model.prior_counts[:, 1:].sum(axis=1)

    def terms(self, hidden: Array) -> tuple[Array, Array]:
        """Return the part that all graphs share (points,), and that of each set (sets, points)."""
        own = -_log_rising(hidden + self._on_none[:, None], self._on_some[:, None])
        return _log_rising(hidden + 1, np.array(self._seen - 1)), own

    def tail_exponent(self) -> float:
        """Return the least e for which some graph's posterior falls off as ``hidden ** -e``."""
        return float((self.powers @ self._on_some).min() - self._seen + 1)


def _log_rising(start: Array, steps: Array) -> Array:
    """Return lgamma(start + steps) - lgamma(start), without cancelling when `start` is huge."""
    end, large = start + steps, np.maximum(start, _STIRLING_FROM)
    stirling = (large - 0.5) * np.log1p(steps / large) + steps * (np.log(end) - 1)
    stirling += _stirling_error(end) - _stirling_error(large)
    is_small = start < _STIRLING_FROM
    stirling[is_small] = gammaln(end[is_small]) - gammaln(start[is_small])
    return stirling


def _stirling_error(value: Array) -> Array:
    inverse = 1 / value
    return inverse * (1 / 12 - inverse * inverse / 360)
