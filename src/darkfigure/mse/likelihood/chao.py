"""``chao``: Chao's lower bound from the people on one list and on two, with or without covariates.

With f1 people on one of K lists and f2 on two,

    hidden = (K - 1) / K * f1^2 / (2 f2).

With covariates, the log odds of being on two lists are linear in them: `chao_regression` has that,
and the variance. Where the counts are known only as ranges, they are imputed, and the bounds of the
imputed tables are pooled. It takes two or more lists. See Chao et al. (2001).
"""

from collections.abc import Mapping, Sequence

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.result import Estimate, Failure, Notice, Result
from darkfigure.mse.likelihood.chao_regression import fit_bounds, plan_regression
from darkfigure.mse.likelihood.fit import used_lists
from darkfigure.mse.likelihood.imputed import (
    Frequencies,
    Hidden,
    about_imputing,
    completed_frequencies,
    known_frequencies,
    pooled_figures,
    require_both_classes,
)
from darkfigure.mse.likelihood.reporting import LOWER_BOUND, handling
from darkfigure.mse.reading import CAUTION_CODES
from darkfigure.mse.results import Request, about_overlaps, make_result
from darkfigure.mse.strata import Strata
from darkfigure.mse.stratified import about_failures, describe_strata, pooled_table, seed_of
from darkfigure.mse.table import Table
from darkfigure.progress import Progress

__all__ = ["estimate", "estimate_jointly"]

_MAX_COEFFICIENTS = 300


def estimate(table: Table, request: Request, *, progress: Progress) -> Result:
    """Return the bound for one table."""
    require_both_classes(table)
    frequencies = completed_frequencies(table, request, progress)
    once, twice, seen = frequencies.counts[:, :, None]
    bounds = fit_bounds(np.ones((1, 1)), once, twice, len(used_lists(table)))
    figures = pooled_figures(bounds, seen, request.level)[0]
    return _result(table, request, figures, frequencies, about_overlaps(table))


def estimate_jointly(strata: Strata, request: Request, *, progress: Progress) -> Result:
    """Regress the odds of being on two lists on the covariates' main effects."""
    pooled = pooled_table(strata)
    require_both_classes(pooled)
    # A fixed order keeps that of the file's rows from changing any digit.
    labels = sorted(strata)
    known = np.array([known_frequencies(strata[label]) for label in labels])
    regression = plan_regression(_covariate_columns(strata, labels), known[:, 0], known[:, 1])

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
            completed[place] = completed_frequencies(
                table, request._replace(seed=seed_of(label, request.seed))
            )
        except NotEstimableError as error:
            outcomes[label] = Failure(str(error))

    places = np.array(list(completed), dtype=int)
    fitted = regression.estimable[places]
    # A stratum that could not be completed may have been what kept the odds finite.
    columns = regression.columns[:, places[fitted]]
    remaining = known[places[fitted], :2].T
    if not fitted.any() or not plan_regression(columns, *remaining).estimable.all():
        raise NotEstimableError(
            "The covariates leave too few people on one list and on two for Chao's bound. Use "
            "fewer covariates, merge their levels, or give unbounded cells an upper bound."
        )
    counts = np.broadcast_arrays(*(each.counts for each in completed.values()))
    once, twice, seen = np.stack(counts, axis=-1)
    found = fit_bounds(columns, once[:, fitted], twice[:, fitted], len(used_lists(pooled)))
    bounds = Hidden(*np.zeros((2, len(seen), len(places) + 1)))
    for everywhere, values in zip(bounds, found, strict=True):
        everywhere[:, np.append(fitted, True)] = values
    seen = np.column_stack([seen, seen.sum(axis=1)])
    *parts, figures = pooled_figures(bounds, seen, request.level)

    for (place, frequencies), part in zip(completed.items(), parts, strict=True):
        outcomes[labels[place]] = _stratum(strata[labels[place]], request, part, frequencies)
    return _combined(strata, request, figures, {label: outcomes[label] for label in strata})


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
        warnings=[*about_imputing(frequencies.converged), *warnings],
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
            *about_imputing(False not in verdicts),
            *about_failures(failed, strata),
            *about_overlaps(pooled),
            *(note for note in strata.notes if note.code in CAUTION_CODES),
        ),
        data=describe_strata(strata),
        settings={"covariates": list(strata.by)},
        details=handling(pooled, "multiple_imputation", [model, LOWER_BOUND]),
        strata=outcomes,
    )
