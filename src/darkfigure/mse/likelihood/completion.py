"""How many people are on one list, on two, and on any, with interval cells filled in."""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.inference.progress import Progress, silent
from darkfigure.mse.analysis import Request, prepare
from darkfigure.mse.estimators.exact import sample_exactly
from darkfigure.mse.imputation import draw_in_intervals
from darkfigure.mse.likelihood.existence import find_support
from darkfigure.mse.likelihood.terms import arrange, main_terms, term_columns
from darkfigure.mse.posterior import Posterior
from darkfigure.mse.table import Table, all_patterns

__all__ = ["IMPUTATIONS", "Frequencies", "complete", "known_frequencies"]

IMPUTATIONS = 400

_INTERACTION_SD = 1.0


class Frequencies(NamedTuple):
    """The people (3, imputations) on one list, on two and on any, and the sampler's verdict.

    An exact table has one column, and needs no sampler.
    """

    counts: Array
    converged: bool | None = None


def known_frequencies(table: Table) -> Array:
    """Return the people (3,) known to be on one list, on two, and on any."""
    return _classes(table.patterns) @ table.lower


def complete(table: Table, request: Request, progress: Progress = silent) -> Frequencies:
    """Draw the interval cells from the main model's posterior, which is proper for any table."""
    if (table.lower == table.upper).all():
        return Frequencies(known_frequencies(table)[:, None])

    if (table.upper == np.inf).any():
        _require_determined_cells(table)
    posterior = Posterior(prepare([table], None, _INTERACTION_SD, None), request)
    sample, problem = sample_exactly(posterior, IMPUTATIONS, progress), posterior.problem
    coefficients = posterior.rng.choice(sample.coefficients, IMPUTATIONS, replace=False)
    lower, upper = problem.lower[0], problem.upper[0]
    classes, cells = _classes(all_patterns(problem.n_lists)), np.flatnonzero(lower < upper)
    counts = np.repeat((classes @ lower)[:, None], IMPUTATIONS, axis=1)
    for rows in np.array_split(cells, len(cells) // 1024 + 1):
        log_rates = problem.log_rates(coefficients[None], rows)[0]
        drawn = draw_in_intervals(posterior.rng, lower[rows], upper[rows], log_rates)
        counts += classes[:, rows] @ (drawn - lower[rows, None])
    return Frequencies(counts, sample.checks["passed"])


def _classes(patterns: Array) -> Array:
    sizes = patterns.sum(axis=1)
    return np.array([sizes == 1, sizes == 2, sizes > 0], dtype=float)


def _require_determined_cells(table: Table) -> None:
    """Refuse to impute a count that nothing but the prior would bound."""
    cells = arrange(table)
    columns = term_columns(main_terms(cells.n_lists), cells.n_lists)
    support = find_support(columns[None], cells.lower[None], cells.upper[None]).take(0)
    if not (support.determines(columns) | support.vanishing | (cells.upper < np.inf)).all():
        raise NotEstimableError(
            "A cell has no upper bound, and the other cells do not determine it even if the lists "
            "are independent. Give that cell an upper bound, or use --method auto."
        )
