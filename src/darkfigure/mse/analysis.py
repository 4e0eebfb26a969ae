"""Tables with their priors, arranged for computing, and the way back to the user's names."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.mappings import Deferred
from darkfigure.inference.result import Estimate, Notice, Result
from darkfigure.mse.loglinear import Problems
from darkfigure.mse.ordering import Ordering, by_size
from darkfigure.mse.priors import Pairs, Prior, checked_prior
from darkfigure.mse.reading import CAUTION_CODES
from darkfigure.mse.table import Table, dense_bounds, describe

__all__ = ["Analysis", "Request", "coefficient_names", "make_result", "prepare", "require_people"]

_MAX_SPAN = 20


class Request(NamedTuple):
    """What every method is told: its own name, the seed, and the level of the intervals."""

    method: str
    seed: int
    level: float


class Analysis(NamedTuple):
    """Tables with the same number of lists. In `problems`, each has its largest list first."""

    tables: Sequence[Table]
    priors: Sequence[Prior]
    problems: Problems
    ordering: Ordering

    @property
    def places(self) -> Array:
        """Where in `problems` each coefficient (n, d) of the user's order of lists is."""
        return self.ordering.coefficients.argsort(axis=1)

    def positions(self) -> dict[str, int]:
        """For one table, map the name of each coefficient in its model to its place."""
        named = zip(coefficient_names(self.tables[0].lists), self.places[0].tolist(), strict=True)
        return {name: place for name, place in named if self.problems.in_model[0, place]}


def prepare(
    tables: Sequence[Table], prior: str | None, interaction_sd: float | None, pairs: Pairs
) -> Analysis:
    """Check the options against the tables. None stands for an option's default."""
    by_lists = {}
    for lists in dict.fromkeys(table.lists for table in tables):
        chosen = checked_prior(lists, prior, interaction_sd, pairs)
        by_lists[lists] = chosen, chosen.sd(lists), np.argsort(np.argsort(lists))
    priors, sd, alphabetical = zip(*(by_lists[table.lists] for table in tables), strict=True)
    lower, upper = dense_bounds(tables)
    bounds = np.array([each.bounds for each in priors])
    problems = Problems(lower, upper, np.zeros((len(tables), len(sd[0]))), np.array(sd), bounds)
    ordering = by_size(problems, np.array(alphabetical))
    return Analysis(tables, priors, ordering.apply(problems), ordering)


def require_people(table: Table) -> None:
    """Refuse a table that could only return the prior."""
    if not table.lower.any() and not (table.upper < np.inf).any():
        raise NotEstimableError(
            "Nobody is known to be on any list, so there is nothing to estimate from. "
            "Check that the right columns were read: darkfigure table shows them."
        )


@lru_cache(maxsize=64)
def coefficient_names(lists: tuple[str, ...]) -> tuple[str, ...]:
    """Return ``intercept``, ``beta.LIST`` for each list, and ``gamma.A:B`` for each pair."""
    names = (
        "intercept",
        *(f"beta.{name}" for name in lists),
        *(f"gamma.{first}:{second}" for first, second in combinations(lists, 2)),
    )
    if len(set(names)) < len(names):
        raise InputError("Colons in the lists' names give two pairs one name. Rename those lists.")
    return names


def make_result(
    table: Table,
    request: Request,
    *,
    warnings: Sequence[Notice],
    hidden: Estimate | None = None,
    **fields: Any,
) -> Result:
    """Return a result that describes its table, with the warnings that any method can earn.

    A batch passes `hidden`, so that its deferred estimates are not built.
    """
    warnings = [*warnings, *_about_width(hidden or fields["estimates"]["hidden"])]
    said = {notice.code for notice in warnings}
    warnings += [note for note in table.notes if note.code in CAUTION_CODES - said]
    observed: Mapping[str, Array] = {}
    if fields.get("draws"):
        spelled = ["".join(map(str, pattern)) for pattern in table.patterns.tolist()]
        observed = {"pattern": np.array(spelled), "lower": table.lower, "upper": table.upper}
    return Result(
        **request._asdict(),
        warnings=tuple(warnings),
        data=Deferred(describe, table),
        observed=observed,
        **fields,
    )


def _about_width(hidden: Estimate) -> list[Notice]:
    # A handful of people is no base for a ratio.
    if (
        hidden.lower is None
        or hidden.upper is None
        or hidden.upper <= _MAX_SPAN * max(hidden.lower, 10)
    ):
        return []
    message = (
        f"The interval's upper end is more than {_MAX_SPAN} times its lower end, so these data say "
        "little about the hidden population. Do not quote the estimate without its interval."
    )
    return [Notice("wide_interval", message)]
