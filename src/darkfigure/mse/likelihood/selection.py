"""SparseMSE's forward selection of pairs, for many tables at once.

From independence, the pair with the smallest p-value is added while that is below the threshold.
With t people on both lists and T Poisson with their fitted number e as its mean,

    p = min(P(T <= t), P(T >= t)).

An interval cell counts for what it tells: it adds its Fisher information to e, and that plus its
score to t. For an exact cell those are its fitted rate and its count; for a missing one, zero.
"""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.likelihood.fit import Fits, fit_models, models_at_once
from darkfigure.mse.likelihood.terms import main_terms, term_columns, terms_of_size
from darkfigure.mse.loglinear import n_coefficients
from darkfigure.mse.poisson import log_at_least, log_at_most

__all__ = ["CHECKS", "Selection", "fit_pairs", "select_pairs", "tables_at_once"]

CHECKS = ("existence", "identifiability")

_NEGLIGIBLE = 1e-9


class Selection(NamedTuple):
    """Where the selection ends for n tables.

    Attributes
    ----------
    added : (n, pairs)
        The terms in the order of their addition, and then zeros.
    p_values : (n, pairs)
        The p-value at which each was added.
    failed : (n, pairs)
        For each pair of `terms_of_size` that was significant at the end and yet left out, the
        index in `CHECKS` of the check that it failed. Otherwise -1.
    hidden, total : (n,)
        The estimates, or NaN where there is none.
    """

    added: Array
    p_values: Array
    failed: Array
    hidden: Array
    total: Array


def tables_at_once(n_lists: int) -> int:
    """Return how many tables to give `select_pairs`."""
    return models_at_once(n_coefficients(n_lists), 2**n_lists - 1)


def fit_pairs(lower: Array, upper: Array, pairs: Array) -> Fits:
    """Fit each table (n, cells) with the main effects and its own pairs (n, size)."""
    n_lists = lower.shape[1].bit_length()
    terms = np.hstack([np.tile(main_terms(n_lists), (len(pairs), 1)), pairs])
    return fit_models(term_columns(terms, n_lists), lower, upper)


def select_pairs(lower: Array, upper: Array, threshold: float) -> Selection:
    """Run the selection on tables (n, cells). A pair that would fail a check is passed over."""
    n_lists = lower.shape[1].bit_length()
    pairs = np.array(terms_of_size(n_lists, 2))
    on_both, shape = term_columns(pairs, n_lists).T, (len(lower), len(pairs))
    hidden, total = np.full((2, len(lower)), np.nan)
    state = Selection(np.zeros(shape, int), np.ones(shape), np.full(shape, -1), hidden, total)
    log_p, in_model = np.zeros(shape), np.zeros(shape, dtype=bool)

    def adopt(fits: Fits, good: Array, rows: Array) -> None:
        hidden[rows] = fits.hidden[good]
        total[rows] = hidden[rows] + fits.expected()[good].sum(axis=1)
        expected = fits.peak.precision[good] @ on_both
        observed = expected + fits.peak.slope[good] @ on_both
        log_p[rows] = np.where(in_model[rows], 0, _log_p_values(observed, expected))
        state.failed[rows] = -1

    start = fit_pairs(lower, upper, state.added[:, :0])
    rows = np.flatnonzero(start.usable)
    adopt(start, rows, rows)
    for step in range(len(pairs)):
        trying = rows
        for _ in range(len(pairs)):
            best = log_p[trying].argmin(axis=1)
            p_value = np.exp(log_p[trying, best])
            significant = p_value < threshold
            trying, best, p_value = trying[significant], best[significant], p_value[significant]
            if not trying.size:
                break
            proposed = np.column_stack([state.added[trying, :step], pairs[best]])
            fits = fit_pairs(lower[trying], upper[trying], proposed)
            good = fits.support.exists & fits.support.identified & fits.usable
            kept = trying[good]
            state.added[kept, step], state.p_values[kept, step] = pairs[best[good]], p_value[good]
            in_model[kept, best[good]] = True
            adopt(fits, good, kept)
            trying, best = trying[~good], best[~good]
            log_p[trying, best], state.failed[trying, best] = 0, fits.support.exists[~good]
        rows = rows[state.added[rows, step] > 0]
        if not rows.size:
            break
    return state


def _log_p_values(observed: Array, expected: Array) -> Array:
    """Return logs, which still rank the pairs of a large table when the p-values underflow."""
    log_p = np.zeros(observed.shape)
    tested = expected > _NEGLIGIBLE
    counts = np.where(observed > _NEGLIGIBLE, observed, 0)
    log_p[tested] = log_at_most(counts[tested], np.log(expected[tested]))
    some = counts > 0
    log_rate = np.log(np.maximum(expected[some], 1e-300))
    log_p[some] = np.minimum(log_p[some], log_at_least(counts[some], log_rate))
    # Pairs that are tied by symmetry must not be told apart by rounding error.
    return log_p.astype(np.float32).astype(float)
