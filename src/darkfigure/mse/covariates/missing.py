"""Covariates with gaps: whether to impute them, the imputed data, and what they rest on.

A stratum of the people whose covariate is blank is harmless if being blank has nothing to do with
the lists. If it has, the split itself makes lists dependent: where one list records no age, an age
is known only for those of its people who are on another list too, and the total comes out too low.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.cells import listed, quoted
from darkfigure.files.columns import grouped, is_missing
from darkfigure.inference.result import Notice
from darkfigure.mse.covariates.people import Covariate, People
from darkfigure.mse.poisson import chi_square_tail
from darkfigure.mse.strata import BLANK, MAX_STRATA, Strata
from darkfigure.mse.table import Table

__all__ = ["Gaps", "gaps_in"]

_P_VALUE = 0.01
_TELLING_PEOPLE, _NEARLY_ALL = 5, 0.99
_NUMERIC_GROUPS = 6


class _Rows(NamedTuple):
    """Counts, each with its pattern and its codes of the covariates, -1 for a gap."""

    patterns: Array
    levels: Array
    lower: Array
    upper: Array


def gaps_in(data: Table | Strata | People) -> "Gaps | None":
    """Return the gaps in the covariates, or None if they have none."""
    # The model of the gaps is of patterns of lists, so a register's blanks stay a stratum.
    if isinstance(data, Strata) and len(data.lists) > 1:
        words = {value for level in data.levels.values() for value in level}
        is_gappy = any(map(_is_gap, words)) and any(table.upper.any() for table in data.values())
        gaps: Gaps | None = _GapsInStrata(data) if is_gappy else None
    elif isinstance(data, People):
        columns = {**data.covariates, **data.by}.values()
        gaps = _GapsInPeople(data) if any(each.gaps.any() for each in columns) else None
    else:
        return None
    return gaps if gaps and gaps.columns else None


def _is_gap(label: str) -> bool:
    return label == BLANK or is_missing(label)


class Gaps(ABC):
    """The gaps in some data's covariates, which a subclass fills in its own kind of data."""

    def __init__(self, lists: Sequence[str], names: Sequence[str], rows: _Rows) -> None:
        self._lists, self._names, self._rows = lists, names, rows
        self._people = np.where(rows.upper < np.inf, (rows.lower + rows.upper) / 2, rows.lower)
        self._is_gap = rows.levels < 0
        # In the order of their names, so that the order of the lists changes nothing.
        self._order = np.argsort(lists)
        codes = rows.patterns[:, self._order] @ (1 << np.arange(len(lists), dtype=np.int64))
        _, first, self._pattern = np.unique(codes, return_index=True, return_inverse=True)
        self._patterns = rows.patterns[first]

    @property
    def columns(self) -> list[str]:
        """The covariates that have gaps."""
        return [name for name, gaps in zip(self._names, self._is_gap.T, strict=True) if gaps.any()]

    @property
    def is_imputable(self) -> bool:
        """Whether every covariate is known for somebody."""
        return not self._is_gap.all(axis=0).any()

    @cached_property
    def depends_on_lists(self) -> bool:
        """Whether a score test finds that being blank depends on the lists, for some covariate."""
        return min(map(self._p_value, self.columns)) < _P_VALUE / len(self.columns)

    @abstractmethod
    def filled(self, rng: np.random.Generator) -> Strata | People:
        """Return the data with every gap drawn from the posterior of `GapModel`."""

    def figures(self) -> dict[str, Any]:
        """Return ``details.missing``: for each covariate, how often it is blank, and where."""
        figures = {}
        for name in self.columns:
            blank, people = self._by_pattern(name)
            figures[name] = {
                "share_blank": blank.sum() / max(people.sum(), 1),
                "p_value": self._p_value(name),
                "share_blank_if_only_on": {
                    self._lists[self._patterns[row].argmax()]: blank[row] / people[row]
                    for row in np.flatnonzero((self._patterns.sum(axis=1) == 1) & (people > 0))
                },
            }
        return figures

    def about_imputing(self, n_imputations: int) -> Iterator[Notice]:
        """Say what was imputed and why, and what the split rests on where a list never records."""
        why = ", and that depends on the lists, so a stratum of blanks would distort the total"
        message = (
            f"{self._how_many()}{why * self.depends_on_lists}. The gaps were imputed "
            f"{n_imputations} times from the pattern of lists"
            f"{' and the other covariates' * (len(self._names) > 1)}, and the intervals allow for "
            "that. This assumes that, given these, a value is not missing because of what it is. "
            "--missing stratum keeps the blanks apart instead."
        )
        yield Notice("covariate_imputed", message)
        for name in self.columns:
            yield from self._about_unrecorded(name)

    def about_keeping(self) -> Iterator[Notice]:
        """Warn if the blanks, which stay a stratum of their own, distort the total."""
        if self.depends_on_lists:
            message = (
                f"{self._how_many()}, and that depends on the lists. Splitting by it then distorts "
                "the overlap in every stratum, and the total may be far outside its interval. "
                "Use --missing impute."
            )
            yield Notice("blank_depends_on_lists", message)

    def _how_many(self) -> str:
        shares = (
            f"{quoted(name)} is {self._spelled(name)} for {_percent(figures['share_blank'])}"
            for name, figures in self.figures().items()
        )
        return f"{' and '.join(shares)} of the people seen"

    def _spelled(self, name: str) -> str:
        return "missing"

    def _by_pattern(self, name: str) -> tuple[Array, Array]:
        """Return the people of each pattern who lack the covariate, and all of them."""
        is_gap = self._is_gap[:, self._names.index(name)]
        blank = np.bincount(self._pattern, self._people * is_gap)
        return blank, np.bincount(self._pattern, self._people)

    def _p_value(self, name: str) -> float:
        """Test for an effect of each list, and of being on only one: n R^2 is chi-square."""
        blank, people = self._by_pattern(name)
        blank, patterns, people = (each[people > 0] for each in (blank, self._patterns, people))
        share = blank.sum() / max(people.sum(), 1)
        if not 0 < share < 1:
            return 1.0
        root = np.sqrt(people)
        design = (
            np.column_stack([np.ones(len(root)), patterns, patterns.sum(axis=1) == 1])
            * root[:, None]
        )
        slopes, _, rank, _ = np.linalg.lstsq(design, (blank - share * people) / root, rcond=None)
        statistic = ((design @ slopes) ** 2).sum() / (share * (1 - share))
        return float(chi_square_tail(statistic, np.array(rank - 1)))

    def _about_unrecorded(self, name: str) -> Iterator[Notice]:
        blank, people = self._by_pattern(name)
        is_alone = self._patterns.sum(axis=1) == 1
        is_recorded = blank < _NEARLY_ALL * people
        never = np.flatnonzero(is_alone & ~is_recorded & (people >= _TELLING_PEOPLE))
        if not len(never):
            return
        lists = listed(sorted(self._lists[self._patterns[row].argmax()] for row in never))
        how = "never" if (blank == people)[never].all() else "hardly ever"
        found = f"{quoted(name)} is {how} recorded for people who are only on {lists}."
        design = np.column_stack([np.ones(len(people)), self._patterns])
        rank = np.linalg.matrix_rank
        if rank(design[is_recorded]) < rank(np.vstack([design[is_recorded], design[never]])):
            message = (
                f"{found} The other lists cannot show which groups they belong to, so the data do "
                "not identify the split, and the prior decides it: they are taken to be roughly "
                "like the people who are on another list too. Do not report the strata as findings."
            )
            yield Notice("split_not_identified", message)
        else:
            message = (
                f"{found} Their split rests on an assumption that the data cannot test: a list "
                "favours the same groups among the people whom no other list found as among those "
                "whom others found. That is, the lists are related in the same way in every group."
            )
            yield Notice("covariate_never_recorded", message)

    @cached_property
    def _kinds(self) -> tuple[Array, list[Array]]:
        """The distinct rows of codes, and the rows that have each."""
        kinds, kind = grouped(list(self._rows.levels.T))
        return kinds, np.split(np.argsort(kind, kind="stable"), np.bincount(kind).cumsum()[:-1])

    @cached_property
    def _strata(self) -> Array:
        """The complete strata: those seen, and any that somebody with gaps needs."""
        if not self.is_imputable:
            name = self._names[int(self._is_gap.all(axis=0).argmax())]
            raise NotEstimableError(
                f"The covariate {quoted(name)} is blank for everybody, so there is nothing to "
                "impute it from. Leave it out."
            )
        kinds = self._kinds[0]
        seen = kinds[(kinds >= 0).all(axis=1)]
        values = [np.unique(codes[codes >= 0]).tolist() for codes in kinds.T]
        strata = set(map(tuple, seen.tolist()))
        for kind in kinds[(kinds < 0).any(axis=1)]:
            choices = [values[j] if code < 0 else [code] for j, code in enumerate(kind.tolist())]
            for stratum in () if _fits(kind, seen).any() else product(*choices):
                strata.add(stratum)
                if len(strata) > MAX_STRATA:
                    raise NotEstimableError(
                        f"Imputing would make more than {MAX_STRATA:,} strata, which is the limit. "
                        "Use fewer covariates or broader groups."
                    )
        return np.array(sorted(strata))

    def _possible(self) -> Array:
        """Return whether each pattern can occur in each complete stratum."""
        return np.ones((len(self._patterns), len(self._strata)), bool)

    @cached_property
    def _model(self) -> Any:
        # Imported here, so that strata without gaps do not wait for sparse matrices.
        from darkfigure.mse.covariates.gap_model import GapModel, GappyCounts

        rows = self._rows
        distinct, place = grouped([self._pattern, *rows.levels.T])
        lower, upper = (np.bincount(place, bound) for bound in (rows.lower, rows.upper))
        patterns, counted = self._patterns[:, self._order], (distinct[:, 0], distinct[:, 1:])
        return GapModel(
            GappyCounts(patterns, *counted, lower, upper, self._strata, self._possible())
        )

    def _shared_out(self, rng: np.random.Generator) -> tuple[Array, Array, Array, Array]:
        """Share out every row, and return each part's row, complete stratum and bounds.

        The width of an interval is shared out like its people, so the sum over strata stays.
        """
        log_chances, parts = self._model.draw(rng), []
        for kind, rows in zip(*self._kinds, strict=True):
            strata = np.flatnonzero(_fits(kind, self._strata))
            rows = rows[np.argsort(self._pattern[rows], kind="stable")]
            lower, upper = self._rows.lower[rows, None], self._rows.upper[rows, None]
            if len(strata) > 1:
                logs = log_chances[np.ix_(self._pattern[rows], strata)]
                chances = np.exp(logs - logs.max(axis=1, keepdims=True))
                chances /= chances.sum(axis=1, keepdims=True)
                is_open = upper == np.inf
                width = np.where(is_open, 0, upper - lower)
                lower, width = (
                    rng.multinomial(each[:, 0].astype(np.int64), chances) for each in (lower, width)
                )
                upper = np.where(is_open & (chances > 0), np.inf, lower + width)
            row, place = np.nonzero(upper)
            parts.append((rows[row], strata[place], lower[row, place], upper[row, place]))
        row, stratum, lower, upper = map(np.concatenate, zip(*parts, strict=True))
        return row, stratum, lower, upper


