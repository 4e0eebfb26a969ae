"""For estimators that are formulas of exact counts: impute the ranges, and pool the estimates.

Counts that are ranges are drawn from the main model's posterior, which is proper for any table.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.inference.notices import check_failed
from darkfigure.inference.result import Estimate, Notice
from darkfigure.mse.likelihood.existence import find_support
from darkfigure.mse.likelihood.fit import NO_OVERLAP, arrange, main_terms, term_columns
from darkfigure.mse.likelihood.reporting import normal_score
from darkfigure.mse.loglinear.exact import sample_exactly
from darkfigure.mse.loglinear.model import prepare
from darkfigure.mse.loglinear.posterior import Posterior
from darkfigure.mse.poisson import draw_in_intervals
from darkfigure.mse.results import Request
from darkfigure.mse.table import Table, all_patterns
from darkfigure.progress import Progress, silent

__all__ = [
    "IMPUTATIONS",
    "Frequencies",
    "Hidden",
    "about_imputing",
    "completed_frequencies",
    "imputed_cells",
    "known_frequencies",
    "pooled_figures",
    "require_both_classes",
]

IMPUTATIONS = 400
_INTERACTION_SD = 1.0
_BISECTIONS = 60
_CELLS_AT_ONCE = 1024


def imputed_cells(
    table: Table, request: Request, progress: Progress = silent
) -> tuple[Iterator[tuple[Array, Array]], bool | None]:
    """Return runs of patterns with their counts (cells, imputations), and the sampler's verdict.

    Exact counts have one column. The lists may come in another order than the table's.
    """
    if (table.lower == table.upper).all():
        return _in_runs(table.patterns, table.lower), None
    if (table.upper == np.inf).any():
        _require_determined_cells(table)
    posterior = Posterior(prepare([table], None, _INTERACTION_SD, None), request)
    sample, problem = sample_exactly(posterior, IMPUTATIONS, progress), posterior.problem
    coefficients = posterior.rng.choice(sample.coefficients, IMPUTATIONS, replace=False)
    lower, upper, patterns = problem.lower[0], problem.upper[0], all_patterns(problem.n_lists)

    def runs() -> Iterator[tuple[Array, Array]]:
        is_exact, cells = (lower == upper) & (lower > 0), np.flatnonzero(lower < upper)
        yield from _in_runs(patterns[is_exact], lower[is_exact])
        for rows in np.array_split(cells, len(cells) // _CELLS_AT_ONCE + 1):
            log_rates = problem.log_rates(coefficients[None], rows)[0]
            drawn = draw_in_intervals(posterior.rng, lower[rows], upper[rows], log_rates)
            yield patterns[rows], drawn

    return runs(), sample.checks["passed"]


def _in_runs(patterns: Array, counts: Array) -> Iterator[tuple[Array, Array]]:
    for start in range(0, len(counts), _CELLS_AT_ONCE):
        rows = slice(start, start + _CELLS_AT_ONCE)
        yield patterns[rows], counts[rows, None]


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


def about_imputing(converged: bool | None) -> list[Notice]:
    """Warn if the sampler of `imputed_cells` failed its check."""
    message = (
        "The sampler that fills in the counts known only as a range has not converged, so these "
        "figures may be wrong. Use fewer lists, or --method mh."
    )
    return [check_failed(message)] * (converged is False)


class Frequencies(NamedTuple):
    """The people (3, imputations) on one list, on two and on any, and the sampler's verdict.

    An exact table has one column, and needs no sampler.
    """

    counts: Array
    converged: bool | None = None


def known_frequencies(table: Table) -> Array:
    """Return the people (3,) known to be on one list, on two, and on any."""
    return _classes(table.patterns) @ table.lower


def completed_frequencies(
    table: Table, request: Request, progress: Progress = silent
) -> Frequencies:
    """Count the people on one list, on two and on any, in each imputation."""
    runs, converged = imputed_cells(table, request, progress)
    parts = (_classes(patterns) @ counts for patterns, counts in runs)
    return Frequencies(sum(parts, np.zeros((3, 1))), converged)


def _classes(patterns: Array) -> Array:
    sizes = patterns.sum(axis=1)
    return np.array([sizes == 1, sizes == 2, sizes > 0], dtype=float)


def require_both_classes(table: Table, subject: str = "Chao's bound") -> None:
    """Refuse a table in which nobody is known to be on exactly one list, or on exactly two."""
    once, twice, seen = known_frequencies(table)
    if once == seen:
        raise NotEstimableError(NO_OVERLAP)
    if not once or not twice:
        raise NotEstimableError(
            f"{subject} rests on the people on one list and on two, and nobody is known to be "
            f"on exactly {'two' if once else 'one'}. Use --method independence or auto."
        )


class Hidden(NamedTuple):
    """Estimates of the hidden people, and their variances (imputations, columns)."""

    people: Array
    variance: Array


def pooled_figures(found: Hidden, seen: Array, level: float) -> list[dict[str, Estimate]]:
    """Return ``hidden`` and ``total`` for each column."""
    pairs = zip(
        _pooled_estimates(found, 0.0, level), _pooled_estimates(found, seen, level), strict=True
    )
    return [{"hidden": hidden, "total": total} for hidden, total in pairs]


def _pooled_estimates(found: Hidden, seen: Array | float, level: float) -> list[Estimate]:
    """Return `seen` plus each hidden count, with the quantiles of the imputations' mixture.

    Each imputation stands for Chao's log-normal: its median is the estimate, and its log has the
    variance ``log(1 + variance / estimate**2)``.
    """
    hidden = np.maximum(found.people, 1e-300)
    log_sd = np.sqrt(np.log1p(found.variance / hidden / hidden)) + 1e-12
    totals, z = seen + found.people, normal_score(level)

    def limit(score: float) -> Array:
        own = seen + found.people * np.exp(score * log_sd)
        low, high = np.log1p(own.min(axis=0)), np.log1p(own.max(axis=0))
        if len(own) == 1:
            return own[0]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            scores = np.log(np.maximum(np.expm1(middle) - seen, 1e-300)) - np.log(hidden)
            short = ndtr(scores / log_sd).mean(axis=0) < ndtr(score)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.clip(np.expm1(high), own.min(axis=0), own.max(axis=0))

    sd = np.sqrt(found.variance.mean(axis=0) + totals.var(axis=0))
    figures = np.column_stack([limit(0), limit(-z), limit(z), sd]).tolist()
    return [Estimate(centre, low, high, sd=spread) for centre, low, high, spread in figures]
