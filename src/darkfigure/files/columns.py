"""The one reader of typed columns: numbers, counts, flags, levels and times.

Each distinct text is read once, and every error names the file, the row and the column.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, OptionError
from darkfigure.files.cells import (
    DASHES,
    fold,
    is_mark,
    listed,
    natural_order,
    parse_number,
    quoted,
    truth,
    unaccented,
    words,
)
from darkfigure.files.dates import (
    DATE_ORDERS,
    DAYS_PER_YEAR,
    date_readings,
    day_of,
    from_spreadsheet,
    is_date,
    is_digits_date,
    iso_date,
)
from darkfigure.files.loading import decimal_mark_of, read_sheets
from darkfigure.files.questions import ask, choice
from darkfigure.files.sheet import Sheet, column_names

__all__ = [
    "Columns",
    "Levels",
    "Times",
    "band_of",
    "flag_of",
    "grouped",
    "is_missing",
    "missing_code",
    "read_columns",
    "spelling",
]

# Narrower than the marks of a table of counts: "low", "none", "c" and "x" are ordinary levels.
_MISSING = re.compile(
    rf"[{DASHES}.?]*|\.[a-z]|#?n[./]?a\.?|<na>|nan|nat|#?null!?|\(?missing\)?|unknown|refused"
    r"|not (?:known|available|tested|done|recorded|stated|reported)|do(?:n.?t| not) know|no answer"
    r"|unbekannt|fehlend|k\. ?a\.|keine angabe|inconnue?|manquante?|desconocid[oa]|sin datos?"
    r"|desconhecid[oa]|ignorad[oa]|sconosciut[oa]|mancante|onbekend|неизвестно"
)
_YES = re.compile(
    r"(?:sero)?pos(?:itiv[eoa]?|itie?f)?|reactive|detected|infected|dead|died|deceased"
)
_NO = re.compile(
    r"(?:sero)?neg(?:ativ[eoa]?|atie?f)?|(?:non|not|un)[- ]?(?:reactive|detected|infected)"
    r"|alive|living|censored"
)
_IDLE_ZEROS = re.compile(r"(?<![\d.,])0*(\d+)(?:[.,]0{1,2}|\.0{4,})?(?![\d.,])")
_RANGE = re.compile(rf"(?<=\d) ?(?:[{DASHES}]+|to) ?(?=\d)")
_SIGN = re.compile(r" ?([^\w ]) ?")
_BAND = re.compile(r"(<=?|>=?|under |over )?(\d+(?:\.\d+)?)(?:-(\d+(?:\.\d+)?)|(\+| and over))?")

_MISSING_CODES = (9, 99, 999, 9999, -1, -9, -99, -999, -9999)
# On a shorter scale, -1 may well be the lowest step.
_SHORT_SCALE = 10
_MAX_COUNT = 10**9
_FEWEST_ROWS_UNDER_UNITS = 2
# The first days of spreadsheets and of statistical packages are 60 years apart or more.
_SERIAL_REACH = 25 * DAYS_PER_YEAR
_LEAST_SERIAL = 10_000


def is_missing(text: str) -> bool:
    """Whether a cell says that its value is not known."""
    return _MISSING.fullmatch(fold(text)) is not None


def missing_code(values: Array) -> int | None:
    """Return a usual code for missing that stands apart from the other numbers, or None.

    It lies further from them than they spread, or is the only negative value of a long scale.

    Examples
    --------
    >>> missing_code(np.array([3, 40, 999])), missing_code(np.array([0, 40, -1]))
    (999, -1)
    >>> missing_code(np.array([3, 80, 99])), missing_code(np.array([0, 1, -1]))
    (None, None)
    """
    known = values[~np.isnan(values)]
    for code in _MISSING_CODES:
        rest = known[known != code]
        if 0 < len(rest) < len(known):
            is_far = 0 < np.ptp(rest) < np.abs(rest - code).min()
            if is_far or (code < 0 <= rest.min() and np.ptp(rest) > _SHORT_SCALE):
                return code
    return None


def flag_of(text: str, *, has_signs: bool = False) -> float | None:
    """Return 1, 0 or NaN for yes, no or missing, and None if the text is unclear.

    A dash is no only among flags that are written as signs. ``ND`` may be not detected or not
    done, and an x is a tick to some and a gap to others, so both are unclear.
    """
    plain = unaccented(fold(text))
    if _NO.fullmatch(plain) or (has_signs and len(text) == 1 and text in DASHES):
        return 0.0
    if is_missing(text):
        return np.nan
    answer = True if _YES.fullmatch(plain) else None if plain == "x" else truth(text)
    return None if answer is None else float(answer)


def spelling(text: str) -> str:
    """Return the one form of a name, whatever its case, spaces, dashes and idle zeros.

    Examples
    --------
    >>> spelling("00 to 09"), spelling("1.0"), spelling("80 +"), spelling("Birth_country")
    ('0-9', '1', '80+', 'birth country')
    """
    text = " ".join(fold(text).replace("_", " ").split())
    text = _RANGE.sub("-", text).replace("\N{GREATER-THAN OR EQUAL TO}", ">=")
    text = _SIGN.sub(r"\1", re.sub(f"[{DASHES}]", "-", text))
    return re.sub(r"(?<=\d),(?=\d{1,2}\b)", ".", _IDLE_ZEROS.sub(r"\1", text))


def band_of(text: str) -> tuple[float, float] | None:
    """Return the ends [low, high) of a band of completed years or the like, or None.

    Examples
    --------
    >>> band_of("18 to 34"), band_of("<1"), band_of("65+"), band_of("7")
    ((18.0, 35.0), (-inf, 1.0), (65.0, inf), (7.0, 7.0))
    """
    found = _BAND.fullmatch(spelling(text.replace("\N{LESS-THAN OR EQUAL TO}", "<=")))
    if found is None:
        return None
    sign, first, last, is_open = found.groups()
    low, high = float(first), float(last or first)
    after = high + high.is_integer()
    if sign and (last or is_open):
        return None
    if sign in ("<", "<=", "under "):
        return -np.inf, after if sign == "<=" else low
    if sign or is_open:
        return (low if is_open or sign == ">=" else after), np.inf
    return (low, after) if last else (low, low)


def grouped(columns: Sequence[Array]) -> tuple[Array, Array]:
    """Return the distinct rows of columns of codes from -1, in order, and each row's place."""
    groups = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        # One column at a time, since sorting whole rows is many times slower.
        joined = groups * (int(codes.max()) + 2) + codes + 1
        _, first, groups = np.unique(joined, return_index=True, return_inverse=True)
    return np.column_stack([codes[first] for codes in columns]), groups


