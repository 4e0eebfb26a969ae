"""``chao``: Chao's lower bound from the people on one list and on two, with or without covariates.

The formulas are in `darkfigure.mse.likelihood.lower_bound`.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.progress import Progress, silent
from darkfigure.inference.result import Estimate, Failure, Notice, Result
from darkfigure.mse import cautions
from darkfigure.mse.analysis import Request, make_result
from darkfigure.mse.likelihood.completion import Frequencies, complete, known_frequencies
from darkfigure.mse.likelihood.fit import NO_OVERLAP
from darkfigure.mse.likelihood.lower_bound import Bounds, fit_bounds, plan_regression, pool
from darkfigure.mse.likelihood.reporting import LOWER_BOUND, handling
from darkfigure.mse.likelihood.terms import used_lists
from darkfigure.mse.reading import CAUTION_CODES
from darkfigure.mse.strata import Strata
from darkfigure.mse.stratified import about_failures, describe_strata, pooled_table, seed_of
from darkfigure.mse.table import Table

__all__ = ["estimate", "estimate_jointly"]

_MAX_COEFFICIENTS = 300
_NOT_CONVERGED = Notice(
    "check_failed",
    "The sampler that fills in the counts known only as a range has not converged, so these "
    "figures may be wrong. Use fewer lists, or --method mh.",
)


def estimate(table: Table, request: Request, *, progress: Progress = silent) -> Result:
    _require_both_classes(table)
    frequencies = complete(table, request, progress)
    once, twice, seen = frequencies.counts[:, :, None]
    bounds = fit_bounds(np.ones((1, 1)), once, twice, len(used_lists(table)))
    figures = _figures(bounds, seen, request.level)[0]
    return _result(table, request, figures, frequencies, cautions.about_overlaps(table))


def estimate_jointly(strata: Strata, request: Request, *, progress: Progress = silent) -> Result:
    """Regress the odds of being on two lists on the covariates' main effects."""
    pooled = pooled_table(strata)
    _require_both_classes(pooled)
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
            completed[place] = complete(table, request._replace(seed=seed_of(label, request.seed)))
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
    bounds = Bounds(*np.zeros((2, len(seen), len(places) + 1)))
    for everywhere, values in zip(bounds, found, strict=True):
        everywhere[:, np.append(fitted, True)] = values
    seen = np.column_stack([seen, seen.sum(axis=1)])
    *parts, figures = _figures(bounds, seen, request.level)

    for (place, frequencies), part in zip(completed.items(), parts, strict=True):
        outcomes[labels[place]] = _stratum(strata[labels[place]], request, part, frequencies)
    return _combined(strata, request, figures, {label: outcomes[label] for label in strata})


def _require_both_classes(table: Table) -> None:
    once, twice, seen = known_frequencies(table)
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
    pairs = zip(pool(bounds, 0.0, level), pool(bounds, seen, level), strict=True)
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
            *cautions.about_overlaps(pooled),
            *(note for note in strata.notes if note.code in CAUTION_CODES),
        ),
        data=describe_strata(strata),
        settings={"covariates": list(strata.by)},
        details=handling(pooled, "multiple_imputation", [model, LOWER_BOUND]),
        strata=outcomes,
    )
