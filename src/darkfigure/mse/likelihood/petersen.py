"""``petersen``: the two-list estimator, with Chapman's correction.

With a and b people on one list only, and m on both,

    hidden = a b / (m + 1),
    variance = (a + m + 1) (b + m + 1) a b / ((m + 1)^2 (m + 2)).

The interval is the multinomial profile of the independence model, which holds for small counts
and never starts below the number seen. Interval cells enter the formulas by their means under the
censored likelihood.

It takes exactly two lists that hold anybody, with somebody on both. See Seber (1982).
"""

import numpy as np

from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.result import Estimate, Result
from darkfigure.mse.likelihood.fit import (
    NO_OVERLAP,
    Cells,
    arrange,
    main_terms,
    maximise,
    term_columns,
    used_lists,
)
from darkfigure.mse.likelihood.profiles import multinomial_profile
from darkfigure.mse.likelihood.reporting import (
    INTERVALS,
    about_limits,
    handling,
    likelihood_populations,
    normal_score,
)
from darkfigure.mse.results import Request, about_overlaps, make_result
from darkfigure.mse.table import Table

__all__ = ["estimate"]

_COLUMNS = term_columns(main_terms(2), 2)


def estimate(table: Table, request: Request) -> Result:
    """Return Chapman's estimate."""
    if len(used := used_lists(table)) > 2:
        first, second = (table.lists[place] for place in used[:2])
        raise InputError(
            f"The method petersen takes two lists, and the table has {len(table.lists)}. Choose "
            f"two, as with --lists {first},{second}, or use --method independence, which makes "
            "the same assumption of any number of lists."
        )
    cells = arrange(table)
    if not cells.lower[2]:
        raise NotEstimableError(NO_OVERLAP)
    is_exact = (cells.lower == cells.upper).all()
    hidden, total = (_from_counts if is_exact else _from_intervals)(cells, request.level)
    return make_result(
        table,
        request,
        computed_by="petersen",
        estimates={"hidden": hidden, "total": total},
        checks={"passed": None},
        warnings=[*about_limits(hidden), *about_overlaps(table)],
        settings={"pairs": []},
        details=handling(table, "censored_likelihood", [INTERVALS["multinomial"]]),
    )


def _chapman(first: float, second: float, both: float) -> float:
    return first * second / (both + 1)


def _from_counts(cells: Cells, level: float) -> tuple[Estimate, Estimate]:
    """Needs no Poisson fit, which does not exist if one list holds everybody."""
    first, second, both = counts = cells.lower.tolist()
    hidden, seen = _chapman(*counts), sum(counts)
    sd = float(np.sqrt(hidden * (first + both + 1) * (second + both + 1) / (both + 1) / (both + 2)))
    _, (low, high) = multinomial_profile(
        _COLUMNS,
        cells.lower,
        cells.upper,
        normal_score(level),
        guess=first * second / both,
        log_sd=float(np.sqrt((1 / (cells.lower + 1)).sum())),
    )
    figures = [hidden, *(None if end is None else float(np.exp(end)) for end in (low, high))]
    figures[1] = figures[1] or 0.0
    totals = [None if figure is None else seen + figure for figure in figures]
    return Estimate(*figures)._replace(sd=sd), Estimate(*totals)._replace(sd=sd)


def _from_intervals(cells: Cells, level: float) -> tuple[Estimate, Estimate]:
    fit = maximise(_COLUMNS, cells.lower, cells.upper)
    populations, counts = likelihood_populations(fit, "multinomial", level), fit.expected.tolist()
    hidden = _chapman(*counts)
    return (
        populations.hidden._replace(estimate=hidden, sd=None),
        populations.total._replace(estimate=hidden + sum(counts), sd=None),
    )
