"""``huggins``: each person's chance of being on each list is a logistic regression on covariates.

The coefficients maximise the likelihood of the patterns, given that each person was seen, which
`conditional` has. A person whose chance of being seen is p stands for 1 / p people:

    total = sum 1 / p,
    variance = sum (1 - p) / p^2 + gradient' covariance gradient.

The same sums over a subgroup give its total. The interval is log-normal in the hidden count.

It takes 2 to 40 lists, and without covariates or pairs it is the model Mt. See Huggins (1989) and
Alho (1990); Zwane and van der Heijden (2005) add the pairs.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.cells import listed
from darkfigure.files.columns import grouped
from darkfigure.inference.notices import check_failed
from darkfigure.inference.result import Estimate, Failure, Notice, Result
from darkfigure.mse.covariates.conditional import (
    Cells,
    Fit,
    Model,
    Sums,
    maximise,
    score_test,
    sums_over,
)
from darkfigure.mse.covariates.people import Covariate, People
from darkfigure.mse.covariates.terms import Splines, Terms, spline_sizes, terms_of
from darkfigure.mse.likelihood.fit import NO_OVERLAP, pair_places, used_lists
from darkfigure.mse.likelihood.reporting import (
    about_limits,
    about_undetermined,
    handling,
    normal_score,
)
from darkfigure.mse.loglinear.priors import Pairs, checked_prior
from darkfigure.mse.results import Request, about_overlaps, make_result
from darkfigure.mse.strata import Strata
from darkfigure.mse.stratified import describe_strata
from darkfigure.mse.table import Table
from darkfigure.progress import Progress

__all__ = ["estimate", "estimate_jointly"]

_MOST_COEFFICIENTS, _MOST_VALUES = 500, 10**8
_MOST_LISTS_TESTED = 6
# A standard error beyond this, a factor of 22,000, means that the likelihood is flat.
_MAX_STANDARD_ERROR = 10.0
# Of a slope on a scaled term. One that has run off to infinity has thousands of times more.
_MAX_COEFFICIENT_ERROR = 300.0
# People who stand for this many times as many as the average must not make up this share.
_HEAVY, _HEAVY_SHARE = 5.0, 0.1
_MIN_P_VALUE = 0.01
_INTERVAL = "Those are log-normal intervals, for the hidden count itself."
_NOT_CONVERGED = check_failed(
    "The search for the maximum likelihood did not converge, so these figures may be wrong. Use "
    "fewer covariates or pairs, or give unbounded counts an upper bound."
)


class _Groups(NamedTuple):
    """The people who share all covariates and a subgroup, and their cells."""

    covariates: dict[str, Covariate]
    subgroup: Array
    cells: Cells


def estimate(table: Table, request: Request, **options: Any) -> Result:
    """Fit a table that has no covariates."""
    people = People(table.lists, table.patterns, {}, table.lower, table.upper, notes=table.notes)
    return estimate_jointly(people, request, **options)


def estimate_jointly(
    data: People | Strata,
    request: Request,
    *,
    pairs: Pairs,
    slopes: str,
    splines: Splines,
    progress: Progress,
) -> Result:
    """Fit people, with a total for each subgroup of their ``by``; or strata, with one for each."""
    people = People.of(data) if isinstance(data, Strata) else data
    table, sizes = people.table(), spline_sizes(splines, people.covariates)
    if not table.lower @ (table.patterns.sum(axis=1) > 1):
        raise NotEstimableError(NO_OVERLAP)
    order = used_lists(table)
    lists = [table.lists[place] for place in order]
    related = _related(table, lists, pairs)
    groups = _grouped(people, order)
    terms = terms_of(groups.covariates, _weights(groups.cells), sizes)
    model = Model(
        len(lists), pair_places(lists, related), terms.columns, by_list=slopes == "by-list"
    )
    if model.size > _MOST_COEFFICIENTS:
        raise InputError(
            f"This model has {model.size:,} coefficients, and huggins takes at most "
            f"{_MOST_COEFFICIENTS}. Share the slopes, or use covariates with fewer categories."
        )

    fit = maximise(model, groups.cells, progress)
    sums = sums_over(model, fit, groups.subgroup)
    coefficients = _coefficients(model, terms, fit, lists, table.lists, request.level)
    _require_identified(sums, coefficients)
    estimates = {**_populations(sums, -1, table, request.level), **coefficients}
    p_values = _tests(model, groups.cells, fit)
    result = make_result(
        table,
        request,
        computed_by="huggins",
        estimates=estimates,
        checks={"passed": fit.converged, "log_likelihood": fit.log_likelihood},
        warnings=[
            *[_NOT_CONVERGED] * (not fit.converged),
            *_about_tiny_chances(fit.seen, sums.chances),
            *about_overlaps(table),
            *about_undetermined(estimates),
            *_about_tests(p_values),
        ],
        settings={
            "covariates": list(people.covariates),
            "slopes": slopes,
            "splines": sizes,
            "pairs": [list(pair) for pair in related],
        },
        details={
            **handling(table, "censored_likelihood", [*_in_words(people, slopes), _INTERVAL]),
            "aic": 2 * model.size - 2 * fit.log_likelihood,
            "least_chance": float(sums.chances.min()),
            "knots": terms.knots,
            "p_values": p_values,
        },
    )
    if not people.by:
        return result
    strata = people.strata(list(people.by))
    outcomes = _subgroups(strata, request, fit, sums, groups.subgroup)
    counted = {"strata_estimated": len(strata), "strata_failed": 0}
    described = describe_strata(strata)
    return replace(result, strata=outcomes, data=described, checks={**result.checks, **counted})


def _related(table: Table, lists: list[str], pairs: Pairs) -> list[tuple[str, str]]:
    """Return the named pairs, without those of lists that hold nobody."""
    # A third name keeps the pair of two lists, which would otherwise be dropped in silence.
    named = checked_prior([*table.lists, ""], None, None, pairs).pairs
    related = [pair for pair in named if set(pair) <= set(lists)]
    if related and len(lists) == 2:
        raise NotEstimableError(
            "The data do not identify this model: two lists cannot show how they are related. "
            "Leave out --pairs, or add a third list."
        )
    return related


def _grouped(people: People, order: list[int]) -> _Groups:
    """Sort and merge the rows, so that their order changes nothing and repeats cost nothing."""
    subgroup = np.zeros(len(people), int)
    if people.by:
        _, subgroup = grouped([each.values for each in people.by.values()])
    rows = np.flatnonzero(people.upper > 0)
    columns = [people.covariates[name].values for name in sorted(people.covariates)]
    ranks = [np.unique(values[rows], return_inverse=True)[1] for values in columns]
    _, group = grouped([subgroup[rows], *ranks])
    if (group.max() + 1) * _width(people.covariates) > _MOST_VALUES:
        raise InputError(
            f"{group.max() + 1:,} different people with so many categories would fill the memory. "
            "Round the numeric covariates, or group them with --bands."
        )
    member = np.empty(group.max() + 1, int)
    member[group] = rows

    codes = sum(people.patterns[rows, at].astype(np.int64) << bit for bit, at in enumerate(order))
    distinct, cell = grouped([group, np.unique(codes, return_inverse=True)[1]])
    example = np.empty(len(distinct), int)
    example[cell] = rows
    bounds = (np.bincount(cell, bound[rows]) for bound in (people.lower, people.upper))
    cells = Cells(distinct[:, 0], people.patterns[example][:, order], *bounds)
    covariates = {name: each.take(member) for name, each in people.covariates.items()}
    return _Groups(covariates, subgroup[member], cells)


def _width(covariates: Mapping[str, Covariate]) -> int:
    return sum(len(each.labels or "1") for each in covariates.values())


def _weights(cells: Cells) -> Array:
    """Return about how many people each group holds."""
    is_bounded = cells.upper < np.inf
    weights = np.bincount(cells.group, (cells.lower + np.where(is_bounded, cells.upper, 0)) / 2)
    if not weights.all():
        raise NotEstimableError(
            "For some values of the covariates every count is either 0 or unknown, so nothing "
            "says how many people have them. Give those counts an upper bound."
        )
    return weights


def _coefficients(
    model: Model, terms: Terms, fit: Fit, lists: list[str], given: tuple[str, ...], level: float
) -> dict[str, Estimate]:
    """Return the coefficients in the covariates' own units, or None where they run off."""
    rows: dict[str, Array] = {}
    slopes: dict[str, Array] = {}
    unit = np.eye(model.size)
    for name in (name for name in given if name in lists):
        intercept, *own = unit[model.places[lists.index(name)]]
        rows[f"beta.{name}"] = intercept - sum(terms.centres[:, None] / terms.scales[:, None] * own)
        for term, row, scale in zip(terms.names, own, terms.scales, strict=True):
            slopes[f"slope.{term}:{name}" if model.by_list else f"slope.{term}"] = row / scale
    for place, pair in enumerate(model.pairs, model.n_lists):
        rows["gamma." + ":".join(sorted((lists[at] for at in pair), key=given.index))] = unit[place]

    estimates, z = {}, normal_score(level)
    for name, row in (rows | slopes).items():
        centre, sd = float(row @ fit.coefficients), float(np.sqrt(row @ fit.covariance @ row))
        is_open = sd > _MAX_COEFFICIENT_ERROR * np.linalg.norm(row)
        found = Estimate(centre, centre - z * sd, centre + z * sd, sd=sd)
        estimates[name] = Estimate(None) if is_open else found
    return estimates


