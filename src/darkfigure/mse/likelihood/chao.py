"""``chao``: Chao's lower bound from the people on one list and on two, with or without covariates.

Among the m people of a stratum who are on one or two of K lists, let o be the odds of being on
two. Its log is linear in the covariates, by logistic regression. Then

    hidden = (K - 1) / (2 K) * m / (o (1 + o)),

which for one stratum, with f1 people on one list and f2 on two, is (K - 1) / K * f1^2 / (2 f2).
The variance adds the hidden count's own, that of m, and that of the coefficients:

    variance = sum hidden + sum hidden^2 / m + gradient' covariance gradient.

Where those counts are known only as ranges, they are imputed from the main model's posterior, and
the bounds of the imputed tables are pooled. It takes two or more lists. See Chao et al. (2001).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.notices import check_failed
from darkfigure.inference.result import Estimate, Failure, Notice, Result
from darkfigure.mse.likelihood.existence import find_support
from darkfigure.mse.likelihood.fit import (
    NO_OVERLAP,
    arrange,
    main_terms,
    models_at_once,
    term_columns,
    used_lists,
)
from darkfigure.mse.likelihood.reporting import LOWER_BOUND, handling, normal_score
from darkfigure.mse.likelihood.solver import climb, covariance_factor, predict
from darkfigure.mse.loglinear.exact import sample_exactly
from darkfigure.mse.loglinear.model import prepare
from darkfigure.mse.loglinear.posterior import Posterior
from darkfigure.mse.poisson import draw_in_intervals
from darkfigure.mse.reading import CAUTION_CODES
from darkfigure.mse.results import Request, about_overlaps, make_result
from darkfigure.mse.strata import Strata
from darkfigure.mse.stratified import about_failures, describe_strata, pooled_table, seed_of
from darkfigure.mse.table import Table, all_patterns
from darkfigure.progress import Progress, silent

__all__ = ["estimate", "estimate_jointly"]


_BISECTIONS = 60

_IMPUTATIONS = 400

_INTERACTION_SD = 1.0

_MAX_COEFFICIENTS = 300
_NOT_CONVERGED = check_failed(
    "The sampler that fills in the counts known only as a range has not converged, so these "
    "figures may be wrong. Use fewer lists, or --method mh.",
)


class Regression(NamedTuple):
    """The columns (p, strata) that are needed, and what the data allow in each stratum.

    Attributes
    ----------
    estimable : (strata,)
        Whether its odds are finite and determined.
    all_twice : (strata,)
        Whether they are infinite, which makes its bound zero.
    """

    columns: Array
    estimable: Array
    all_twice: Array


class Bounds(NamedTuple):
    """The bound and its variance (imputations, strata + 1). The last column is the sum."""

    hidden: Array
    variance: Array


def _plan_regression(columns: Array, once: Array, twice: Array) -> Regression:
    """Find the strata that are separated, given the people known to be on one list and on two."""
    # A stratum with nobody on two lists pulls its predictor down as an empty cell does, and one
    # with nobody on one list pulls it up as a cell with no upper bound does.
    upper = np.where(once > 0, twice, np.inf)
    support = find_support(columns[None], twice[None], upper[None]).take(0)
    estimable = support.determines(columns) & ~support.vanishing
    return Regression(columns[support.needed], estimable, ~estimable & (twice > 0))


def _fit_bounds(columns: Array, once: Array, twice: Array, n_lists: int) -> Bounds:
    """Return the bounds of strata that are all estimable, from counts (imputations, strata)."""
    step = models_at_once(*columns.shape)
    parts = [
        _fit_some_bounds(columns, once[start : start + step], twice[start : start + step], n_lists)
        for start in range(0, len(once), step)
    ]
    return Bounds(*map(np.concatenate, zip(*parts, strict=True)))


def _fit_some_bounds(columns: Array, once: Array, twice: Array, n_lists: int) -> Bounds:
    def likelihood(rows: Array, log_odds: Array) -> tuple[Array, Array, Array]:
        f1, f2, two, one = once[rows], twice[rows], expit(log_odds), expit(-log_odds)
        height = -f1 * np.logaddexp(0, log_odds) - f2 * np.logaddexp(0, -log_odds)
        return height, f2 * one - f1 * two, (f1 + f2) * one * two

    columns = np.broadcast_to(columns, (len(once), *columns.shape))
    peak = climb(columns, likelihood, np.zeros(columns.shape[:2]))
    if not peak.converged.all():
        raise NotEstimableError("The regression of Chao's bound did not converge. Merge strata.")
    log_odds = predict(columns, peak.coefficients)
    each = (n_lists - 1) / (2 * n_lists) * np.exp(-log_odds) * expit(-log_odds)
    hidden = (once + twice) * each
    own = hidden * (1 + each)
    factor = covariance_factor(columns, peak.precision)
    gradient = factor.transpose(0, 2, 1) @ columns * (hidden * (1 + expit(log_odds)))[:, None]

    def with_sum(values: Array) -> Array:
        return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)

    return Bounds(with_sum(hidden), with_sum(own) + (with_sum(gradient) ** 2).sum(axis=1))


def _pooled_estimates(bounds: Bounds, seen: Array | float, level: float) -> list[Estimate]:
    """Return `seen` plus each bound, with the quantiles of the imputations' mixture.

    Each imputation stands for Chao's log-normal: its median is the bound, and its log has the
    variance ``log(1 + variance / bound**2)``.
    """
    hidden = np.maximum(bounds.hidden, 1e-300)
    log_sd = np.sqrt(np.log1p(bounds.variance / hidden / hidden)) + 1e-12
    totals, z = seen + bounds.hidden, normal_score(level)

    def limit(score: float) -> Array:
        own = seen + bounds.hidden * np.exp(score * log_sd)
        low, high = np.log1p(own.min(axis=0)), np.log1p(own.max(axis=0))
        if len(own) == 1:
            return own[0]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            scores = np.log(np.maximum(np.expm1(middle) - seen, 1e-300)) - np.log(hidden)
            short = ndtr(scores / log_sd).mean(axis=0) < ndtr(score)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.clip(np.expm1(high), own.min(axis=0), own.max(axis=0))

    sd = np.sqrt(bounds.variance.mean(axis=0) + totals.var(axis=0))
    figures = np.column_stack([limit(0), limit(-z), limit(z), sd]).tolist()
    return [Estimate(centre, low, high, sd=spread) for centre, low, high, spread in figures]


class Frequencies(NamedTuple):
    """The people (3, imputations) on one list, on two and on any, and the sampler's verdict.

    An exact table has one column, and needs no sampler.
    """

    counts: Array
    converged: bool | None = None


def _known_frequencies(table: Table) -> Array:
    """Return the people (3,) known to be on one list, on two, and on any."""
    return _classes(table.patterns) @ table.lower


def _completed_frequencies(
    table: Table, request: Request, progress: Progress = silent
) -> Frequencies:
    """Draw the interval cells from the main model's posterior, which is proper for any table."""
    if (table.lower == table.upper).all():
        return Frequencies(_known_frequencies(table)[:, None])

    if (table.upper == np.inf).any():
        _require_determined_cells(table)
    posterior = Posterior(prepare([table], None, _INTERACTION_SD, None), request)
    sample, problem = sample_exactly(posterior, _IMPUTATIONS, progress), posterior.problem
    coefficients = posterior.rng.choice(sample.coefficients, _IMPUTATIONS, replace=False)
    lower, upper = problem.lower[0], problem.upper[0]
    classes, cells = _classes(all_patterns(problem.n_lists)), np.flatnonzero(lower < upper)
    counts = np.repeat((classes @ lower)[:, None], _IMPUTATIONS, axis=1)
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


