"""``stepwise``: SparseMSE's selection of pairs, with a BCa bootstrap that repeats it.

From independence, pairs enter the log-linear model one at a time while their p-value is below
`threshold`. `pair_selection` has the formulas. It takes 2 to 15 lists, of which some pairs may
never overlap. The paper is Chan, Silverman and Vincent (2020).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from darkfigure.errors import NotEstimableError, OptionError
from darkfigure.inference.notices import check_failed
from darkfigure.inference.options import one_of
from darkfigure.inference.result import Estimate, Failure, Notice, Result
from darkfigure.mse.likelihood.fit import (
    USE_A_PRIOR,
    Cells,
    Fit,
    arrange,
    main_terms,
    terms_of_size,
)
from darkfigure.mse.likelihood.pair_selection import (
    CHECKS,
    BcaInterval,
    Bootstrap,
    Selection,
    fit_pairs,
    run_bootstrap,
    select_pairs,
    tables_at_once,
)
from darkfigure.mse.likelihood.reporting import (
    INTERVALS,
    Populations,
    fit_result,
    likelihood_populations,
    normal_score,
)
from darkfigure.mse.results import Request
from darkfigure.mse.table import Table
from darkfigure.parallel.workers import Workers
from darkfigure.progress import Progress

__all__ = ["estimate", "replicates"]

_REPLICATES = 1000
# The replicates that are left out may all belong in one tail, which holds only a few percent.
_MAX_SHARE_LEFT_OUT = 0.01
_FAILURES = {
    "no_overlap": "{:,} had no overlap and count as infinite",
    "nobody_hidden": "{:,} had everybody on one list and count as nobody hidden",
    "left_out": "{:,} had no single best fit and are left out",
}


class _Options(NamedTuple):
    threshold: float
    bootstrap: int
    interval: str


class _Chosen(NamedTuple):
    """One table, its row of the selection, and the fit of the selected model."""

    cells: Cells
    selection: Selection
    fit: Fit


def estimate(
    tables: Sequence[Table],
    requests: Sequence[Request],
    *,
    threshold: float,
    bootstrap: int | None,
    interval: str | None,
    workers: Workers,
    progress: Progress,
) -> list[Result | Failure]:
    """Select the pairs of many tables together."""
    checked = _checked(threshold, bootstrap, interval)
    outcomes: dict[int, Result | Failure] = {}
    groups: dict[int, dict[int, Cells]] = {}
    for index, table in enumerate(tables):
        try:
            cells = arrange(table)
            groups.setdefault(cells.n_lists, {})[index] = cells
        except NotEstimableError as error:
            outcomes[index] = Failure(str(error))
    for n_lists, group in groups.items():
        indices, step = list(group), tables_at_once(n_lists)
        for part in (indices[start : start + step] for start in range(0, len(indices), step)):
            found = _choose([group[index] for index in part], checked.threshold)
            for index, chosen in zip(part, found, strict=True):
                try:
                    outcomes[index] = (
                        chosen
                        if isinstance(chosen, Failure)
                        else _result(chosen, requests[index], checked, workers, progress)
                    )
                except NotEstimableError as error:
                    outcomes[index] = Failure(str(error))
    return [outcomes[index] for index in range(len(tables))]


def replicates(**options: Any) -> int:
    """Return the size of the bootstrap that these options ask for."""
    return _checked(**options).bootstrap


def _checked(threshold: float, bootstrap: int | None, interval: str | None) -> _Options:
    if bootstrap is None:
        bootstrap = _REPLICATES if interval in (None, "bca") else 0
    if interval is None:
        interval = "bca" if bootstrap else "wald"
    if (one_of(interval, "interval", ["bca", *INTERVALS]) == "bca") != (bootstrap > 0):
        raise OptionError(
            f"--interval {interval} does not go with --bootstrap {bootstrap}: the bootstrap gives "
            "the bca interval, and only that. Leave out one of the two."
        )
    return _Options(threshold, bootstrap, interval)


def _choose(tables: Sequence[Cells], threshold: float) -> list[_Chosen | Failure]:
    """Run the selection, and refit the models that it ends with, those of one size together."""
    lower = np.array([cells.lower for cells in tables])
    upper = np.array([cells.upper for cells in tables])
    selection = select_pairs(lower, upper, threshold)
    sizes = np.count_nonzero(selection.added, axis=1)
    outcomes: dict[int, _Chosen | Failure] = {}
    for size in np.unique(sizes).tolist():
        rows = np.flatnonzero(sizes == size)
        fits = fit_pairs(lower[rows], upper[rows], selection.added[rows, :size])
        usable = fits.usable
        for place, (row, fit) in enumerate(zip(rows.tolist(), fits.each(), strict=True)):
            outcomes[row] = (
                _Chosen(tables[row], Selection(*(array[row] for array in selection)), fit)
                if usable[place]
                else Failure(fits.refusal(place, USE_A_PRIOR))
            )
    return [outcomes[row] for row in range(len(tables))]


def _result(
    chosen: _Chosen, request: Request, options: _Options, workers: Workers, progress: Progress
) -> Result:
    cells, selection, fit = chosen
    added = selection.added[selection.added > 0].tolist()
    failed = dict(zip(terms_of_size(cells.n_lists, 2), selection.failed.tolist(), strict=True))
    blocked = cells.in_given_order([term for term, check in failed.items() if check >= 0])
    spelled = ", ".join(":".join(cells.names(term)) for term in added)
    remark = f"Pairs added at p < {options.threshold:g}, in order: {spelled or 'none'}."

    if options.bootstrap:
        rng, z = np.random.default_rng(request.seed), normal_score(request.level)
        bootstrap = run_bootstrap(
            fit, options.threshold, options.bootstrap, z, rng, workers, progress
        )
        populations = _bootstrapped(fit, bootstrap, options.bootstrap)
        if (fit.lower < fit.upper).any():
            populations = _widened(
                populations, likelihood_populations(fit, "profile", request.level)
            )
        warnings = _about_bootstrap(bootstrap, options.bootstrap, request.level)
    else:
        populations = likelihood_populations(fit, options.interval, request.level)
        message = (
            "The intervals take the selected pairs as given, so they are too narrow. With "
            "--bootstrap 1000 they allow for the selection."
        )
        warnings = [Notice("selection_ignored", message)] if options.threshold else []
    if blocked:
        message = (
            "These pairs are significant, but with them the likelihood has no single finite "
            f"maximum: {', '.join(':'.join(cells.names(term)) for term in blocked)}. The model "
            "leaves them out, so the truth may lie outside the interval."
        )
        warnings.append(Notice("pair_blocked", message))
    return fit_result(
        cells.table,
        request,
        fit,
        cells.coefficient_places(main_terms(cells.n_lists) + added),
        populations,
        settings={
            **options._asdict(),
            "pairs": [cells.names(term) for term in cells.in_given_order(added)],
        },
        remarks=[remark],
        details={
            "steps": [
                {"pair": cells.names(term), "p_value": p_value}
                for term, p_value in zip(added, selection.p_values.tolist(), strict=False)
            ],
            "blocked": [
                {"pair": cells.names(term), "check": CHECKS[failed[term]]} for term in blocked
            ],
        },
        warnings=warnings,
    )


def _bootstrapped(fit: Fit, bootstrap: Bootstrap, size: int) -> Populations:
    def with_limits(centre: float, interval: BcaInterval | None, floor: float) -> Estimate:
        if interval is None:
            return Estimate(None if np.isnan(centre) else centre)
        # Replicates with interval cells can know of fewer people than the table does.
        lower, upper = (None if end is None else max(end, floor) for end in interval[:2])
        return Estimate(centre, lower, upper)

    shown, failed = bootstrap.total or bootstrap.hidden, sum(bootstrap.failed.values())
    return Populations(
        with_limits(fit.hidden, bootstrap.hidden, 0.0),
        with_limits(
            fit.hidden + float(fit.expected.sum()), bootstrap.total, float(fit.lower.sum())
        ),
        f"Those are BCa intervals from {size:,} bootstrap replicates, each with its own selection "
        f"of pairs. {f'{failed:,}' if failed else 'None'} of them failed.",
        {
            "acceleration": shown and shown.acceleration,
            "z0": shown and shown.z0,
            "adjusted_levels": shown and shown.levels,
            "replicates": size,
            "replicates_failed": failed,
            "failures": bootstrap.failed,
        },
    )


def _widened(bca: Populations, profile: Populations) -> Populations:
    """Make each interval hold the profile interval too.

    Replicates that fall in a cell's own range repeat the estimate, so the bootstrap alone misses
    the doubt about where in that range the count lies.
    """

    def either(own: Estimate, other: Estimate) -> Estimate:
        lower = None if own.lower is None or other.lower is None else min(own.lower, other.lower)
        upper = None if own.upper is None or other.upper is None else max(own.upper, other.upper)
        return own._replace(lower=lower, upper=upper)

    hidden, total, remark, *rest = bca
    remark += " Some counts are ranges, so they are widened to hold the profile intervals."
    return Populations(either(hidden, profile[0]), either(total, profile[1]), remark, *rest)


def _about_bootstrap(bootstrap: Bootstrap, size: int, level: float) -> list[Notice]:
    notices, failed = [], bootstrap.failed
    if size * (1 - level) < 1 - 1e-9:
        message = f"--bootstrap {size} is too few replicates for this interval. Use 1000."
        notices.append(check_failed(message))
    elif failed["left_out"] > _MAX_SHARE_LEFT_OUT * size:
        message = (
            f"{failed['left_out']:,} of the {size:,} bootstrap replicates gave no estimate, so "
            f"the interval rests on an unrepresentative rest. {USE_A_PRIOR}"
        )
        notices.append(check_failed(message))
    if reasons := [_FAILURES[kind].format(count) for kind, count in failed.items() if count]:
        message = f"Of the {size:,} bootstrap replicates, {'; '.join(reasons)}."
        notices.append(Notice("replicates_failed", message))
    if shown := bootstrap.total or bootstrap.hidden:
        tails = {"lower": shown.levels[0], "upper": 1 - shown.levels[1]}
        for side, tail in tails.items():
            if tail * (size - failed["left_out"]) < 1 and getattr(shown, side) is not None:
                message = (
                    f"The {side} limit is the most extreme of the replicates, so it changes with "
                    "the seed and moves outwards as --bootstrap grows. Use more replicates."
                )
                notices.append(Notice("bootstrap_tail", message))
    return notices
