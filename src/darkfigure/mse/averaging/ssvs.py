"""``ssvs``: Farcomeni's stochastic search over interactions, with bounds on any cell.

The model is log-linear in the lists and the covariates, with all main effects. Each two-way term
has the unit-information prior if it is in, and that prior shrunk by `spike_sd` if it is out:

    g_t ~ Bernoulli(inclusion_prior),   theta_t | g_t ~ N(0, 1 if g_t else spike_sd^2),

in the columns that `factors` describes. It takes 2 to 12 lists, and with covariates at most 8,192
cells and 250 coefficients. The paper is Farcomeni, *Population size estimation with censoring and
external information*.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.result import Notice, Result, summarise_draws
from darkfigure.mse.averaging.factors import Crossing
from darkfigure.mse.averaging.membership import Membership, read_membership
from darkfigure.mse.averaging.reporting import about_check, describe_terms
from darkfigure.mse.averaging.search import Populations, search
from darkfigure.mse.loglinear.priors import Pairs, checked_prior
from darkfigure.mse.results import Request, about_fit, about_overlaps, make_result
from darkfigure.mse.strata import Strata
from darkfigure.mse.stratified import describe_strata
from darkfigure.mse.table import Table
from darkfigure.progress import Progress

__all__ = ["as_compared", "estimate", "estimate_jointly"]


_MAX_STRATA_WITH_DRAWS = 100
_LAWS = {"overall": "binomial", "per_cell": "binomial", "per_person": "Poisson-binomial"}

_COMPARATORS = {
    "ignore": "the censoring is ignored, and every range is replaced by its upper bound",
    "upper": "only the upper bounds are used, and every range starts at 0",
    "lower": "only the lower bounds are used, and every range is replaced by its lower bound",
}


def estimate(table: Table, request: Request, **options: Any) -> Result:
    """Search over the pairs of lists. The options are those of `estimate_jointly`."""
    return _estimate((), {(): table}, table.notes, request, **options)[0]


def estimate_jointly(strata: Strata, request: Request, **options: Any) -> Result:
    """Search over the pairs of lists and covariates, in one model of all strata.

    Parameters
    ----------
    pairs, inclusion_prior, spike_sd
        The pairs of lists that may interact, the prior probability of each term, and the ratio
        of a term's prior sd when it is out to that when it is in.
    median_model
        Whether the estimates are those of the median model, rather than the average.
    membership
        The probability that an unconfirmed person is in the population: see `read_membership`.
    comparator
        ``ignore``, ``upper`` or ``lower``: see `as_compared`.
    """
    tables = {strata.levels[label]: table for label, table in strata.items()}
    whole, parts = _estimate(strata.by, tables, strata.notes, request, **options)
    analysed = {
        values: as_compared(each, options.get("comparator")) for values, each in tables.items()
    }
    results = {}
    for label, values in strata.levels.items():
        results[label] = make_result(
            analysed[values],
            request,
            computed_by=whole.computed_by,
            estimates=summarise_draws(parts[values], request.level),
            checks={"passed": whole.checks["passed"]},
            warnings=about_check(whole.checks),
            settings=whole.settings,
            draws=parts[values] if len(strata) <= _MAX_STRATA_WITH_DRAWS else {},
            chains=whole.chains,
        )
    return replace(
        whole,
        # The predictive check of one table cannot be made from these coefficients.
        checks={name: value for name, value in whole.checks.items() if name != "fit_p_value"},
        data=describe_strata(Strata(strata.by, analysed, notes=strata.notes)),
        observed={},
        strata=results,
    )


def _estimate(
    by: Sequence[str],
    tables: Mapping[tuple[str, ...], Table],
    notes: Sequence[Notice],
    request: Request,
    *,
    pairs: Pairs,
    inclusion_prior: float,
    spike_sd: float,
    median_model: bool,
    membership: Any,
    comparator: str | None,
    draws: int,
    progress: Progress,
) -> tuple[Result, dict[tuple[str, ...], dict[str, Array]]]:
    """Return the result for all strata together, and each stratum's draws."""
    _check_choices(membership, comparator)
    had_ranges = any((table.lower < table.upper).any() for table in tables.values())
    tables = {values: as_compared(table, comparator) for values, table in tables.items()}
    pooled = _pooled(list(tables.values()), notes)
    prior = checked_prior(pooled.lists, None, None, pairs)
    crossing = Crossing(by, tables, prior.pairs)
    model = crossing.model(spike_sd, inclusion_prior)
    given = None if membership is None else read_membership(membership, crossing)
    informed = given if given and given.cells.size else None

    rng = np.random.default_rng(request.seed)
    average = median = search(model, crossing.stratum, informed, rng, draws, progress)
    included = average.draws.included
    if model.terms:
        fixed = model.fixed_at(included.mean(axis=0) > 0.5)
        wanted = draws if median_model else max(draws // 4, 400)
        median = search(fixed, crossing.stratum, informed, rng, wanted, progress)
    chosen = median if median_model else average
    checks = _checks(chosen, average, median)

    details = describe_terms(crossing.terms, [*pooled.lists, *by], included)
    details |= _both_answers(details, average, median, request.level, median_model=median_model)
    if by:
        details["covariate_inclusion"] = _covariate_inclusion(crossing, by, included)
    if had_ranges:
        details["interval_cells"], remark = _interval_handling(crossing, informed, comparator)
        details["remarks"].append(remark)

    warnings = about_check(checks)
    if comparator and had_ranges:
        warnings.append(_about_comparator(comparator))
    if given and not informed:
        message = "No count is a bounded range, so --membership has nothing to apply to."
        warnings.append(Notice("option_ignored", message))
    warnings += [
        *_about_absent(crossing),
        *about_overlaps(pooled, prior),
        *about_fit(chosen.fit_p_value),
    ]
    named = chosen.summed() | crossing.named_coefficients(chosen.draws.coefficients)
    result = make_result(
        pooled,
        request,
        computed_by="ssvs",
        estimates=summarise_draws(named, request.level),
        checks=checks,
        warnings=warnings,
        settings={
            "pairs": [list(pair) for pair in prior.pairs],
            "inclusion_prior": model.inclusion_prior,
            "spike_sd": spike_sd,
            "median_model": bool(median_model),
            "membership": given.source if given else None,
            "comparator": comparator,
            "draws": draws,
        },
        details=details,
        draws=named,
        chains=chosen.draws.chains,
    )
    parts = zip(crossing.strata, chosen.hidden, chosen.total, strict=True)
    return result, {values: {"hidden": hidden, "total": total} for values, hidden, total in parts}


def _check_choices(membership: Any, comparator: str | None) -> None:
    if comparator is not None and membership is not None:
        raise InputError(
            "--membership needs both bounds of each range, and --comparator discards one. "
            "Give only one of the two options."
        )


def _pooled(tables: Sequence[Table], notes: Sequence[Notice]) -> Table:
    cells = zip(*((table.patterns, table.lower, table.upper) for table in tables), strict=True)
    return Table(tables[0].lists, *map(np.concatenate, cells), notes=notes)


def _checks(chosen: Populations, average: Populations, median: Populations) -> dict[str, Any]:
    """Return the figures of the run that is reported, or of the other if only that one failed."""
    failed = [run for run in (chosen, average, median) if not run.draws.checks["passed"]]
    return (failed[0] if failed else chosen).draws.checks | {
        "inclusion_error": average.draws.checks["inclusion_error"],
        "fit_p_value": chosen.fit_p_value,
    }


def _both_answers(
    details: Mapping[str, Any],
    average: Populations,
    median: Populations,
    level: float,
    *,
    median_model: bool,
) -> dict[str, Any]:
    """Give the model average and the median model side by side."""
    of_average, of_median = (
        {name: each._asdict() for name, each in summarise_draws(run.summed(), level).items()}
        for run in (average, median)
    )
    other = (of_average if median_model else of_median)["total"]
    total = "{estimate:,.0f} ({lower:,.0f} to {upper:,.0f})".format(**other)
    remark = (
        f"The figures above average over all models. That model alone gives a total of {total}."
    )
    if median_model:
        remark = f"The figures above are that model's. The average of all gives a total of {total}."
    return {
        "model_average": of_average,
        "median_model": details["median_model"] | of_median,
        "remarks": details["remarks"] + [remark] * (median is not average),
    }


def _covariate_inclusion(
    crossing: Crossing, by: Sequence[str], included: Array
) -> dict[str, float]:
    """Return the probability that each covariate is related to at least one list."""
    chances = {}
    for name in by:
        terms = [first in crossing.lists and second == name for first, second in crossing.terms]
        chances[name] = float(included[:, np.array(terms, dtype=bool)].any(axis=1).mean())
    return chances


def _interval_handling(
    crossing: Crossing, informed: Membership | None, comparator: str | None
) -> tuple[str, str]:
    if comparator:
        return f"comparator_{comparator}", f"For comparison, {_COMPARATORS[comparator]}."
    if not informed:
        return "censored_likelihood", "Each range enters the likelihood as a range."
    ranges, used = int((crossing.lower < crossing.upper).sum()), len(informed.cells)
    remark = (
        f"In {used:,} of the {ranges:,} ranges the count is drawn from --membership alone "
        f"({_LAWS[informed.kind]}), whose probabilities are taken to be right."
    )
    rest = " The others enter the likelihood as ranges." if used < ranges else ""
    return f"membership_{informed.kind}", remark + rest


def _about_absent(crossing: Crossing) -> list[Notice]:
    if not (absent := crossing.absent_strata):
        return []
    message = (
        f"The data have no rows for {absent:,} of the {absent + len(crossing.strata):,} "
        "combinations of the covariates. Those are taken not to exist, and nobody in them is "
        "counted. If they do exist, add a row with the count 0 for each."
    )
    return [Notice("strata_absent", message)]


def as_compared(table: Table, comparator: str | None) -> Table:
    """Return the table that a comparator analyses. None leaves it as it is."""
    if comparator is None:
        return table
    lower, upper = table.lower, table.upper
    if comparator == "ignore" and np.isinf(upper).any():
        raise NotEstimableError(
            "--comparator ignore takes each upper bound as the count, but a cell has no upper "
            "bound. Give it one, or leave out --comparator."
        )
    bounds = {
        "ignore": (upper, upper),
        "upper": (np.where(lower < upper, 0, lower), upper),
        "lower": (lower, lower),
    }
    return Table(table.lists, table.patterns, *bounds[comparator], notes=table.notes)


def _about_comparator(comparator: str) -> Notice:
    """Warn that the result does not use all that is known."""
    message = f"This estimate is meant for comparison: {_COMPARATORS[comparator]}."
    return Notice("bounds_discarded", message)
