"""The words in which studies write a test's result, or that there is none."""

import re

from darkfigure.files.cells import DASHES, fold, truth

__all__ = ["NO_RESULT", "is_missing", "result_of"]

NO_RESULT = -1

# Narrower than the marks of a table of counts: "low", "none", "c" and "x" are ordinary levels.
_MISSING = re.compile(
    rf"[{DASHES}.?]*|#?n[./]?a\.?|<na>|nan|null|missing|unknown"
    r"|not (?:known|available|tested|done)"
)
_POSITIVE = re.compile(r"(?:sero)?pos(?:itiv[eo]?|itif)?|reactive|detected|infected")
_NEGATIVE = re.compile(
    r"(?:sero)?n[eé]g(?:ativ[eo]?|atif)?|(?:non|not|un)[- ]?(?:reactive|detected|infected)"
)


def is_missing(text: str) -> bool:
    """Whether a cell says that its value is not known."""
    return _MISSING.fullmatch(fold(text)) is not None


def result_of(text: str, *, has_signs: bool) -> int | None:
    """Return 1, 0 or `NO_RESULT`, or None if the text is unclear.

    A dash is negative only among results that are written as signs. ``ND`` may be not detected
    or not done, and an x is a tick to some and a gap to others, so both are unclear.
    """
    folded = fold(text)
    if _NEGATIVE.fullmatch(folded) or (has_signs and len(text) == 1 and text in DASHES):
        return 0
    if is_missing(text):
        return NO_RESULT
    answer = True if _POSITIVE.fullmatch(folded) else None if folded == "x" else truth(text)
    return None if answer is None else int(answer)
