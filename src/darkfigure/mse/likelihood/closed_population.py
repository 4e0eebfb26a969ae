"""The closed-population models M0, Mt, Mh and Mth as Poisson regressions.

With k the number of lists in a pattern x, the log rate is the intercept plus

    M0   beta k                     Mh    M0 plus the heterogeneity columns
    Mt   sum_i beta_i x_i           Mth   Mt plus the heterogeneity columns

    chao       eta_j max(k - j + 1, 0) for j = 3..K, none negative
    poisson    tau (2^k - 1)
    darroch    tau k^2 / 2
    gamma      tau (log 3.5 - log(3.5 + k))

Mh and Mth need three lists, and Mt and Mth take up to 15. Beyond that, M0 and Mh are fitted to the
people on k lists, with log C(K, k) added to the log rates, which gives exact counts the same
estimates. The models are those of Otis et al. (1978), in the log-linear form of Baillargeon and
Rivest (2007).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import binom

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.options import one_of
from darkfigure.inference.result import Result
from darkfigure.mse.likelihood.fit import (
    NO_OVERLAP,
    USE_A_PRIOR,
    arrange,
    fit_models,
    main_terms,
    maximise,
    term_columns,
    used_lists,
)
from darkfigure.mse.likelihood.reporting import (
    INTERVALS,
    LOWER_BOUND,
    fit_result,
    likelihood_populations,
)
from darkfigure.mse.results import Request
from darkfigure.mse.table import MAX_DENSE_LISTS, Table, all_patterns

__all__ = [
    "estimate_independence",
    "estimate_m0",
    "estimate_mh",
    "estimate_mt",
    "estimate_mth",
]


_SHAPES: dict[str, Callable[[Array], Array]] = {
    "poisson": lambda k: 2**k - 1,
    "darroch": lambda k: k**2 / 2,
    "gamma": lambda k: -np.log1p(k / 3.5),
}


class _Counts(NamedTuple):
    """The cells that are fitted: the number of lists in each, its bounds, and its offset."""

    sizes: Array
    lower: Array
    upper: Array
    offset: Array | float = 0.0


def _by_size(table: Table, n_lists: int) -> _Counts:
    """Add up the patterns that have as many lists."""
    sizes, each = np.arange(1.0, n_lists + 1), table.patterns.sum(axis=1) - 1
    lower, upper = (np.bincount(each, bound, n_lists) for bound in (table.lower, table.upper))
    if not lower[1:].any():
        raise NotEstimableError(NO_OVERLAP)
    return _Counts(sizes, lower, upper, np.log(binom(n_lists, sizes)))


def _estimate_closed(
    table: Table,
    request: Request,
    *,
    lists_differ: bool,
    interval: str,
    heterogeneity: str | None = None,
) -> Result:
    """Fit M0, or Mt if `lists_differ`; with `heterogeneity`, Mh or Mth."""
    settings: dict[str, object] = {"interval": one_of(interval, "interval", INTERVALS)}
    if heterogeneity is not None:
        settings["heterogeneity"] = heterogeneity
    elif lists_differ:
        settings["pairs"] = []
    n_lists, remarks, remedy = len(used_lists(table)), [], USE_A_PRIOR
    if lists_differ or n_lists <= MAX_DENSE_LISTS:
        cells = arrange(table)
        counts = _Counts(all_patterns(n_lists).sum(axis=1).astype(float), cells.lower, cells.upper)
    else:
        counts, remedy = _by_size(table, n_lists), "Use --method chao."
        remarks.append("The fit is measured on how many lists people are on, and not on which.")
        if heterogeneity == "poisson":
            # 2^k grows so fast that the empty classes of many lists would decide the fit.
            last = int(np.flatnonzero(counts.upper)[-1]) + 2
            counts = _Counts(*(np.asarray(each)[:last] for each in counts))
            remarks.append(f"It leaves out the empty classes of more than {last} lists.")
    if heterogeneity is not None:
        _require_three_lists(table, n_lists, "mt" if lists_differ else "m0")

    sizes = counts.sizes
    columns, places = np.vstack([np.ones_like(sizes), sizes]), {"intercept": 0, "beta": 1}
    if lists_differ:
        terms = main_terms(n_lists)
        columns, places = term_columns(terms, n_lists), cells.coefficient_places(terms)

    details = {}
    if heterogeneity == "chao":
        kept = _lower_bound_sizes(counts, columns)
        places |= {f"eta{size}": place for place, size in enumerate(kept, len(columns))}
        columns = np.vstack([columns, _hinges(sizes, kept)])
        details["dropped"] = [f"eta{j}" for j in range(3, n_lists + 1) if j not in kept]
        remarks.append(LOWER_BOUND)
    elif heterogeneity is not None:
        places["tau"] = len(columns)
        columns = np.vstack([columns, _SHAPES[heterogeneity](sizes)])
        remarks.append(
            f"Differences between people take the {heterogeneity} form. Other forms can fit as "
            "well and give very different totals."
        )
    fit = maximise(columns, counts.lower, counts.upper, remedy, counts.offset)
    populations = likelihood_populations(fit, interval, request.level)
    return fit_result(
        table,
        request,
        fit,
        places,
        populations,
        settings=settings,
        remarks=remarks,
        details=details,
    )


def _require_three_lists(table: Table, n_lists: int, simpler: str) -> None:
    if n_lists < 3:
        # An empty list is a fact about the data, and must not stop the other strata.
        raise (InputError if len(table.lists) < 3 else NotEstimableError)(
            "Differences between people show only in the overlap of three or more lists, and "
            f"just two lists hold anybody. Use --method {simpler} or chao."
        )


def _lower_bound_sizes(counts: _Counts, base: Array) -> list[int]:
    """Return the j of Chao's columns: while any has a negative coefficient, drop the first."""
    sizes = counts.sizes
    held = np.bincount(sizes.astype(int), counts.lower) > 0
    kept = list(range(3, len(held)))
    for _ in range(len(kept)):
        columns = np.vstack([base, _hinges(sizes, kept)])
        fits = fit_models(columns[None], counts.lower[None], counts.upper[None], counts.offset)
        # eta_j is the second difference of the log rates at j - 2, j - 1 and j lists, so where
        # the fit leaves it open, its sign follows from which of those hold anybody.
        negative = np.where(
            fits.support.determined[0, len(base) :],
            fits.peak.coefficients[0, len(base) :] < 0,
            [not held[j] or (held[j - 1] and not held[j - 2]) for j in kept],
        )
        if not negative.any():
            break
        del kept[negative.argmax()]
    return kept