def estimate(table: Table, request: Request, *, progress: Progress) -> Result:
    """Return the bound for one table."""
    _require_both_classes(table)
    frequencies = _completed_frequencies(table, request, progress)
    once, twice, seen = frequencies.counts[:, :, None]
    bounds = _fit_bounds(np.ones((1, 1)), once, twice, len(used_lists(table)))
    figures = _figures(bounds, seen, request.level)[0]
    return _result(table, request, figures, frequencies, about_overlaps(table))


def estimate_jointly(strata: Strata, request: Request, *, progress: Progress) -> Result:
    """Regress the odds of being on two lists on the covariates' main effects."""
    pooled = pooled_table(strata)
    _require_both_classes(pooled)
    # A fixed order keeps that of the file's rows from changing any digit.
    labels = sorted(strata)
    known = np.array([_known_frequencies(strata[label]) for label in labels])
    regression = _plan_regression(_covariate_columns(strata, labels), known[:, 0], known[:, 1])

    outcomes: dict[str, Result | Failure] = {}
    completed: dict[int, Frequencies] = {}
    for place, label in enumerate(labels):
        progress("Counting strata", place, len(labels))
        table = strata[label]
        try:
            if not (regression.estimable | regression.all_twice)[place] and table.upper.any():
                raise NotEstimableError(
                    "Nobody with these covariates is known to be on exactly two lists, so the "
                    "bound is infinite or undetermined. Merge this level with another."
                )
            completed[place] = _completed_frequencies(
                table, request._replace(seed=seed_of(label, request.seed))
            )
        except NotEstimableError as error:
            outcomes[label] = Failure(str(error))

    places = np.array(list(completed), dtype=int)
    fitted = regression.estimable[places]
    # A stratum that could not be completed may have been what kept the odds finite.
    columns = regression.columns[:, places[fitted]]
    remaining = known[places[fitted], :2].T
    if not fitted.any() or not _plan_regression(columns, *remaining).estimable.all():
        raise NotEstimableError(
            "The covariates leave too few people on one list and on two for Chao's bound. Use "
            "fewer covariates, merge their levels, or give unbounded cells an upper bound."
        )
    counts = np.broadcast_arrays(*(each.counts for each in completed.values()))
    once, twice, seen = np.stack(counts, axis=-1)
    found = _fit_bounds(columns, once[:, fitted], twice[:, fitted], len(used_lists(pooled)))
    bounds = Bounds(*np.zeros((2, len(seen), len(places) + 1)))
    for everywhere, values in zip(bounds, found, strict=True):
        everywhere[:, np.append(fitted, True)] = values
    seen = np.column_stack([seen, seen.sum(axis=1)])
    *parts, figures = _figures(bounds, seen, request.level)

    for (place, frequencies), part in zip(completed.items(), parts, strict=True):
        outcomes[labels[place]] = _stratum(strata[labels[place]], request, part, frequencies)
    return _combined(strata, request, figures, {label: outcomes[label] for label in strata})


