"""The true counts that a shown count allows, under rounding and suppression."""

import math

from darkfigure.mse.reading.count_cells import CellError, span
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options, Range

__all__ = ["note_rounding", "unrounded"]

_TELLING_VALUES = 5


def unrounded(shown: float, options: Options, suppressed: Range | None) -> Range:
    """Return the bounds of a shown count, given that counts in `suppressed` are not shown.

    Examples
    --------
    The rule of the NHS hides 1 to 7 and rounds the rest to 5, so that a 0 is exact:

    >>> nhs = Options(censored=(1, 7), rounded=5)
    >>> unrounded(0, nhs, None), unrounded(10, nhs, None)
    ((0, 0), (8, 12))
    """
    lower, upper = _rounded_from(shown, options.rounded)
    stated = options.censored if options.censored and options.censored[1] < math.inf else None
    least, most = stated or suppressed or (-1, -1)
    if least <= lower and upper <= most:
        if stated is None:
            return lower, upper
        raise CellError(
            f"is shown, although counts of {span(least, most)} are censored. Check the range of "
            "--censored. If only some such counts are hidden, give the range with --mark instead"
        )
    return (
        most + 1 if least <= lower <= most else lower,
        least - 1 if least <= upper <= most else upper,
    )


def note_rounding(shown: list[float], options: Options, notes: Notes) -> None:
    """Say how rounded counts were read, or that counts read as exact look rounded."""
    if options.rounded:
        example = 9 if options.rounded == "midpoint6" else 4 * options.rounded
        notes.add(
            "rounded",
            f"Each shown count was read as all counts that round to it: {example} as "
            f"{span(*_rounded_from(example, options.rounded))}. An absent pattern is exactly 0.",
        )
        return
    values = set(shown) - {0}
    if len(values) < _TELLING_VALUES:
        return
    if all(value % 6 == 3 for value in values):
        found, rule = "one of 3, 9, 15 and so on, as OpenSAFELY's midpoints are", "midpoint6"
    elif all(value % 5 == 0 for value in values):
        rule = "10" if all(value % 10 == 0 for value in values) else "5"
        found = f"a multiple of {rule}"
    else:
        return
    notes.add(
        "looks_rounded",
        f"The counts were read as exact, but each is {found}. If they are rounded, "
        f"use --rounded {rule}.",
    )


def _rounded_from(shown: float, rule: int | str | None) -> Range:
    if rule is None:
        return shown, shown
    if isinstance(rule, str):
        if shown and shown % 6 != 3:
            raise CellError("is not 0 or one of the midpoints 3, 9, 15 and so on. Check --rounded")
        return (shown - 2, shown + 3) if shown else (0, 0)
    if shown % rule:
        raise CellError(f"is not a multiple of {rule}, so it is not rounded to it. Check --rounded")
    # A half rounds up, as in spreadsheets.
    return max(0, shown - rule // 2), shown + (rule - 1) // 2
