"""Find what the columns of a file of households are, from what they hold.

Every way of reading the file that fits its cells is listed and ranked. Structure that does not
arise by chance comes before a stray name, and a name before what is merely usual. No name makes
a reading fit.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.outbreaks import MOST_MEMBERS
from darkfigure.files.cells import fold, is_numberlike, parse_number, words
from darkfigure.files.columns import Columns, flag_of, grouped, is_missing

__all__ = ["ROLES", "Layout", "Roles", "households_of", "ranked_layouts", "role_by_name"]

Roles: TypeAlias = Mapping[str, str]
"""The role of each column that has one."""

_NAMES = {
    "size": ("size", "household size", "hh size", "hhsize", "members", "household members"),
    "infected": ("infected", "cases", "case", "infections", "positive", "result", "test result"),
    "uninfected": ("uninfected", "not infected", "escaped"),
    "count": ("households", "count", "frequency", "freq"),
    "household": ("household", "household id", "hh", "hh id", "hhid", "family", "family id"),
    "index": ("index", "index case", "index cases", "primary", "primary case", "primary cases"),
    "contacts": ("contacts", "household contacts"),
    "secondary": ("secondary", "secondary cases", "infected contacts"),
    "outbreak": ("outbreak",),
    "ignored": ("sex", "gender", "age"),
}
ROLES = tuple(_NAMES)
# Nothing in the cells tells contacts from members, so this many of a pair must be named or given.
_PAIRS = {
    ("size", "infected"): 0,
    ("contacts", "secondary"): 1,
    ("size", "secondary"): 2,
    ("uninfected", "infected"): 2,
}
_IDLE_WORDS = ("n", "no", "num", "number", "of", "is")
_SEXES = ({"m", "f"}, {"male", "female"})

_USUAL_SIZE = 15
_OLDEST = 120
# How well the structure of a file supports a layout.
_PROVEN, _LIKELY, _POSSIBLE, _FAR_FETCHED = 3.0, 2.0, 1.0, 0.0


class Layout(NamedTuple):
    """A way to read a file: the columns' roles, and whether each row is a person."""

    roles: Roles
    has_people: bool
    support: float

    @property
    def rank(self) -> tuple[bool, bool, int, float]:
        named = [role for name, role in self.roles.items() if role_by_name(name) == role]
        is_proven, needed = self.support > _PROVEN - 0.5, {"size", "contacts", "uninfected"}
        if self.has_people:
            needed = {"household", "size"} if is_proven else {"household"}
        is_named = bool(needed & set(named) and {"infected", "secondary"} & set(named))
        return is_named, is_proven, len(named), round(self.support, 3)

    @property
    def is_doubtful(self) -> bool:
        """Whether neither the structure nor the names say enough to go on without asking."""
        is_named, is_proven, *_ = self.rank
        if (count := self.column("count")) and role_by_name(count) != "count":
            return not is_proven
        return self.support < _LIKELY - 0.5 and not is_named

    def column(self, *roles: str) -> str | None:
        """Return the column that has one of these roles."""
        return next((name for name, role in self.roles.items() if role in roles), None)


def role_by_name(name: str) -> str | None:
    """Return the role that an English name suggests."""
    plain = " ".join(word for word in words(name) if word not in _IDLE_WORDS)
    return next((role for role, names in _NAMES.items() if plain in names), None)


def households_of(columns: Columns, names: Sequence[str]) -> Array:
    """Number the rows by the household that these columns name together."""
    return grouped([columns.levels(name, exact=True).codes for name in names])[1]


def ranked_layouts(
    columns: Columns, given: Roles, positive: Sequence[str], *, has_index: bool
) -> list[Layout]:
    """Return the layouts that fit and that obey the user's roles, from the best down."""
    search = _Search(columns, given, tuple(positive), has_index)
    wanted = {name: role for name, role in given.items() if role not in ("ignored", "outbreak")}
    people, households = (
        [layout for layout in found if wanted.items() <= layout.roles.items()]
        for found in (search.of_people(), search.of_households())
    )
    # Households and their numbered members lie side by side, just as sizes and cases do.
    may_be_people = any(layout.support > _LIKELY - 0.5 for layout in people)

    def tempered(layout: Layout) -> Layout:
        roles = (item for item in layout.roles.items() if item[0] not in given)
        is_misnamed = any(role_by_name(name) not in (None, role) for name, role in roles)
        if is_misnamed or (may_be_people and not layout.has_people):
            return layout._replace(support=min(layout.support, _LIKELY))
        return layout

    layouts = map(tempered, people + households)
    return sorted(layouts, key=lambda layout: (layout.rank, len(layout.roles)), reverse=True)