class _GapsInStrata(Gaps):
    def __init__(self, strata: Strata) -> None:
        self._given, tables = strata, list(strata.values())
        columns = list(zip(*strata.levels.values(), strict=True))
        self._words = [sorted(set(filter(_is_gap, values))) for values in columns]
        self._labels = [
            sorted(set(values) - set(words))
            for values, words in zip(columns, self._words, strict=True)
        ]
        places = [{label: place for place, label in enumerate(own)} for own in self._labels]
        self._codes = np.array(
            [
                [own.get(value, -1) for value in values]
                for own, values in zip(places, columns, strict=True)
            ]
        ).T
        patterns, lower, upper = (
            np.concatenate([getattr(table, name) for table in tables])
            for name in ("patterns", "lower", "upper")
        )
        levels = np.repeat(self._codes, [len(table.lower) for table in tables], axis=0)
        super().__init__(strata.lists, strata.by, _Rows(patterns, levels, lower, upper))

    def filled(self, rng: np.random.Generator) -> Strata:
        given = self._given
        row, stratum, lower, upper = self._shared_out(rng)
        present, place = np.unique(stratum, return_inverse=True)
        members = np.split(np.argsort(place, kind="stable"), np.bincount(place).cumsum()[:-1])
        tables = {
            level: given[label]
            for (label, level), codes in zip(given.levels.items(), self._codes, strict=True)
            if codes.min() >= 0
        }
        uncovered = {}
        for number, parts in zip(present, members, strict=True):
            codes = self._strata[number]
            level = tuple(own[code] for own, code in zip(self._labels, codes, strict=True))
            patterns = self._rows.patterns[row[parts]]
            tables[level] = Table(given.lists, patterns, lower[parts], upper[parts])
            uncovered[level] = np.compress(self._uncovered[number], given.lists).tolist()
        return Strata(given.by, tables, notes=given.notes, not_covered=uncovered)

    def _spelled(self, name: str) -> str:
        words = self._words[self._names.index(name)]
        return " or ".join("blank" if word == BLANK else quoted(word) for word in words)

    @cached_property
    def _uncovered(self) -> Array:
        """Whether each list leaves out each complete stratum, (strata, lists).

        A stratum that only imputing makes follows the strata with gaps that it comes from.
        """
        given = self._given
        uncovered = np.ones((len(self._strata), len(given.lists)), bool) & bool(given.not_covered)
        for label, codes in zip(given, self._codes, strict=True) if given.not_covered else ():
            if codes.min() < 0:
                uncovered[_fits(codes, self._strata)] &= self._marked(label)
        for label, codes in zip(given, self._codes, strict=True) if given.not_covered else ():
            if codes.min() >= 0:
                uncovered[_fits(codes, self._strata)] = self._marked(label)
        return uncovered

    def _marked(self, label: str) -> Array:
        return np.isin(self._given.lists, self._given.not_covered.get(label, ()))

    def _possible(self) -> Array:
        possible = self._patterns @ self._uncovered.T == 0
        for kind, rows in zip(*self._kinds, strict=True) if not possible.all() else ():
            if not possible[np.ix_(self._pattern[rows], _fits(kind, self._strata))].any(1).all():
                raise InputError(
                    "Some people with a blank covariate are on lists that, between them, cover "
                    "none of the strata that they could be in. Check --not-covered."
                )
        return possible