class Levels(NamedTuple):
    """Each row's place among the labels, which are in natural order, or -1 if it is missing."""

    codes: Array
    labels: tuple[str, ...]


class Times(NamedTuple):
    """Columns of times with NaN for blanks. Calendar dates are days since 1970."""

    values: dict[str, Array]
    are_dates: bool


@dataclass(frozen=True, eq=False)
class Columns:
    """A table whose columns are read by type, under the user's `decimal` mark and `date_order`.

    Methods take a column's exact name, as `called` and `find` return it. What a statistical
    package declares missing is blank, whatever its label.
    """

    sheet: Sheet
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise OptionError(f"--decimal must be '.' or ',', but is {self.decimal!r}.")
        if self.date_order not in (None, *DATE_ORDERS):
            raise OptionError(f"--date-order must be dmy, mdy or ymd, but is {self.date_order!r}.")
        if declared := {x: own for x, own in self.sheet.columns.items() if own.missing}:
            blanked = {
                x: own.respelled(dict.fromkeys(own.missing, "")) for x, own in declared.items()
            }
            sheet = replace(self.sheet, columns=self.sheet.columns | blanked)
            object.__setattr__(self, "sheet", sheet)

    def __len__(self) -> int:
        return len(self.sheet)

    def __iter__(self) -> Iterator[str]:
        return iter(self.sheet.columns)

    @property
    def notes(self) -> tuple[tuple[str, str], ...]:
        """Pairs of a warning's code and its message, on how the file was read."""
        return self.sheet.notes

    def called(self, name: str) -> str | None:
        """Return the one column with this name, in any case, spacing and accents, or None."""
        if (found := self.sheet.lookup(name)) is not None:
            return found
        alike = [each for each in self if _plain_name(each) == _plain_name(name)]
        return alike[0] if len(alike) == 1 else None

    def find(self, name: str, option: str) -> str:
        """Return what `called` does, or refuse the `option`, such as ``--outcome``, that asked."""
        return self.called(name) or self.sheet.find(name, option)

    def take(self, rows: Array | slice) -> Columns:
        """Return some of the rows, which keep their numbers."""
        return replace(self, sheet=self.sheet.take(rows))

    def text(self, name: str, row: int) -> str:
        """Return one cell."""
        return self.sheet.columns[name].text(row)

    def distinct(self, name: str) -> list[str]:
        """Return a column's distinct texts."""
        return self.sheet.columns[name].texts

    def missing(self, name: str) -> Array:
        """Return whether each cell is blank or a word for missing."""
        return self.sheet.columns[name].where(is_missing)

    def refuse(self, wrong: Array, name: str | None, fault: str | Callable[[int], str]) -> None:
        """Raise an error for the first wrong row, if any. A function is given its position."""
        if wrong.any():
            first, others = int(np.argmax(wrong)), int(np.count_nonzero(wrong)) - 1
            more = f" (and {others:,} more {'rows' if others > 1 else 'row'})" if others else ""
            text = fault(first) if callable(fault) else fault
            raise InputError(f"{self.sheet.place(first, name)}{more}: {text}")

    def converted(self, name: str, convert: Callable[[str], float | None], fault: str) -> Array:
        """Return each cell's number. One that `convert` gives None is quoted before `fault`."""
        column = self.sheet.columns[name]
        values = list(map(convert, column.texts))
        if None in values:
            wrong = np.array([value is None for value in values])[column.codes]
            self.refuse(wrong, name, lambda row: f"{quoted(column.text(row))} {fault}")
        return np.array(values, float)[column.codes]

    def is_numeric(self, name: str) -> bool:
        """Whether a column has a number, and otherwise only marks of a missing one."""
        texts = [text for text in self.distinct(name) if not _is_no_number(text)]
        return bool(texts) and any(
            all(parse_number(text, mark) is not None for text in texts) for mark in ".,"
        )

    def numbers(self, name: str, *, blanks: bool = False, remedy: str = "Correct it.") -> Array:
        """Return finite numbers, with NaN for what is missing if `blanks` allows that."""
        mark = self.decimal or decimal_mark_of(self.sheet, name)

        def number(text: str) -> float | None:
            value = parse_number(text, mark)
            if value is None:
                return np.nan if _is_no_number(text) else None
            return value if np.isfinite(value) else None

        values = self.converted(name, number, f"is not a number. {remedy}")
        return values if blanks else self.complete(name, values)

    def counts(
        self, name: str, *, least: int = 0, most: int = _MAX_COUNT, blanks: Array | bool = False
    ) -> Array:
        """Return whole numbers. In the rows that `blanks` allows, a missing one is 0."""
        remedy = f"Give a whole number, unweighted, from {least} to {most:,}."
        values = self.numbers(name, blanks=True, remedy=remedy)
        absent = np.isnan(values) & np.logical_not(blanks)
        self.refuse(absent, name, f"it has no count. {remedy}")
        self.refuse(
            (values < least) | (values > most) | (values % 1 > 0),
            name,
            lambda row: f"{quoted(self.text(name, row))} is not a count. {remedy}",
        )
        return np.nan_to_num(values).astype(np.int64)

    def flags(
        self,
        name: str,
        *,
        blanks: bool = False,
        yes: Collection[str] = (),
        alike: Sequence[str] = (),
        remedy: str = "Write 1 for yes and 0 for no.",
    ) -> Array:
        """Return 1.0 and 0.0, with NaN for what is missing if `blanks` allows that.

        If the user named the values that mean `yes`, every other that is not missing means no.
        The columns `alike` share this one's notation.
        """
        has_signs = any("+" in self.distinct(each) for each in (name, *alike))
        chosen = self.matching(name, yes)

        def flag(text: str) -> float | None:
            usual = flag_of(text, has_signs=has_signs)
            if yes and (text in chosen or usual is None or not np.isnan(usual)):
                return float(text in chosen)
            return usual

        values = self.converted(name, flag, f"is neither yes nor no. {remedy}")
        return values if blanks else self.complete(name, values)

    def matching(self, name: str, values: Collection[str]) -> set[str]:
        """Return the column's texts that the user's values, or their labels, name."""
        column, found = self.sheet.columns[name], set()
        for value in values:
            wanted = _plain_level(value)
            own = {
                text
                for text in column.texts
                if wanted in (_plain_level(text), _plain_level(column.labels.get(text, text)))
            }
            if not own:
                raise InputError(
                    f"{self.sheet.where} has no {quoted(value)} in the column {quoted(name)}. "
                    f"Choose among {listed(sorted(filter(None, column.texts)), 12)}."
                )
            found |= own
        return found

    def coded(self, name: str, codes: Mapping[str, int], remedy: str) -> Array:
        """Return the code of each word, in any spelling, with NaN for what is missing."""
        known = {_plain_level(word): float(code) for word, code in codes.items()}
        return self.converted(
            name,
            lambda text: known.get(_plain_level(text), np.nan if is_missing(text) else None),
            f"is not understood. {remedy}",
        )

    def levels(self, name: str, *, exact: bool = False) -> Levels:
        """Return a column's levels, each under its shortest spelling.

        Texts that differ in case, spacing, accents or idle zeros are one level, unless `exact`,
        which suits identifiers: household 01 need not be household 1.
        """
        column = self.sheet.columns[name]
        keys = {x: x if exact else _plain_level(x) for x in column.texts if not is_missing(x)}
        shown = {keys[text]: text for text in sorted(keys, key=lambda x: (len(x), x), reverse=True)}
        places = {key: place for place, key in enumerate(sorted(shown, key=natural_order))}
        codes = np.array([places[keys[text]] if text in keys else -1 for text in column.texts])
        return Levels(codes[column.codes], tuple(shown[key] for key in places))

    def holds_dates(self, name: str) -> bool:
        """Whether half of a column is calendar dates, or all of it numbers such as 19890101."""
        texts = [text for text in self.sheet.columns[name].sample if not _is_no_number(text)]
        # One impossible date must not turn the rest into numbers.
        digits = sum(map(is_digits_date, texts))
        return sum(map(is_date, texts)) >= max(len(texts) / 2, 1) or digits > 0.8 * len(texts)

    def times(self, names: Sequence[str], *, remedy: str = "Correct it.") -> Times:
        """Read columns that share one clock: all numbers, or all calendar dates."""
        texts = {x for name in names for x in self.distinct(name) if not _is_no_number(x)}
        # A few dates among ages are slips, but among a spreadsheet's numbers they show the clock.
        has_serials = any(map(is_date, texts)) and all(
            is_date(x) or (parse_number(x, ".") or 0) >= _LEAST_SERIAL for x in texts
        )
        if not has_serials and not any(map(self.holds_dates, names)):
            numbers = {name: self.numbers(name, blanks=True, remedy=remedy) for name in names}
            return Times(numbers, are_dates=False)
        days = self._days(names, sorted(x for x in texts if is_date(x) or is_digits_date(x)))
        low, high = min(days.values()) - _SERIAL_REACH, max(days.values()) + _SERIAL_REACH

        def day(text: str) -> float | None:
            if text in days or _is_no_number(text):
                return days.get(text, np.nan)
            # A spreadsheet shows its own number for a date whose cell has lost its format.
            serial = parse_number(text, self.decimal or ".") or 0
            fits = _LEAST_SERIAL <= serial < 1e6 and low <= from_spreadsheet(serial) <= high
            return from_spreadsheet(serial) if fits else None

        fault = "is not a date, although other times are. Write them all as dates, as 2020-03-25."
        return Times({name: self.converted(name, day, fault) for name in names}, are_dates=True)

    def complete(self, name: str, values: Array) -> Array:
        """Return a column's values, and refuse a missing one."""
        self.refuse(np.isnan(values), name, "it is missing. Fill it in, or leave the row out.")
        return values

    def repeated_id(
        self,
        names: Sequence[str],
        traits: Array,
        within: Array | None = None,
        *,
        named: str | None = None,
    ) -> tuple[str, Array] | None:
        """Find among `names` an identifier of people that repeats, and the rows that repeat it.

        `traits` numbers the rows by what one person's rows would share, such as age and sex. A
        repeat counts only within one value of `within`, such as a round. A column that the user
        `named` as the identifier is taken for it.
        """
        rounds = np.zeros(len(self), np.int64) if within is None else within
        for name in [named] if named else filter(self._could_identify, names):
            known = np.flatnonzero(~self.missing(name))
            keys = self.levels(name, exact=True).codes
            rows = known[np.lexsort([keys[known], rounds[known]])]
            is_next = np.diff(rounds[rows]) == 0
            again, alike = (np.diff(each[rows])[is_next] == 0 for each in (keys, traits))
            if again.any() and (named or self._identifies(name, again, alike, is_next.mean())):
                return name, np.isin(np.arange(len(self)), rows[1:][is_next][again])
        return None

    def _could_identify(self, name: str) -> bool:
        column = self.sheet.columns[name]
        fractions = ((parse_number(x, mark) or 0) % 1 for x in column.sample for mark in ".,")
        return not any(fractions) and column.has_repeats() and not self.holds_dates(name)

    def _identifies(self, name: str, again: Array, alike: Array, together: float) -> bool:
        """Judge by the rows in order: which repeat the one before, and which share its traits.

        `together` is the share of rows that follow one of their own round or household.
        """
        if words(name) == ["id"]:
            return True
        if again.mean() > 0.9:
            return False
        # Rows with neighbouring values show how often traits agree for another reason: by chance,
        # or because the column is an age or a postcode.
        chance = (alike[~again].sum() + 1) / ((~again).sum() + 2)
        if alike[again].mean() >= 0.9 and chance < 0.6 and chance ** again.sum() < 1e-3:
            return True
        if alike[again].all() and "id" in words(name):
            return True
        if again.mean() > 0.25 or len(again) < 20:
            return False
        # Within small groups even a height seldom repeats.
        if together < 0.95:
            return bool(alike[again].all())
        if not self.is_numeric(name) or "id" in words(name):
            return True
        # A measurement that is nearly always distinct has gaps, and a numbering has few.
        values = self.numbers(name, blanks=True)
        return bool(np.nanmax(values) - np.nanmin(values) < 1.5 * len(self.distinct(name)))

    def _days(self, names: Sequence[str], texts: list[str]) -> dict[str, int]:
        readings = {} if self.date_order else date_readings(texts)
        if len(readings) > 1:
            first, second, *_ = readings.values()
            at = next(at for at in range(len(texts)) if first[at] != second[at])
            raise ask(
                f"{self._place_of(names, texts[at])}: {quoted(texts[at])} can be read in two "
                "ways, and no other date settles the order.",
                "Which day is it?",
                [choice(iso_date(days[at]), date_order=order) for order, days in readings.items()],
            )
        order = self.date_order or min(
            readings or DATE_ORDERS, key=lambda each: [day_of(x, each) for x in texts].count(None)
        )
        days = {text: day for text in texts if (day := day_of(text, order)) is not None}
        for text in (text for text in texts if text not in days):
            basis = "--date-order gives" if self.date_order else "most of the others have"
            raise InputError(
                f"{self._place_of(names, text)}: {quoted(text)} is no date in the order {order}, "
                f"which {basis}. Write all the dates in one order."
            )
        return days

    def _place_of(self, names: Sequence[str], text: str) -> str:
        name = next(name for name in names if text in self.distinct(name))
        return self.sheet.place(self.sheet.columns[name].first(text), name)


