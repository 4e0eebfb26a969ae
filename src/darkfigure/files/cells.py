"""The text of one cell: how it is cleaned, compared and quoted, and read as a number."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

__all__ = [
    "DASHES",
    "UNSAVED_FORMULA",
    "clean",
    "decimal_mark",
    "fold",
    "is_error",
    "is_mark",
    "is_numberlike",
    "is_total",
    "listed",
    "natural_order",
    "parse_number",
    "quoted",
    "to_text",
    "truth",
    "unaccented",
    "words",
]


DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2212"
UNSAVED_FORMULA = "#FORMULA!"

_ERROR = re.compile(r"#[A-Z][A-Z/0_]+[!?]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))
_ACCENTS = re.compile("[\\u0300-\\u036f]")
_STROKED = str.maketrans("øłđ\N{LATIN SMALL LETTER DOTLESS I}", "oldi")
_GUARDED_FORMULA = re.compile(r"'+\s*[=+\-@]")
_FORCED_TEXT = re.compile(r'="([^"]*)"')
_NUMBERLIKE = re.compile(rf"[{DASHES}<>≤≥=~+ ]*\d(?:[{DASHES}\d.,'\u2019 +%/:]|[eE][-+]?\d| to )*")
_TRUE = re.compile(
    r"true|t|yes|y|x|obs|observed|seen|present|checked|on|in|ja|j|oui|s[iíì]|sim|wahr|waar|vrai"
    r"|verdadero|verdadeiro|vero|[✓✔☑✅●•√+]\ufe0f?|\+?1(?:[.,]0+)?(?:e[-+]?0+)?"
)
_FALSE = re.compile(
    r"false|f|no|n|un|unobs|unobserved|unseen|not seen|absent|unchecked|off|out|nein|nee|non|n[aã]o"
    r"|falsch|onwaar|faux|falso|[✗✘☐❌○]\ufe0f?|0(?:[.,]0+)?(?:e[-+]?0+)?"
)
_MARK = re.compile(
    r"[\W_]*|[\[(<][^\W\d][^\d]*[\])>]|[cdsux]|x+|#?n[./]?[ad]\.?|nan|null|none|np|n\.p\.|supp?\.?"
    r"|missing|unknown|not (?:known|available|shown|published)|suppressed|redacted|withheld"
    r"|censored|confidential|masked|hidden|low"
)
_TOTAL = (
    r"(?:grand |sub-? ?)?totals?|sum|summe|gesamt|insgesamt|gesamtergebnis|totaal|totale|totalt"
)
_TOTAL_LABEL = re.compile(rf"(?:{_TOTAL}|итого|всего)\W*|total\b.{{,60}}|.{{,60}} (?:sub)?total\W*")

"""The text that stands for a formula whose value the workbook does not hold."""


def clean(text: str) -> str:
    """Remove stray spaces, invisible characters and the guards that keep text from a formula."""
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    text = " ".join(text.split())
    if text.startswith(("'", "=")):
        if _GUARDED_FORMULA.match(text):
            return text[1:].lstrip()
        if forced := _FORCED_TEXT.fullmatch(text):
            return forced[1].strip()
    return text


def to_text(value: object) -> str:
    """Write a typed value as a spreadsheet shows it. What is missing is blank."""
    if isinstance(value, str):
        return clean(value)
    if isinstance(value, bytes):
        return clean(value.decode(errors="backslashreplace"))
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        number = float(value)
        if math.isnan(number):
            return ""
        return str(int(number)) if number.is_integer() and abs(number) < 2**53 else f"{number:.15g}"
    if value is None or str(value) in ("<NA>", "NaT"):
        return ""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return clean(str(value))


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Return the form in which two spellings of one name are equal."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def unaccented(text: str) -> str:
    """Drop the accents of European letters. The marks of other scripts tell words apart."""
    if text.isascii():
        return text
    parted = unicodedata.normalize("NFD", text.translate(_STROKED))
    return unicodedata.normalize("NFC", _ACCENTS.sub("", parted))


def words(name: str) -> list[str]:
    """Split ``inPolice_2019`` into ``in``, ``police`` and ``2019``."""
    return re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


@lru_cache(maxsize=4096)
def truth(text: str) -> bool | None:
    """Return what a yes-or-no cell says, or None if it is not one."""
    folded = fold(text)
    return True if _TRUE.fullmatch(folded) else False if _FALSE.fullmatch(folded) else None


@lru_cache(maxsize=4096)
def is_numberlike(text: str) -> bool:
    """Whether the text is a number, a bound or a range, in any spelling."""
    return _NUMBERLIKE.fullmatch(text) is not None


@lru_cache(maxsize=4096)
def is_mark(text: str) -> bool:
    """Whether the text stands in for a value that is not shown. A blank does."""
    return _MARK.fullmatch(fold(text)) is not None


def is_error(text: str) -> bool:
    """Whether the text is what a spreadsheet shows for a formula that failed."""
    return _ERROR.fullmatch(text) is not None


def is_total(text: str) -> bool:
    """Whether the text is the label of a total."""
    return _TOTAL_LABEL.fullmatch(text.casefold()) is not None


def natural_order(text: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts ``list 2`` before ``list 10``."""
    parts = re.split(r"([0-9]+)", fold(text))
    return [(len(part) * (place % 2), part) for place, part in enumerate(parts)], text


def quoted(text: str) -> str:
    """Quote a user's text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Iterable[str], most: int = 8) -> str:
    """Quote the first few of several texts."""
    texts = list(texts)
    shown = ", ".join(map(quoted, texts[:most]))
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    group = f"[{thousands} '\u2019_]"
    # Groups of two before the last one are the Indian way: 1,23,456.
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}|\d*"
    return re.compile(
        rf"([-+]?)({whole})(?:[{decimal}](\d*))?([eE][-+]?\d{{1,3}})?",
        re.ASCII,
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def parse_number(text: str, decimal: str) -> float | None:
    """Return the number that `text` spells with this decimal mark, or None.

    Examples
    --------
    >>> parse_number("1,234.0", "."), parse_number("1.234", ","), parse_number("1,23", ".")
    (1234.0, 1234.0, None)
    """
    match = _GRAMMARS[decimal].fullmatch(text.replace("\N{MINUS SIGN}", "-"))
    if match is None or not (match[2] or match[3]):
        return None
    whole = "".join(filter(str.isdigit, match[2]))
    return float(f"{match[1]}{whole or 0}.{match[3] or 0}{match[4] or ''}")


def decimal_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal mark that the numbers of one column prove, or None if they prove none.

    ``12.5`` and ``1,234,567`` prove a point. ``1.234`` proves nothing.
    """
    proven = set()
    for text in texts:
        if "." in text or "," in text:
            possible = [mark for mark in _GRAMMARS if parse_number(text, mark) is not None]
            if len(possible) == 1:
                proven.add(possible[0])
    return proven.pop() if len(proven) == 1 else None