def _hinges(sizes: Array, kept: list[int]) -> Array:
    return np.maximum(sizes - np.array(kept)[:, None] + 1, 0)


def estimate_independence(table: Table, request: Request, *, interval: str) -> Result:
    """Fit main effects alone (Fienberg 1972). It is Mt with another interval by default."""
    return _estimate_closed(table, request, lists_differ=True, interval=interval)


def estimate_m0(table: Table, request: Request, *, interval: str) -> Result:
    """Fit M0: one chance for every person and list."""
    return _estimate_closed(table, request, lists_differ=False, interval=interval)


def estimate_mt(table: Table, request: Request, *, interval: str) -> Result:
    """Fit Mt: a chance for each list."""
    return _estimate_closed(table, request, lists_differ=True, interval=interval)


def estimate_mh(table: Table, request: Request, *, heterogeneity: str, interval: str) -> Result:
    """Fit Mh: people differ, and the lists are alike."""
    return _estimate_closed(
        table, request, lists_differ=False, heterogeneity=heterogeneity, interval=interval
    )


def estimate_mth(table: Table, request: Request, *, heterogeneity: str, interval: str) -> Result:
    """Fit Mth: both people and lists differ."""
    return _estimate_closed(
        table, request, lists_differ=True, heterogeneity=heterogeneity, interval=interval
    )
