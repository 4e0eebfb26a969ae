"""Numbers as people write them, with either decimal mark and any thousands separator."""

import re
from collections.abc import Iterable

__all__ = ["decimal_mark", "parse_number"]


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