class _GapsInPeople(Gaps):
    """A numeric covariate is imputed in groups, and takes the value of somebody in its group."""

    def __init__(self, people: People) -> None:
        self._given, self._columns = people, {**people.covariates, **people.by}
        levels = np.column_stack([_in_groups(each) for each in self._columns.values()])
        rows = _Rows(people.patterns, levels, people.lower, people.upper)
        super().__init__(people.lists, list(self._columns), rows)

    def filled(self, rng: np.random.Generator) -> People:
        given, filled = self._given, {}
        row, stratum, lower, upper = self._shared_out(rng)
        for j, (name, column) in enumerate(self._columns.items()):
            values, codes = column.values[row], self._strata[stratum, j]
            is_gap = self._is_gap[row, j]
            for code in np.unique(codes[is_gap]):
                takers, donors = is_gap & (codes == code), self._rows.levels[:, j] == code
                weights = np.maximum(self._people[donors], 1)
                size = np.count_nonzero(takers)
                values[takers] = rng.choice(column.values[donors], size, p=weights / weights.sum())
            filled[name] = column._replace(values=values)
        covariates, by = (
            {name: filled[name] for name in own} for own in (given.covariates, given.by)
        )
        return People(
            given.lists, given.patterns[row], covariates, lower, upper, by=by, notes=given.notes
        )


def _in_groups(column: Covariate) -> Array:
    if column.labels is not None or column.gaps.all():
        return np.where(column.gaps, -1, column.values).astype(np.int64)
    cuts = np.unique(column.values[~column.gaps])[1:]
    if len(cuts) >= _NUMERIC_GROUPS:
        cuts = np.nanquantile(column.values, np.arange(1, _NUMERIC_GROUPS) / _NUMERIC_GROUPS)
    return np.where(column.gaps, -1, np.searchsorted(cuts, column.values, "right"))


def _fits(codes: Array, strata: Array) -> Array:
    """Return whether somebody with these codes could be in each complete stratum."""
    return ((strata == codes) | (codes < 0)).all(axis=1)


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
