"""The same data with one choice about them changed: the lists, the ranges, or the matches."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.covariates.fitting import Versions
from darkfigure.mse.covariates.imputations import Data, Imputations, Version
from darkfigure.mse.covariates.people import People
from darkfigure.mse.linkage import read_rate, relinked
from darkfigure.mse.loglinear.anchor import fit_gaussian
from darkfigure.mse.loglinear.model import prepare
from darkfigure.mse.loglinear.priors import checked_prior
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import MAX_DENSE_LISTS, Table

__all__ = ["Variation", "at_bounds", "blanks_otherwise", "merging", "missing_matches", "omitting"]

_MISSED_RATES = (0.01, 0.02, 0.05, 0.1)


class Variation(NamedTuple):
    """What was changed, the changed data, the options that fit them, and any number set."""

    setting: str
    data: Data
    options: Mapping[str, Any]
    value: float | None = None


def omitting(data: Data, options: Mapping[str, Any]) -> Iterator[Variation]:
    """Leave out each list. The people on no other list become hidden."""
    for name in data.lists if len(data.lists) > 2 else ():
        yield _regrouping(f"without {name}", data, options, {name: None})


def merging(data: Data, options: Mapping[str, Any]) -> Iterator[Variation]:
    """Treat each pair of lists as one."""
    for first, second in combinations(data.lists, 2) if len(data.lists) > 2 else ():
        merged = f"{first}+{second}"
        merged += "'" * max(map(len, data.lists)) * (merged in data.lists)
        yield _regrouping(f"{first} with {second}", data, options, {first: merged, second: merged})


def at_bounds(data: Data, options: Mapping[str, Any]) -> Iterator[Variation]:
    """Fix the interval cells at their bounds. One with no upper bound stays an interval there.

    Some cells raise the hidden count and others lower it, so the extremes are usually mixed.
    """
    choices: dict[str, Callable[[Table], Any]] = {
        "all at their lower bounds": lambda table: False,
        "all at their upper bounds": lambda table: True,
    }
    if len(data.lists) <= MAX_DENSE_LISTS:
        choices["each where it lowers the main model"] = lambda table: (
            ~_raises_hidden(table, options)
        )
        choices["each where it raises the main model"] = lambda table: _raises_hidden(
            table, options
        )
    seen = [data]
    for setting, is_high in choices.items():
        changed = _each_table(partial(_fixed, is_high), data)
        if changed not in seen:
            seen.append(changed)
            yield Variation(setting, changed, options)


def _raises_hidden(table: Table, options: Mapping[str, Any]) -> Array:
    """Whether one more person in each cell raises the main model's intercept.

    That derivative is the posterior covariance of the intercept with the cell's log rate.
    """
    analysis = prepare([table], *map(options.get, ("prior", "interaction_sd", "pairs")))
    with_intercept = fit_gaussian(analysis.problems).anchor.factor[:, None, :, 0]
    covariance = analysis.problems.log_rates(with_intercept)[0, :, 0]
    cells = table.patterns @ (1 << np.arange(len(table.lists))) - 1
    return covariance[analysis.ordering.cells[0].argsort()][cells] > 0


def _fixed(is_high: Callable[[Table], Any], table: Table) -> Table:
    if np.array_equal(table.lower, table.upper):
        return table
    high = is_high(table)
    lower = np.where(high & (table.upper < np.inf), table.upper, table.lower)
    return Table(table.lists, table.patterns, lower, np.where(high, table.upper, table.lower))


def _regrouping(
    setting: str,
    data: Data,
    options: Mapping[str, Any],
    changes: Mapping[str, str | None],
) -> Variation:
    becomes = {name: changes.get(name, name) for name in data.lists}
    # A network is for one number of lists, and named pairs must follow their lists.
    fitting = {name: value for name, value in options.items() if name != "network"}
    if options.get("pairs") is not None:
        pairs = checked_prior(data.lists, None, None, options["pairs"]).pairs
        renamed = ((becomes[first], becomes[second]) for first, second in pairs)
        fitting["pairs"] = [pair for pair in renamed if None not in pair and pair[0] != pair[1]]
    return Variation(setting, _each_version(partial(_regrouped, becomes), data), fitting)


def missing_matches(data: Data, options: Mapping[str, Any]) -> Iterator[Variation]:
    """Suppose that 1% to 10% of true matches were missed, in place of any rate that was given.

    One fit of the expected table stands for the many of ``--missed-matches``, unless gaps in the
    covariates must be imputed first.
    """
    versions = Versions(data, {"missing": options.get("missing")})
    false = float(np.mean(read_rate("false_matches", options.get("false_matches") or 0)))
    others = {name: value for name, value in options.items() if not name.endswith("_matches")}
    for rate in () if isinstance(versions.given[0], People) else _MISSED_RATES:
        setting = f"{rate:.0%} of matches missed"
        if versions.imputes:
            yield Variation(setting, data, {**options, "missed_matches": rate}, rate)
        else:
            yield Variation(
                setting, _each_table(partial(_expected, rate, false), data), others, rate
            )


def blanks_otherwise(data: Data, options: Mapping[str, Any]) -> Iterator[Variation]:
    """Impute the blank covariates if they were a stratum, and the reverse."""
    versions = Versions(data, {"missing": options.get("missing")})
    if versions.gaps and versions.gaps.is_imputable and isinstance(versions.given[0], Strata):
        rule = "stratum" if versions.imputes else "impute"
        yield Variation(f"--missing {rule}", data, {**options, "missing": rule})


def _expected(missed: float, false: float, table: Table) -> Table:
    return relinked(table, missed, false).table


def _regrouped(becomes: Mapping[str, str | None], data: Version) -> Version:
    lists = [name for name in dict.fromkeys(becomes.values()) if name is not None]
    membership = np.array([[becomes[old] == new for new in lists] for old in data.lists])
    if isinstance(data, Strata):
        tables: dict[Any, Any] = {
            level: _regrouped(becomes, data[label]) for label, level in data.levels.items()
        }
        absent = {}
        for label, own in data.not_covered.items():
            # A merged list covers what any of its members does.
            covering = {becomes[name] for name in data.lists if name not in own}
            absent[data.levels[label]] = [name for name in lists if name not in covering]
        return Strata(data.by, tables, not_covered=absent)
    patterns = data.patterns @ membership > 0
    seen = patterns.any(axis=1)
    if isinstance(data, Table):
        return Table(lists, patterns[seen], data.lower[seen], data.upper[seen])
    covariates, by = (
        {name: each.take(seen) for name, each in own.items()} for own in (data.covariates, data.by)
    )
    return People(lists, patterns[seen], covariates, data.lower[seen], data.upper[seen], by=by)


def _each_version(change: Callable[[Version], Version], data: Data) -> Data:
    if not isinstance(data, Imputations):
        return change(data)
    return Imputations({label: change(each) for label, each in data.items()}, column=data.column)


def _each_table(change: Callable[[Table], Table], data: Data) -> Data:
    """Change every table. `People` have none, and stay as they are."""

    def changed(version: Version) -> Version:
        if isinstance(version, Strata):
            return version.changed(change)
        return change(version) if isinstance(version, Table) else version

    return _each_version(changed, data)
