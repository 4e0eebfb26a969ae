"""``sample-coverage``: the estimators of Chao and Tsay (1998), as Chao et al. (2001) extend them.

Of M people on K lists, let n_i be on list i, S_i on it alone, B_ij on both i and j, and Z_ij on
just those two. The coverage is the average share of a list that the others find:

    C = 1 - mean(S_i / n_i),     D = M - mean(S_i),     A_ij = S_i + S_j + 2 Z_ij,
    N = D / C + sum over pairs A_ij (N B_ij / (n_i n_j) - 1) / (K C).

``independent`` is D / C, and ``dependent`` solves for N. That is unstable where the coverage is
low, so ``one-step`` puts D / C into the right-hand side, and then the result once more. It is a
lower bound if the lists are positively related, and an upper one if negatively.

The variance is by the bootstrap, and the interval is log-normal in the hidden count. It takes 2 to
40 lists, and needs three to allow for dependence.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.inference.result import Estimate, Notice, Result
from darkfigure.mse.likelihood.fit import NO_OVERLAP, used_lists
from darkfigure.mse.likelihood.imputed import (
    Hidden,
    about_imputing,
    imputed_cells,
    known_frequencies,
    pooled_figures,
)
from darkfigure.mse.likelihood.reporting import about_limits, handling
from darkfigure.mse.poisson import draw_counts
from darkfigure.mse.results import Request, about_overlaps, make_result
from darkfigure.mse.table import Table
from darkfigure.progress import Progress

__all__ = ["estimate"]

_REPLICATES = 2000
# Chao's advice on when to solve for N.
_LEAST_COVERAGE, _MOST_RELATIVE_ERROR = 0.55, 1 / 3
_MOST_FAILED_REPLICATES = 0.025
_MEANING = {
    "independent": "It takes the lists to be independent.",
    "dependent": "It allows for the dependence between pairs of lists.",
    "one-step": (
        "It allows for part of the dependence, so it is a lower bound if the lists tend to find "
        "the same people, and an upper bound if different ones."
    ),
}


class _Totals(NamedTuple):
    """The people seen, the coverage, and each estimator's total, for several tables."""

    seen: Array
    coverage: Array
    totals: dict[str, Array]


def estimate(
    table: Table, request: Request, *, estimator: str | None, progress: Progress
) -> Result:
    """Return the named estimate, or else the one that Chao advises, and all three in details."""
    once, _, known = known_frequencies(table)
    if once == known:
        raise NotEstimableError(NO_OVERLAP)
    order = used_lists(table)
    names = [table.lists[place] for place in order]
    used = Table(names, table.patterns[:, order], table.lower, table.upper)
    runs, converged = imputed_cells(used, request, progress)
    found, resampled = _with_bootstrap(runs, len(order), np.random.default_rng([request.seed, 1]))
    figures = {
        name: each
        for name in (_MEANING if len(order) > 2 else ["independent"])
        if (each := _figures(name, found, resampled, request.level))
    }
    coverage = float(np.median(found.coverage))
    chosen = estimator or _advised(figures, coverage)
    if chosen not in figures:
        reason = "needs three lists" if len(order) == 2 else "is below the number seen, or infinite"
        others = f"--estimator {' or '.join(figures)}" if figures else "--method auto"
        raise NotEstimableError(f"The {chosen} sample-coverage estimate {reason}. Use {others}.")
    remark = f"The sample coverage is {coverage:.0%}, and this is the {chosen} estimate."
    return make_result(
        table,
        request,
        computed_by="sample-coverage",
        estimates=figures[chosen],
        checks={"passed": converged},
        warnings=[
            *about_imputing(converged),
            *_about_coverage(chosen, figures, coverage),
            *about_overlaps(table),
        ],
        settings={"estimator": chosen},
        details={
            **handling(table, "multiple_imputation", [f"{remark} {_MEANING[chosen]}"]),
            "coverage": coverage,
            "totals": {name: each["total"]._asdict() for name, each in figures.items()},
        },
    )