def read_columns(
    source: Any,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    holding: str | None = None,
    remedy: str = "Choose one with --sheet.",
) -> Columns:
    """Read the one table in a source, or among several the one `holding` a column of that name.

    A row of units under the header is left out, with a note.
    """
    wanted = () if sheet is None else (sheet,)
    sheets = read_sheets(source, sheet=wanted, encoding=encoding, separator=separator)
    tables = [_named(Columns(each, decimal, date_order), holding) for each in sheets if len(each)]
    tables = [each for each in tables if holding and each.called(holding)] or tables
    if len(tables) > 1:
        titles = listed(each.sheet.title for each in tables)
        raise InputError(f"There are several tables: {titles}. {remedy}")
    return _without_units(tables[0])


def _named(columns: Columns, holding: str | None) -> Columns:
    """Take the names from the row above, if a full row of units was taken for the header."""
    sheet = columns.sheet
    above = [row for row in sheet.above if any(row)]
    if not holding or columns.called(holding) or not above or len(above[-1]) != len(sheet.columns):
        return columns
    names, unnamed = column_names(above[-1])
    renamed = dict(zip(names, sheet.columns.values(), strict=True))
    message = f"{sheet.where}: the row under the header was left out, since it holds no data."
    notes = [note for note in sheet.notes if note[0] != "titles_left_out" or above[1:]]
    sheet = replace(sheet, columns=renamed, unnamed=unnamed, notes=tuple(notes), above=())
    other = replace(columns, sheet=sheet.noting("row_read_as_note", message))
    return other if other.called(holding) else columns


