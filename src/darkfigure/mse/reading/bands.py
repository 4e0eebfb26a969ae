"""Group a column of numbers or dates into bands, for ``--bands``."""

import re
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import DASHES, clean, fold, listed, parse_number, quoted, to_text
from darkfigure.files.columns import Columns, Levels, missing_code
from darkfigure.files.dates import day_of, iso_date
from darkfigure.inference.result import Notice

__all__ = ["Banding", "banded", "missing_code_cautions", "read_bands"]

_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_NUMBER = r"(\d+(?:\.\d+)?)"
_BELOW = re.compile(rf"(?:<|under|less than) ?{_NUMBER}")
_ABOVE = re.compile(rf"(?:>=?|≥|over) ?{_NUMBER}|{_NUMBER} ?\+")
_BETWEEN = re.compile(rf"{_NUMBER} ?(?:[{DASHES}]|to) ?{_NUMBER}")
_EXAMPLES = "as in --bands age=15,30,45 or --bands date=month (or quarter, or year)"


class Banding(NamedTuple):
    """A calendar period, or else the values at which each new band starts."""

    period: str | None = None
    cuts: tuple[float, ...] = ()
    are_dates: bool = False

    def __str__(self) -> str:
        return self.period or ",".join(self._shown())

    def labels(self) -> list[str]:
        """Name the bands that the cuts make."""
        ends = self._shown()
        return [f"<{ends[0]}", *(f"{a} to <{b}" for a, b in pairwise(ends)), f"{ends[-1]}+"]

    def _shown(self) -> list[str]:
        return [iso_date(cut) if self.are_dates else f"{cut:.15g}" for cut in self.cuts]


def read_bands(value: Any) -> dict[str, Banding]:
    """Read ``"age=15,30"``, several such texts, or a mapping like ``{"date": "month"}``."""
    if isinstance(value, Mapping):
        pairs = [(to_text(name), rule) for name, rule in value.items()]
    else:
        texts = value if isinstance(value, list | tuple) else [value]
        pairs = [(clean(name), rule) for name, _, rule in (str(x).rpartition("=") for x in texts)]
    bands = {}
    for name, rule in pairs:
        if not name or name in bands:
            raise InputError(f"--bands must name each column once, with its bands, {_EXAMPLES}.")
        bands[name] = _banding(name, rule)
    return bands


def _banding(name: str, rule: Any) -> Banding:
    if isinstance(rule, Banding):
        return rule
    if isinstance(rule, str) and fold(rule.strip()) in _MONTHS_IN:
        return Banding(period=fold(rule.strip()))
    several = isinstance(rule, Iterable) and not isinstance(rule, str)
    texts = [to_text(each) for each in (rule if several else to_text(rule).split(","))]
    are_dates = all(map(_ISO_DATE.fullmatch, texts))
    read = [day_of(text, "ymd") if are_dates else parse_number(text, ".") for text in texts]
    cuts = [float(cut) for cut in read if cut is not None and np.isfinite(cut)]
    if not cuts or len(cuts) < len(texts) or any(a >= b for a, b in pairwise(cuts)):
        raise InputError(
            f"--bands for {quoted(name)} cannot be read: {quoted(','.join(texts))}. Give the "
            f"numbers or dates at which bands start, in rising order, or a period, {_EXAMPLES}."
        )
    return Banding(None, tuple(cuts), are_dates)


