"""The closed-population models M0, Mt, Mh and Mth as Poisson regressions.

With k the number of lists in a pattern x, the log rate is the intercept plus

    M0   beta k                     Mh    M0 plus the heterogeneity columns
    Mt   sum_i beta_i x_i           Mth   Mt plus the heterogeneity columns

    chao       eta_j max(k - j + 1, 0) for j = 3..K, none negative
    poisson    tau (2^k - 1)
    darroch    tau k^2 / 2
    gamma      tau (log 3.5 - log(3.5 + k))

All take up to 15 lists, and Mh and Mth need three. The models are those of Otis et al. (1978), in
the log-linear form of Baillargeon and Rivest (2007).
"""

from collections.abc import Callable

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.options import one_of
from darkfigure.inference.result import Result
from darkfigure.mse.likelihood.fit import (
    Cells,
    arrange,
    fit_models,
    main_terms,
    maximise,
    term_columns,
)
from darkfigure.mse.likelihood.reporting import (
    INTERVALS,
    LOWER_BOUND,
    fit_result,
    likelihood_populations,
)
from darkfigure.mse.results import Request
from darkfigure.mse.table import Table, all_patterns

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
    cells = arrange(table)
    if heterogeneity is not None:
        _require_three_lists(cells, "mt" if lists_differ else "m0")

    sizes = all_patterns(cells.n_lists).sum(axis=1).astype(float)
    columns, places = np.vstack([np.ones_like(sizes), sizes]), {"intercept": 0, "beta": 1}
    if lists_differ:
        terms = main_terms(cells.n_lists)
        columns, places = term_columns(terms, cells.n_lists), cells.coefficient_places(terms)

    remarks, details = [], {}
    if heterogeneity == "chao":
        kept = _lower_bound_sizes(cells, columns, sizes)
        places |= {f"eta{size}": place for place, size in enumerate(kept, len(columns))}
        columns = np.vstack([columns, _hinges(sizes, kept)])
        details["dropped"] = [f"eta{j}" for j in range(3, cells.n_lists + 1) if j not in kept]
        remarks.append(LOWER_BOUND)
    elif heterogeneity is not None:
        places["tau"] = len(columns)
        columns = np.vstack([columns, _SHAPES[heterogeneity](sizes)])
        remarks.append(
            f"Differences between people take the {heterogeneity} form. Other forms can fit as "
            "well and give very different totals."
        )
    fit = maximise(columns, cells.lower, cells.upper)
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


def _require_three_lists(cells: Cells, simpler: str) -> None:
    if cells.n_lists < 3:
        # An empty list is a fact about the data, and must not stop the other strata.
        raise (InputError if len(cells.table.lists) < 3 else NotEstimableError)(
            "Differences between people show only in the overlap of three or more lists, and "
            f"just two lists hold anybody. Use --method {simpler} or chao."
        )


def _lower_bound_sizes(cells: Cells, base: Array, sizes: Array) -> list[int]:
    """Return the j of Chao's columns: while any has a negative coefficient, drop the first."""
    held = np.bincount(sizes.astype(int), cells.lower) > 0
    kept = list(range(3, cells.n_lists + 1))
    for _ in range(len(kept)):
        columns = np.vstack([base, _hinges(sizes, kept)])
        fits = fit_models(columns[None], cells.lower[None], cells.upper[None])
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