def _require_both_classes(table: Table) -> None:
    once, twice, seen = _known_frequencies(table)
    if once == seen:
        raise NotEstimableError(NO_OVERLAP)
    if not once or not twice:
        raise NotEstimableError(
            "Chao's bound rests on the people on one list and on two, and nobody is known to be "
            f"on exactly {'two' if once else 'one'}. Use --method independence or auto."
        )


def _covariate_columns(strata: Strata, labels: Sequence[str]) -> Array:
    """Return the intercept, and an indicator of each level of each covariate but its first."""
    values = np.array([strata.levels[label] for label in labels], dtype=object)
    codes = [np.unique(column, return_inverse=True)[1] for column in values.T]
    if (size := 1 + sum(int(code.max()) for code in codes)) > _MAX_COEFFICIENTS:
        raise InputError(
            f"The covariates {', '.join(strata.by)} need {size:,} coefficients, one for each "
            f"level, and chao takes at most {_MAX_COEFFICIENTS}. Group their values."
        )
    indicators = [code == np.arange(1, code.max() + 1)[:, None] for code in codes]
    return np.vstack([np.ones(len(labels)), *indicators])


def _figures(bounds: Bounds, seen: Array, level: float) -> list[dict[str, Estimate]]:
    pairs = zip(
        _pooled_estimates(bounds, 0.0, level), _pooled_estimates(bounds, seen, level), strict=True
    )
    return [{"hidden": hidden, "total": total} for hidden, total in pairs]


def _result(
    table: Table,
    request: Request,
    figures: Mapping[str, Estimate],
    frequencies: Frequencies,
    warnings: Sequence[Notice],
    *,
    is_stratum: bool = False,
) -> Result:
    once, twice, _ = frequencies.counts.mean(axis=1).tolist()
    return make_result(
        table,
        request,
        computed_by="chao",
        estimates=figures,
        checks={"passed": frequencies.converged},
        warnings=[*[_NOT_CONVERGED] * (frequencies.converged is False), *warnings],
        details={
            **handling(table, "multiple_imputation", [LOWER_BOUND], is_stratum=is_stratum),
            "on_one_list": once,
            "on_two_lists": twice,
        },
    )


def _stratum(
    table: Table, request: Request, figures: Mapping[str, Estimate], frequencies: Frequencies
) -> Result:
    warnings = []
    if not figures["hidden"].estimate:
        figures = {name: value._replace(upper=None, sd=None) for name, value in figures.items()}
        message = (
            "Nobody here is known to be on exactly one list, so the bound is zero and says "
            "nothing about how many are hidden."
        )
        warnings.append(Notice("bound_is_zero", message))
    return _result(table, request, figures, frequencies, warnings, is_stratum=True)


def _combined(
    strata: Strata,
    request: Request,
    figures: Mapping[str, Estimate],
    outcomes: Mapping[str, Result | Failure],
) -> Result:
    pooled = pooled_table(strata)
    results = {label: each for label, each in outcomes.items() if isinstance(each, Result)}
    failed = [label for label in outcomes if label not in results]
    verdicts = {result.checks["passed"] for result in results.values()}
    model = (
        f"The odds of being on two lists depend on {', '.join(strata.by)}, with no interactions."
    )
    return Result(
        **request._asdict(),
        computed_by="chao",
        estimates=figures,
        checks={
            "passed": not failed and False not in verdicts,
            "strata_estimated": len(results),
            "strata_failed": len(failed),
        },
        warnings=(
            *[_NOT_CONVERGED] * (False in verdicts),
            *about_failures(failed, strata),
            *about_overlaps(pooled),
            *(note for note in strata.notes if note.code in CAUTION_CODES),
        ),
        data=describe_strata(strata),
        settings={"covariates": list(strata.by)},
        details=handling(pooled, "multiple_imputation", [model, LOWER_BOUND]),
        strata=outcomes,
    )