def banded(columns: Columns, name: str, banding: Banding) -> tuple[Levels, list[Notice]]:
    """Return each row's band, -1 where its value is missing, and any cautions.

    A band holds its lower end and not its upper one.
    """
    notices: list[Notice] = []
    if banding.period:
        codes, labels = _periods(_days(columns, name), banding.period)
    else:
        values = _days(columns, name) if banding.are_dates else _numbers(columns, name, banding)
        codes = np.where(np.isnan(values), -1, np.searchsorted(banding.cuts, values, "right"))
        labels = banding.labels()
        notices += [] if banding.are_dates else missing_code_cautions(name, values)
    is_used = np.bincount(codes + 1, minlength=len(labels) + 1)[1:] > 0
    if empty := [label for label, used in zip(labels, is_used, strict=True) if not used]:
        several = len(empty) > 1
        message = (
            f"In {quoted(name)}, nobody seen is in the band{'s' * several} {listed(empty)}, so the "
            "total holds nobody there. If such people exist, widen the bands; otherwise check the "
            "column's units."
        )
        notices.append(Notice("empty_band", message))
    places = np.append(np.cumsum(is_used) - 1, -1)
    kept = tuple(label for label, used in zip(labels, is_used, strict=True) if used)
    return Levels(places[codes], kept), notices


def missing_code_cautions(name: str, values: Array) -> list[Notice]:
    """Return a caution if a number such as 999 or -1 seems to stand for a missing measurement."""
    if (code := missing_code(values)) is None:
        return []
    message = (
        f"In {quoted(name)}, {code} is unlike the other values, and was taken as a measurement. "
        "If it stands for missing, leave those cells blank."
    )
    return [Notice("missing_code", message)]


def _days(columns: Columns, name: str) -> Array:
    times = (
        columns.times([name], remedy="Write dates as 2020-03-25.") if _any(columns, name) else None
    )
    if times is None or not times.are_dates:
        raise InputError(
            f"{columns.sheet.where}: column {quoted(name)} holds no calendar dates, which its "
            f"--bands need. For numbers, give the values at which bands start, {_EXAMPLES}."
        )
    return times.values[name]


def _any(columns: Columns, name: str) -> bool:
    return not columns.missing(name).all()


def _periods(days: Array, period: str) -> tuple[Array, list[str]]:
    known = ~np.isnan(days)
    months = days[known].astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")
    numbers = months.astype(np.int64) // _MONTHS_IN[period]
    codes = np.full(len(days), -1)
    codes[known] = numbers - numbers.min()
    labels = []
    for number in range(numbers.min(), numbers.max() + 1):
        year, part = divmod(number, 12 // _MONTHS_IN[period])
        ending = {"month": f"-{part + 1:02}", "quarter": f" Q{part + 1}", "year": ""}[period]
        labels.append(f"{1970 + year}{ending}")
    return codes, labels


def _numbers(columns: Columns, name: str, banding: Banding) -> Array:
    """Return the numbers, among which a range such as ``<1`` or ``85+`` must fit in one band."""
    if columns.holds_dates(name) and not columns.is_numeric(name):
        raise InputError(
            f"{columns.sheet.where}: column {quoted(name)} holds dates, but its --bands are "
            "numbers. Give month, quarter or year, or the dates that start bands, as 2020-03-25."
        )
    column, ranges = columns.sheet.columns[name], {}
    for text in () if column.bulky else column.texts:
        if ends := _range(fold(text)):
            first, last = np.searchsorted(banding.cuts, ends, "right")
            if first != last:
                raise InputError(
                    f"{columns.sheet.place(column.first(text), name)}: {quoted(text)} lies in more "
                    "than one band. Start the bands where such ranges start, or leave the cell "
                    "blank."
                )
            ranges[text] = ends[1] if np.isinf(ends[0]) else ends[0]
    if not ranges:
        return columns.numbers(name, blanks=True)
    in_range = column.where(ranges.__contains__)
    values = np.array([ranges.get(text, np.nan) for text in column.texts])[column.codes]
    if not in_range.all():
        values[~in_range] = columns.take(~in_range).numbers(name, blanks=True)
    return values


def _range(text: str) -> tuple[float, float] | None:
    if found := _BELOW.fullmatch(text):
        return -np.inf, float(np.nextafter(float(found[1]), -np.inf))
    if found := _ABOVE.fullmatch(text):
        return float(found[1] or found[2]), np.inf
    found = _BETWEEN.fullmatch(text)
    return (float(found[1]), float(found[2])) if found else None