def _without_units(columns: Columns) -> Columns:
    """Leave out a first row that has no number or date, and no value that another row has."""
    sheet = columns.sheet
    if len(sheet) <= _FEWEST_ROWS_UNDER_UNITS or any(map(_is_figure, sheet.cells(0))):
        return columns
    rest, first = columns.take(slice(1, None)), dict(zip(columns, sheet.cells(0), strict=True))
    for name, text in first.items():
        if not is_missing(text) and (text in rest.distinct(name) or truth(text) is not None):
            return columns
    if not any(rest.is_numeric(name) or rest.holds_dates(name) for name in columns):
        return columns
    message = f"{sheet.place(0)} was left out, since it holds units or nothing, and no data."
    return replace(rest, sheet=rest.sheet.noting("row_read_as_note", message))


def _is_figure(text: str) -> bool:
    return is_date(text) or any(parse_number(text.rstrip("% "), mark) is not None for mark in ".,")


def _is_no_number(text: str) -> bool:
    """Among numbers, a mark such as ``none`` or ``*`` cannot be a level, so it is missing too."""
    return not text[:1].isdigit() and (is_missing(text) or is_mark(text))


def _plain_level(text: str) -> str:
    return unaccented(spelling(text))


def _plain_name(name: str) -> str:
    return _plain_level(name.replace("-", " "))
