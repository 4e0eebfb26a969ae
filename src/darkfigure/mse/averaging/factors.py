"""The table of lists by covariates, with the design and prior of Farcomeni's search.

The unit-information prior is N(0, n (X'X)^-1) on all but the intercept, where X has sum-to-zero
columns and n rows, one for every cell of the full cross-classification. It does not depend on
which such columns are chosen. Those here make X'X / n the identity, so that every coefficient is
a standard normal, and a factor with two levels is coded as -1 and 1.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import natural_order
from darkfigure.mse.averaging.model import Model
from darkfigure.mse.table import Table, all_patterns, dense_bounds

__all__ = ["Crossing", "check_lists"]

_MAX_LISTS = 12
_MAX_CELLS = 8192
_MAX_COEFFICIENTS = 250


class _Factor(NamedTuple):
    name: str
    levels: tuple[str, ...]


class Crossing:
    """The cells of all strata, in an order that the order of the input does not affect.

    Parameters
    ----------
    by, tables
        The covariates, and the table for each combination of their values.
    pairs
        The pairs of lists that may interact. Every pair with a covariate may.

    Attributes
    ----------
    factors, cells : (cells, factors)
        The lists, largest first, then the covariates; and each cell's level of each.
    strata, stratum : (cells,)
        The combinations of values, and each cell's place among them.
    terms
        The names in each optional term, as the user ordered them.
    """

    def __init__(
        self,
        by: Sequence[str],
        tables: Mapping[tuple[str, ...], Table],
        pairs: Sequence[tuple[str, str]],
    ) -> None:
        self.strata = sorted(tables)
        self.lists = tables[self.strata[0]].lists
        self._given_order = (*self.lists, *by)
        _check_size(self.lists, by, len(tables))
        sizes = np.sum([table.lower @ table.patterns for table in tables.values()], axis=0)
        order = np.lexsort((np.array(self.lists), -sizes))
        covariates = np.argsort(np.array(by, dtype=str)).tolist()
        self.strata.sort(key=lambda values: [values[place] for place in covariates])
        self.factors = [_Factor(self.lists[place], ("0", "1")) for place in order]
        self.factors += [
            _Factor(by[place], tuple(sorted({each[place] for each in tables}, key=natural_order)))
            for place in covariates
        ]

        n_lists, patterns = len(order), all_patterns(len(order))
        bounds = dense_bounds([tables[values] for values in self.strata])
        self.lower, self.upper = (each[:, patterns @ (1 << order) - 1].ravel() for each in bounds)
        self.stratum = np.repeat(np.arange(len(tables)), len(patterns))
        self._unseen = np.zeros((len(tables), len(self.factors)), dtype=int)
        for column, place in enumerate(covariates, start=n_lists):
            levels = {level: code for code, level in enumerate(self.factors[column].levels)}
            self._unseen[:, column] = [levels[values[place]] for values in self.strata]
        self.cells = self._unseen[self.stratum]
        self.cells[:, :n_lists] = np.tile(patterns, (len(tables), 1))

        varying = [place for place, each in enumerate(self.factors) if len(each.levels) > 1]
        allowed = set(pairs)
        self._mains: list[tuple[int, ...]] = [(place,) for place in varying]
        self._pairs: list[tuple[int, ...]] = [
            pair
            for pair in combinations(varying, 2)
            if pair[1] >= n_lists or self._names(pair) in allowed
        ]
        self.terms = [self._names(pair) for pair in self._pairs]
        if (d := 1 + sum(map(self._width, self._mains + self._pairs))) > _MAX_COEFFICIENTS:
            raise InputError(
                f"The lists and covariates have {d:,} coefficients, and ssvs takes at most "
                f"{_MAX_COEFFICIENTS}. Use fewer covariates, merge their levels, or use --by."
            )

    @property
    def absent_strata(self) -> int:
        """How many combinations of the covariates' values have no table."""
        levels = [len(factor.levels) for factor in self.factors[len(self.lists) :]]
        return int(np.prod(levels, dtype=float)) - len(self.strata)

    def model(self, spike_sd: float, inclusion_prior: float) -> Model:
        """Return the model with all main effects, and an optional term for each pair."""
        design = self._design(self.cells, _orthonormal)
        ends = 1 + np.cumsum([self._width(term) for term in self._mains + self._pairs])
        ends = ends[len(self._mains) - 1 :].tolist()
        return Model(
            design=design,
            hidden_design=self._design(self._unseen, _orthonormal),
            lower=self.lower,
            upper=self.upper,
            slab_sd=np.r_[np.inf, np.ones(design.shape[1] - 1)],
            terms=tuple(map(slice, ends, ends[1:])),
            spike_sd=spike_sd,
            inclusion_prior=inclusion_prior,
        )

    def named_coefficients(self, coefficients: Array) -> dict[str, Array]:
        """Express draws (n, d) as the main model does: from no list, and from each first level."""
        corners = [
            dict(zip(term, levels, strict=True))
            for term in [(), *self._mains, *self._pairs]
            for levels in product(*(range(1, len(self.factors[place].levels)) for place in term))
        ]
        cells = np.array([[each.get(p, 0) for p in range(len(self.factors))] for each in corners])
        change = np.linalg.solve(
            self._design(cells, _indicators), self._design(cells, _orthonormal)
        )
        named = sorted(
            zip(map(self._label, corners), change @ coefficients.T, strict=True), key=_key
        )
        if len(columns := {name: values for (_, name), values in named}) < len(named):
            raise InputError("Colons in the names give two terms one name. Rename those columns.")
        return columns

    def _width(self, term: tuple[int, ...]) -> int:
        return int(np.prod([len(self.factors[place].levels) - 1 for place in term]))

    def _rank(self, place: int) -> int:
        return self._given_order.index(self.factors[place].name)

    def _names(self, term: tuple[int, ...]) -> tuple[str, ...]:
        return tuple(self.factors[place].name for place in sorted(term, key=self._rank))

    def _label(self, corner: dict[int, int]) -> tuple[list[int], str]:
        """Return where a coefficient comes in the user's order, and its name."""
        places, parts = sorted(corner, key=self._rank), []
        for place in places:
            name, levels = self.factors[place]
            parts.append(name if place < len(self.lists) else f"{name}={levels[corner[place]]}")
        name = ("intercept", "beta.", "gamma.")[len(places)] + ":".join(parts)
        return [len(places), *map(self._rank, places)], name

    def _design(self, cells: Array, coding: Callable[[int], Array]) -> Array:
        coded = [coding(len(each.levels))[cells[:, p]] for p, each in enumerate(self.factors)]
        crossed = [coded[a][:, :, None] * coded[b][:, None] for a, b in self._pairs]
        columns = [np.ones((len(cells), 1)), *coded, *(c.reshape(len(cells), -1) for c in crossed)]
        return np.hstack(columns)


def check_lists(lists: Sequence[str], method: str) -> None:
    """Refuse more lists than a search can sweep in a few minutes."""
    if len(lists) > _MAX_LISTS:
        raise InputError(
            f"The table has {len(lists)} lists, and {method} takes at most {_MAX_LISTS}. "
            "Choose the lists with --lists, or merge small ones."
        )


def _check_size(lists: Sequence[str], by: Sequence[str], n_strata: int) -> None:
    check_lists(lists, "ssvs")
    if len({*lists, *by}) < len(lists) + len(by):
        raise InputError("A covariate has the name of a list or of another covariate. Rename it.")
    if (cells := n_strata << len(lists)) > _MAX_CELLS:
        raise InputError(
            f"{len(lists)} lists in {n_strata:,} strata make {cells:,} cells, and ssvs takes at "
            f"most {_MAX_CELLS:,}. Use fewer covariates, merge their levels, or use --by."
        )


def _key(item: tuple[tuple[list[int], str], Array]) -> list[int]:
    return item[0][0]


def _orthonormal(n_levels: int) -> Array:
    return -np.sqrt(n_levels) * helmert(n_levels).T


def _indicators(n_levels: int) -> Array:
    return np.eye(n_levels)[:, 1:]