def _is_flat(sums: Sums, place: int) -> bool:
    return not sums.fit_variance[place] < (_MAX_STANDARD_ERROR * sums.hidden[place]) ** 2


def _require_identified(sums: Sums, coefficients: Mapping[str, Estimate]) -> None:
    if not _is_flat(sums, -1):
        return
    names = [name for name, value in coefficients.items() if value.estimate is None]
    which = f" There is no finite best value for {listed(names)}." if names else ""
    cause = (
        "a list seems to hold everybody, so the likelihood keeps rising as the hidden count falls "
        "to zero"
        if sums.hidden[-1] < 1
        else "very different hidden counts fit equally well, as when the people of some category "
        "or range are never on two lists, or a pair's cells are empty"
    )
    raise NotEstimableError(
        f"The data do not identify this model: {cause}.{which} Use fewer covariates or pairs, "
        "share the slopes, or merge small categories."
    )


def _populations(sums: Sums, place: int, table: Table, level: float) -> dict[str, Estimate]:
    """Return log-normal limits for the people beyond those known to be seen."""
    z, hidden, (least, most) = normal_score(level), float(sums.hidden[place]), table.seen

    def above(floor: float, excess: float, variance: float) -> Estimate:
        reach = float(np.exp(z * np.sqrt(np.log1p(variance / max(excess, 1e-100) ** 2))))
        upper = None if _is_flat(sums, place) else floor + excess * reach
        return Estimate(floor + excess, floor + excess / reach, upper, sd=float(np.sqrt(variance)))

    in_ranges = float(np.clip(sums.seen[place], least, most)) - least
    return {
        "hidden": above(0.0, hidden, sums.hidden_variance[place]),
        "total": above(least, hidden + in_ranges, sums.total_variance[place]),
    }


