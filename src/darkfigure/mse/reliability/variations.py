"""Other tables that an analyst could as well have started from."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.analysis import prepare
from darkfigure.mse.priors import checked_prior
from darkfigure.mse.propagation import fit_gaussian
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import MAX_DENSE_LISTS, Table

__all__ = ["Variation", "at_bounds", "merging", "omitting"]


class Variation(NamedTuple):
    """What was changed, the changed data, and the options that fit them."""

    setting: str
    data: Table | Strata
    options: Mapping[str, Any]


def omitting(data: Table | Strata, options: Mapping[str, Any]) -> Iterator[Variation]:
    """Leave out each list. The people on no other list become hidden."""
    for name in data.lists if len(data.lists) > 2 else ():
        yield _regrouping(f"without {name}", data, options, {name: None})


def merging(data: Table | Strata, options: Mapping[str, Any]) -> Iterator[Variation]:
    """Treat each pair of lists as one."""
    for first, second in combinations(data.lists, 2) if len(data.lists) > 2 else ():
        merged = f"{first}+{second}"
        merged += "'" * max(map(len, data.lists)) * (merged in data.lists)
        yield _regrouping(f"{first} with {second}", data, options, {first: merged, second: merged})


def at_bounds(data: Table | Strata, options: Mapping[str, Any]) -> Iterator[Variation]:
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
    data: Table | Strata,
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
    return Variation(setting, _each_table(partial(_regrouped, becomes), data), fitting)


def _regrouped(becomes: Mapping[str, str | None], table: Table) -> Table:
    lists = [name for name in dict.fromkeys(becomes.values()) if name is not None]
    membership = np.array([[becomes[old] == new for new in lists] for old in table.lists])
    patterns = table.patterns @ membership > 0
    seen = patterns.any(axis=1)
    return Table(lists, patterns[seen], table.lower[seen], table.upper[seen])


def _each_table(change: Callable[[Table], Table], data: Table | Strata) -> Table | Strata:
    if isinstance(data, Table):
        return change(data)
    return Strata(data.by, {data.levels[label]: change(table) for label, table in data.items()})