@dataclass
class _Search:
    columns: Columns
    given: Roles
    positive: tuple[str, ...]
    has_index: bool

    def of_households(self) -> Iterator[Layout]:
        """Yield the layouts with a row for each household, or for each count of alike ones."""
        if self.positive:
            return
        for roles, needs in _PAIRS.items():
            offered = (self._offered(role, self._numbers) for role in roles)
            for pair in itertools.product(*offered):
                if pair[0] != pair[1] and sum(map(self._is_meant, pair, roles)) >= needs:
                    yield from self._with_pair(dict(zip(pair, roles, strict=True)))

    def of_people(self) -> Iterator[Layout]:
        """Yield the layouts with a row for each person."""
        role = "secondary" if "secondary" in self.given.values() else "infected"
        flags = self._offered(role, self._flags)
        for names, homes, support in self._households() if flags else ():
            base = dict.fromkeys(names, "household")
            size, proves = self._sizes_of(homes, base, role)
            for flag in (name for name in flags if name not in base):
                if (own := self._as_outcome(flag, role, homes)) is None:
                    continue
                roles = {**base, **size, flag: role}
                total = max(support, _PROVEN * proves) + max(own, 0)
                total = _POSSIBLE + total / 10 if own < 0 else total
                for index in self._index_flags(flag, homes, roles):
                    yield Layout({**roles, **index}, True, total)

    # The columns that could play each part

    def _is_meant(self, name: str, role: str) -> bool:
        return self.given.get(name, role_by_name(name)) == role

    def _offered(self, role: str, fitting: Mapping[str, object]) -> list[str]:
        if role in self.given.values():
            return [name for name, each in self.given.items() if each == role]
        free = (name for name in self.columns if name not in self.given)
        return [
            name
            for name in free
            if self._is_meant(name, role) or (name in fitting and role_by_name(name) != "ignored")
        ]

    @cached_property
    def _numbers(self) -> dict[str, Array]:
        """The columns that are mostly numbers, with NaN where a cell is not one."""
        found = {}
        for name, column in self.columns.sheet.columns.items():
            if sum(map(is_numberlike, column.sample)) >= len(column.sample) / 2:
                values = np.array([_number(text) for text in column.texts])[column.codes]
                if np.isfinite(values).any() and not self.columns.holds_dates(name):
                    found[name] = values
        return found

    @cached_property
    def _flags(self) -> dict[str, Array | None]:
        """The columns of two values, with the rows that say yes if that is clear."""
        found: dict[str, Array | None] = {}
        for name in self.columns:
            texts = self.columns.distinct(name)
            if len(texts) > 12:
                continue
            said = {fold(text) for text in texts if not is_missing(text)}
            if self.positive and {fold(value) for value in self.positive} <= said:
                found[name] = self.columns.flags(name, blanks=True, yes=self.positive) == 1
            elif all(flag_of(text, has_signs="+" in texts) is not None for text in texts):
                found[name] = self.columns.flags(name, blanks=True) == 1
            elif said not in _SEXES and (len(said) == 2 or (len(said) == 1 < len(texts))):
                found[name] = None
        return found

    def _values(self, name: str) -> Array:
        return self._numbers.get(name, np.full(len(self.columns), np.nan))

    def _is_numbering(self, name: str) -> bool:
        """Whether a column only numbers the rows."""
        values = np.sort(self._values(name))
        return len(values) > 3 and bool((np.diff(values) == 1).all())

    # A row for each household

    def _with_pair(self, pair: Roles) -> Iterator[Layout]:
        size, cases = map(self._values, pair)
        size = size + cases * ("uninfected" in pair.values())
        meant = [self._is_meant(*item) for item in pair.items()]
        is_given = all(name in self.given for name in pair)
        wrong = (size < 1) | (size > MOST_MEMBERS) | (cases < 0) | (size % 1 + cases % 1 > 0)
        # A few wrong cells do not rule a layout out, or a slip would hand the file to another.
        slips = max(len(size) // 50, int(len(size) > 3 or all(meant)))
        if not is_given and (wrong.sum() > slips or not (all(meant) or (cases > 0).any())):
            return
        if not is_given and not all(name in self._numbers for name in pair):
            return
        if any(self._is_numbering(x) and not known for x, known in zip(pair, meant, strict=True)):
            return
        is_usual = meant[0] or np.median(np.nan_to_num(size)) <= _USUAL_SIZE
        for index in self._index_counts(pair, cases):
            roles = {**pair, **index}
            found = size, cases, *map(self._values, index)
            keys = [np.nan_to_num(each).clip(0, 1e6).astype(int) for each in found]
            if is_given or (cases > size).sum() <= slips:
                is_varied = (cases > 1).any() and (len(cases) < 30 or len(np.unique(cases)) > 2)
                support = _LIKELY if is_varied else _POSSIBLE
                yield Layout(roles, False, support if is_usual else _FAR_FETCHED)
            counted = self._as_counted(roles, keys)
            for name in self._offered("count", self._numbers):
                counts = self._values(name)
                if name in roles or (self._is_numbering(name) and name not in self.given):
                    continue
                if not is_given and ((cases > size) & (counts != 0)).sum() > slips:
                    continue
                is_flag = len(self.columns.distinct(name)) < 3 and (len(counts) > 30 or 0 in counts)
                support = min(counted, _POSSIBLE) if is_flag else counted
                support = max(support, _LIKELY * self._is_meant(name, "count"))
                if support or name in self.given:
                    support -= 0.1 * bool((counts % 1 > 0).any())
                    yield Layout({**roles, name: "count"}, False, support * bool(is_usual))

    def _index_counts(self, pair: Roles, cases: Array) -> Iterator[Roles]:
        yield {}
        for name in self._offered("index", self._numbers):
            values = self._values(name)
            fits = ((values >= 1) & (values <= cases)).all() and (values == 1).mean() > 0.3
            is_found = self.has_index and fits and "infected" in pair.values()
            is_meant = self._is_meant(name, "index") and not self._is_numbering(name)
            if name not in pair and (name in self.given or is_meant or is_found):
                yield {name: "index"}

    def _as_counted(self, roles: Roles, keys: list[Array]) -> float:
        """Judge whether the rows are the cells of a table: all different, and side by side."""
        cells, places = grouped(keys)
        n, known = len(places), set(map(tuple, cells[:, :2].tolist()))
        beside = [any((size, cases + step) in known for step in (-1, 1)) for size, cases in known]
        is_lattice = np.mean(beside) >= 0.5
        others = [name for name in self.columns if name not in roles]
        if len(cells) == n:
            # A few real households may all differ too, but they come in no order.
            orders = [np.lexsort(keys), np.lexsort(keys[::-1]), np.lexsort([*keys[1:], keys[0]])]
            is_sorted = any((np.abs(np.diff(order)) == 1).all() for order in orders)
            return _PROVEN if is_lattice and (n >= 20 or is_sorted) else _LIKELY
        if not is_lattice:
            return 0
        for name in others:
            codes = self.columns.sheet.columns[name].codes
            if (
                len(self.columns.distinct(name)) <= min(n / 3, 50)
                and len(grouped([places, codes])[0]) == n
            ):
                return _LIKELY
        return _LIKELY if len(cells) >= 0.8 * n else 0

    # A row for each person

    def _households(self) -> Iterator[tuple[tuple[str, ...], Array, float]]:
        """Yield the columns that could name households, each row's household, and the support."""
        if named := tuple(name for name, role in self.given.items() if role == "household"):
            yield named, households_of(self.columns, named), _LIKELY
            return
        free = [name for name in self.columns if name not in self.given]
        for name in free:
            column, is_named = self.columns.sheet.columns[name], role_by_name(name) == "household"
            if not column.has_repeats() or (len(column.texts) < 3 and not is_named):
                continue
            homes = column.codes.astype(np.int64)
            runs, count = _runs(homes), len(column.texts)
            is_code = is_named or self._is_identifier(name, is_sorted=runs == count)
            support = _LIKELY if is_code else _FAR_FETCHED
            if _are_households(homes, is_named=is_named):
                # Rows in no order fit a date of birth or a first name as well as a household.
                yield (name,), homes, support - 0.2 * (runs > count)
            if count < runs < 0.7 * len(homes):
                # The numbers may start again in each village.
                for other in free:
                    outer = self.columns.sheet.columns[other].codes.astype(np.int64)
                    if _runs(outer) > runs / 2:
                        continue
                    cells, both = grouped([outer, homes])
                    if len(cells) == _runs(both) and _are_households(both, is_named=is_named):
                        yield (other, name), both, support - 0.2

    def _is_identifier(self, name: str, *, is_sorted: bool) -> bool:
        """Whether a column holds codes, or numbers that are not ages, sizes or dates."""
        if self.columns.holds_dates(name):
            return False
        if name not in self._numbers:
            return True
        values = np.unique(self._numbers[name])
        is_serial = values[0] == 1 and (np.diff(values) == 1).all()
        is_serial &= is_sorted or len(values) > _USUAL_SIZE
        return bool(not (values % 1 > 0).any() and (is_serial or values.max() > _OLDEST))

    def _sizes_of(self, homes: Array, taken: Roles, outcome: str) -> tuple[Roles, bool]:
        """Return a column of sizes if there is one, and whether it proves the households."""
        rows = np.bincount(homes)[homes] + (outcome == "secondary")
        for name in self._offered("size", self._numbers):
            values = self._values(name)
            agreement = max((values == rows + extra).mean() for extra in (0, 1))
            if name not in taken and (agreement >= 0.7 or self._is_meant(name, "size")):
                return {name: "size"}, bool(agreement >= 0.9 and np.ptp(rows) > 0)
        return {}, False

    def _as_outcome(self, name: str, role: str, homes: Array) -> float | None:
        """Return above 0 for a column that holds test results, and below if it is in doubt."""
        flags, texts = self._flags.get(name), self.columns.distinct(name)
        if self._is_meant(name, role):
            values = self._values(name)
            is_count = (values > (1 if (values == 0).any() else 2)).any() or len(texts) > 12
            return None if is_count and not self.positive else 0
        if self.positive:
            return 0 if {fold(value) for value in self.positive} <= set(map(fold, texts)) else None
        codes = self.columns.sheet.columns[name].codes
        if len(grouped([homes, codes])[0]) == len(np.unique(homes)):
            return None
        if flags is not None and (np.bincount(homes, flags)[homes] == 1).all():
            return -1
        if flags is not None and any(fold(text).startswith("pos") for text in texts):
            return 0.1
        # The outcome may be in a column of three or four words, which cannot be read unaided.
        return -any(
            other not in {*self._numbers, *self._flags, *self.given}
            and 2 < len(self.columns.distinct(other)) < 6
            and len(grouped([homes, self.columns.sheet.columns[other].codes])[0]) > homes.max() + 1
            for other in self.columns
        )

    def _index_flags(self, outcome: str, homes: Array, taken: Roles) -> Iterator[Roles]:
        yield {}
        infected = self._flags.get(outcome)
        for name in self._offered("index", self._flags):
            flags, is_found = self._flags.get(name), False
            if self.has_index and name in self._flags and infected is not None:
                codes = self.columns.levels(name).codes
                is_found = any(
                    (np.bincount(homes, marks)[homes] > 0).all() and infected[marks].all()
                    for marks in ([codes == 0, codes == 1] if flags is None else [flags])
                )
            is_named = self._is_meant(name, "index") and (name in self._flags or name in self.given)
            if name not in taken and (is_found or is_named):
                yield {name: "index"}


def _number(text: str) -> float:
    """Read a number either way, and prefer the way that gives a whole one, such as 1.200."""
    found = [x for mark in ".," if (x := parse_number(text, mark)) is not None and np.isfinite(x)]
    return min(found, key=lambda x: x % 1 > 0, default=np.nan)


def _runs(codes: Array) -> int:
    return 1 + int(np.count_nonzero(np.diff(codes)))


def _are_households(homes: Array, *, is_named: bool) -> bool:
    sizes = np.bincount(homes)
    sizes = sizes[sizes > 0]
    return bool(is_named or (sizes.max() <= MOST_MEMBERS and 1.2 <= sizes.mean() <= _USUAL_SIZE))