def _subgroups(
    strata: Strata, request: Request, fit: Fit, sums: Sums, subgroup: Array
) -> dict[str, Result | Failure]:
    members = np.split(np.argsort(subgroup, kind="stable"), np.bincount(subgroup).cumsum()[:-1])
    outcomes: dict[str, Result | Failure] = {}
    for place, (label, table) in enumerate(strata.items()):
        if not table.upper.any():
            outcomes[label] = Failure("Nobody was seen in this subgroup.")
            continue
        estimates, own = _populations(sums, place, table, request.level), members[place]
        outcomes[label] = make_result(
            table,
            request,
            computed_by="huggins",
            estimates=estimates,
            checks={"passed": fit.converged},
            warnings=[
                *_about_tiny_chances(fit.seen[own], sums.chances[own]),
                *about_limits(estimates["hidden"]),
            ],
        )
    return outcomes


def _about_tiny_chances(seen: Array, chances: Array) -> list[Notice]:
    people = seen / chances
    is_heavy = 1 / chances > _HEAVY * people.sum() / max(seen.sum(), 1e-100)
    if people[is_heavy].sum() <= _HEAVY_SHARE * people.sum():
        return []
    message = (
        f"{people[is_heavy].sum() / people.sum():.0%} of the total rests on "
        f"{seen[is_heavy].sum():,.0f} of the {seen.sum():,.0f} people seen, whose chances of being "
        f"seen are tiny: down to 1 in {1 / chances.min():,.0f}. The model decides how many more "
        "are like them, so the total is fragile. Check their covariates for errors, and try "
        "--bands, or leave such people out and say so."
    )
    return [Notice("tiny_chances", message)]


def _tests(model: Model, cells: Cells, fit: Fit) -> dict[str, float]:
    """Test the shared slopes against one for each list, and the pairs against all of them."""
    n_lists, larger = model.n_lists, {}
    if not model.by_list and 0 < n_lists * (len(model.columns) - 1) <= _MOST_COEFFICIENTS:
        larger["slopes"] = Model(n_lists, model.pairs, model.columns, by_list=True)
    every_pair = list(combinations(range(n_lists), 2))
    if 2 < n_lists <= _MOST_LISTS_TESTED and len(model.pairs) < len(every_pair):
        larger["pairs"] = Model(n_lists, every_pair, model.columns, by_list=model.by_list)
    return {name: score_test(model, each, cells, fit) for name, each in larger.items()}


def _about_tests(p_values: Mapping[str, float]) -> list[Notice]:
    findings = {
        "slopes": "The covariates seem to act differently on each list. Try --slopes by-list.",
        "pairs": "Some lists seem related beyond what the covariates explain. Try --pairs.",
    }
    if not (found := [findings[name] for name, p in p_values.items() if p < _MIN_P_VALUE]):
        return []
    lead = (
        f"The model reproduces the patterns of lists poorly (p < {_MIN_P_VALUE}), so the truth may "
        "lie outside the interval."
    )
    return [Notice("poor_fit", " ".join([lead, *found]))]


def _in_words(people: People, slopes: str) -> list[str]:
    if not people.covariates:
        return ["No covariates were given, so everybody has the same chances."]
    # Codes that were taken for measurements must not go unnoticed.
    names = [
        name if each.labels else f"{name} (as a number)" for name, each in people.covariates.items()
    ]
    how = "a slope for each list" if slopes == "by-list" else "slopes that all lists share"
    remarks = [f"The chance of being on a list depends on {', '.join(names)}, by {how}."]
    if others := [name for name in people.by if name not in people.covariates]:
        remarks.append(
            f"It does not depend on {', '.join(others)} itself. If that matters, name it in "
            "--covariates too."
        )
    return remarks
