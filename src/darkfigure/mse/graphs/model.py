"""The joint posterior of a decomposable graph and the hidden count (Madigan and York, 1997).

The pattern x has the prior count kappa^|x| (1 - kappa)^(L - |x|), and these sum to 1. Collapse
the completed table and the prior counts onto a set S of lists, giving m_c and d_c, and put

    h(S) = sum_c [lgamma(m_c + d_c) - lgamma(d_c)] - lgamma(N + 1).

With the prior 1 / N, and the odds beta / (1 - beta) on each edge,

    log p(G, table) = log p(G) + lgamma(N) - sum_x lgamma(y_x + 1) + sum_S power(G, S) h(S).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from darkfigure.arrays import Array
from darkfigure.mse.graphs.chordal import chordal_graphs

__all__ = ["HiddenDensity", "Model", "collapse", "make_model"]

_STIRLING_FROM = 100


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
    stirling += (1 / end - 1 / large) / 12 - (end**-3 - large**-3) / 360
    return np.where(start < _STIRLING_FROM, gammaln(end) - gammaln(start), stirling)
