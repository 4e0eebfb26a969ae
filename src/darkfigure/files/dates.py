"""Calendar dates in their usual spellings, read as days since 1 January 1970.

A date such as ``03/04/2020`` has two readings, so dates are read together: one ``25/04/2020``
among them settles the order for all. The time of day is dropped.
"""

import datetime
import re
from collections.abc import Collection
from functools import lru_cache

from darkfigure.files.cells import fold, unaccented

__all__ = [
    "DATE_ORDERS",
    "DAYS_PER_YEAR",
    "date_readings",
    "day_of",
    "from_spreadsheet",
    "is_date",
    "is_digits_date",
    "iso_date",
]

DATE_ORDERS = ("dmy", "mdy", "ymd")
DAYS_PER_YEAR = 365.25

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()
_YEARS = range(1700, 2200)

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janner feber maerz april mai juni juli august september oktober november desember",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari maret april mei juni juli agustus setiembre oktober november desember",
    "januari februari marts april maj juni juli augusti september oktober november december",
    "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie "
    "decembrie",
    "stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika listopada "
    "grudnia",
    "ocak subat mart nisan mayis haziran temmuz agustos eylul ekim kasim aralik",
    "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
    "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь",
    "січня лютого березня квітня травня червня липня серпня вересня жовтня листопада грудня",
)
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_CONTRACTED = {"mrz": 3, "mrt": 3}

# SAS joins the time on with a colon, and ISO 8601 with a T.
_TIME = re.compile(
    r"(?:,? (?:at )?|(?<=\d)[t:])\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt|[a-z]{1,3}t)?(?: ?[-+]\d\d(?::?\d\d)?)?)?$"
)
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_EAST_ASIAN = re.compile(r"(\d{4}) ?[年년] ?(\d{1,2}) ?[月월] ?(\d{1,2}) ?[日일]?")
_DIGITS = re.compile(r"(\d{7,8})(?:\.0+)?")
_MOST_WORDS = 5


def day_of(text: str, order: str) -> int | None:
    """Return the day that a text spells, or None. `order` matters only where the text leaves it.

    A year of two digits is the latest that is not after next year.

    Examples
    --------
    >>> [iso_date(day_of(text, "dmy")) for text in ("3/4/2020", "03apr2020", "20200403")]
    ['2020-04-03', '2020-04-03', '2020-04-03']
    """
    return _days(text)[DATE_ORDERS.index(order)]


def is_date(text: str) -> bool:
    """Whether a text is a date in some order, and could not be a plain number."""
    return not _DIGITS.fullmatch(text) and any(day is not None for day in _days(text))


def is_digits_date(text: str) -> bool:
    """Whether a number such as 19890101 could be a date. Only a whole column can tell."""
    return bool(_DIGITS.fullmatch(text)) and any(day is not None for day in _days(text))


def date_readings(texts: Collection[str]) -> dict[str, list[int]]:
    """Return each different way in which all the texts are dates, by its order.

    There is none if some text is no date or they mix orders, and there are several if the user
    must be asked.

    Examples
    --------
    >>> list(date_readings(["3/4/2020", "25/4/2020"])), list(date_readings(["3/4/2020"]))
    (['dmy'], ['dmy', 'mdy'])
    """
    readings: dict[str, list[int]] = {}
    parsed = [_days(text) for text in texts]
    for place, order in enumerate(DATE_ORDERS):
        days = [day for each in parsed if (day := each[place]) is not None]
        if len(days) == len(parsed) and days not in readings.values():
            readings[order] = days
    # Nearly every 25/03/21 could be in 2025. That is rare, and is doubted only if it brings the
    # dates closer together.
    spans = {order: max(days) - min(days) for order, days in readings.items() if days}
    if len(spans) > 1 and "ymd" in spans and spans.pop("ymd") >= min(spans.values()):
        del readings["ymd"]
    return readings


def from_spreadsheet(serial: float) -> int:
    """Return the day that a spreadsheet stores as this number."""
    return int(serial) + _SPREADSHEET_EPOCH - _EPOCH


def iso_date(day: float) -> str:
    """Write a day as year-month-day."""
    return datetime.date.fromordinal(int(day) + _EPOCH).isoformat()


@lru_cache(maxsize=2**16)
def _days(text: str) -> tuple[int | None, ...]:
    """The day under each of `DATE_ORDERS`."""
    text = _TIME.sub("", fold(text)) if len(text) < 60 else ""
    if found := _EAST_ASIAN.fullmatch(text):
        return (_day(*found.groups()),) * 3
    if found := _DIGITS.fullmatch(text):
        # A spreadsheet drops the zero of 05032020.
        digits = found[1].zfill(8)
        if (day := _day(digits[:4], digits[4:6], digits[6:])) is not None:
            return (day,) * 3
        first, second, third = digits[:2], digits[2:4], digits[4:]
    elif found := _NUMERIC.fullmatch(text):
        first, second, third = found[1], found[3], found[4]
    else:
        return _with_month_name(text)
    if len(first) == 4:
        return (_day(first, second, third),) * 3
    return _day(third, second, first), _day(third, first, second), _day(first, second, third)


def _with_month_name(text: str) -> tuple[int | None, ...]:
    numbers, names = re.findall(r"\d+", text), re.findall(r"[^\W\d_]+", unaccented(text))
    months = [_months()[name] for name in names if name in _months()]
    if len(names) == 1 and names[0] in _ROMAN and text[0].isdigit():
        months = [_ROMAN.index(names[0]) + 1]
    if len(numbers) != 2 or not months or len(names) > _MOST_WORDS:
        return (None,) * 3
    # A weekday comes first, and the French and Spanish "mar" is Tuesday.
    month = str(months[-1])
    year_last, year_first = _day(numbers[1], month, numbers[0]), _day(numbers[0], month, numbers[1])
    if len(numbers[0]) == 4:
        return (year_first,) * 3
    could_be_year_first = len(numbers[1]) <= 2 and text[0].isdigit()
    return year_last, year_last, year_first if could_be_year_first else year_last


@lru_cache(maxsize=1)
def _months() -> dict[str, int]:
    """The month of each name, and of each beginning of three letters or more that has only one."""
    meanings: dict[str, set[int]] = {}
    for language in _MONTH_NAMES:
        for month, name in enumerate(unaccented(language).split(), start=1):
            for length in range(3, len(name) + 1):
                meanings.setdefault(name[:length], set()).add(month)
    return {name: min(each) for name, each in meanings.items() if len(each) == 1} | _CONTRACTED


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    number = int(year)
    if len(year) == 2:
        latest = datetime.date.today().year + 1
        number = latest - (latest - number) % 100
    try:
        date = datetime.date(number, int(month), int(day))
    except ValueError:
        return None
    return date.toordinal() - _EPOCH if number in _YEARS else None