def _with_bootstrap(
    runs: Iterable[tuple[Array, Array]], n_lists: int, rng: np.random.Generator
) -> tuple[_Totals, _Totals]:
    """Return the figures of each imputation, and of tables that are resampled from each in turn."""
    given, resampled = np.zeros((2, 1, 1))
    for patterns, counts in runs:
        statistics = _statistics(patterns)
        rates = counts[:, np.arange(_REPLICATES) % counts.shape[1]]
        given = given + statistics @ counts
        resampled = resampled + statistics @ draw_counts(rng, np.log(np.maximum(rates, 1e-300)))
    return _totals(given, n_lists), _totals(resampled, n_lists)


def _statistics(patterns: Array) -> Array:
    """Return what each pattern adds to M, and to every n_i, S_i, B_ij and Z_ij."""
    flags, sizes = patterns.T.astype(float), patterns.sum(axis=1)
    first, second = np.triu_indices(len(flags), 1)
    both = flags[first] * flags[second]
    return np.vstack([sizes > 0, flags, flags * (sizes == 1), both, both * (sizes == 2)])


def _totals(statistics: Array, n_lists: int) -> _Totals:
    first, second = np.triu_indices(n_lists, 1)
    ends = np.cumsum([1, n_lists, n_lists, len(first)])
    (seen,), sizes, alone, both, just = np.split(statistics, ends)
    # A small list may be empty in a resampled table, which leaves it out of that table.
    present, sizes = sizes > 0, np.maximum(sizes, 1)
    weights = (alone[first] + alone[second] + 2 * just) * present[first] * present[second]
    with np.errstate(divide="ignore", invalid="ignore"):
        count = present.sum(axis=0)
        coverage = 1 - (alone / sizes).sum(axis=0) / count
        independent = (seen - alone.sum(axis=0) / count) / coverage
        weights = weights / (count * coverage)
        base = independent - weights.sum(axis=0)
        slope = (weights * both / (sizes[first] * sizes[second])).sum(axis=0)
        totals = {
            "independent": independent,
            "dependent": base / (1 - slope),
            "one-step": base + slope * (base + slope * independent),
        }
    return _Totals(seen, coverage, totals)


def _figures(
    name: str, found: _Totals, resampled: _Totals, level: float
) -> dict[str, Estimate] | None:
    """Return an estimator's hidden count and total, unless it is infinite or below zero."""
    hidden = found.totals[name] - found.seen
    is_usable = np.isfinite(hidden) & (hidden > -1e-9 * found.seen)
    if is_usable.mean() <= 0.5:
        return None
    origin = np.arange(_REPLICATES) % len(hidden)
    replicates = resampled.totals[name] - resampled.seen
    is_kept = np.isfinite(replicates) & is_usable[origin]
    errors = replicates[is_kept] - hidden[origin[is_kept]]
    people = np.maximum(hidden[is_usable, None], 0)
    estimates = Hidden(people, (errors.var() + people) * (people > 0))
    (figures,) = pooled_figures(estimates, found.seen[is_usable, None], level)
    # Past a pole the solution is negative: such a table sets no upper limit.
    is_lost = ~is_kept | (resampled.totals[name] < 0)
    if is_lost.mean() > _MOST_FAILED_REPLICATES or not people.any():
        return {key: each._replace(upper=None, sd=None) for key, each in figures.items()}
    return figures


def _is_stable(total: Estimate, coverage: float) -> bool:
    is_precise = total.sd is not None and total.sd <= _MOST_RELATIVE_ERROR * (total.estimate or 0)
    return is_precise and coverage >= _LEAST_COVERAGE


def _advised(figures: dict[str, dict[str, Estimate]], coverage: float) -> str:
    if "dependent" in figures and _is_stable(figures["dependent"]["total"], coverage):
        return "dependent"
    return "one-step" if "one-step" in figures else "independent"


def _about_coverage(
    chosen: str, figures: dict[str, dict[str, Estimate]], coverage: float
) -> list[Notice]:
    notices = about_limits(figures[chosen]["hidden"])
    if chosen != "independent" and not _is_stable(figures[chosen]["total"], coverage):
        consequence = (
            "this estimate is unstable: use --estimator one-step for a bound"
            if chosen == "dependent"
            else "this estimate is only a bound, and the truth may lie well outside the interval"
        )
        message = f"The lists overlap too little to measure their dependence, so {consequence}."
        notices.append(Notice("low_coverage", message))
    return notices
