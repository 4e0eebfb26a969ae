"""Correct a table for errors in matching records across lists.

Both rates are of pairs of records, as a clerical review measures them. `missed` is the share of
true pairs that were not linked (1 - recall), and `false` is the share of linked pairs that are two
people (1 - precision). An error belongs to a record, as a misspelt name does: with the chance
``d = 1 - sqrt(1 - rate)`` it stays apart from its person's other records, or has been joined to
somebody else's. For two lists the true overlap is thus ``n11 / (1 - missed)``.

The correction takes one list at a time. Of the y people on it and on others, false matches part
Binomial(y, d) from their record on that list. Missed matches join NegativeBinomial(y, 1 - d) more,
which is the posterior under the prior 1 / n, each from somebody on that list alone and somebody on
the others alone. No list changes its size.

The rate leaves open how people on three or more lists fare: a chain of other links can mend their
missed ones, or errors can fall on them most. So their d is multiplied by a factor from 0 to 2.
"""

import math
import re
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import OptionError
from darkfigure.inference.options import flag
from darkfigure.mse.table import Table

__all__ = ["FACTORS", "Rate", "Relinked", "read_rate", "relinked"]

_MOST_RATE = 0.5
_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)\s*(%?)"
_RATE = re.compile(rf"\s*{_NUMBER}(?:\s*(?:[-\u2013,:]|to|\.\.)\s*{_NUMBER})?\s*")


class Rate(NamedTuple):
    """A rate that is known to lie between two values, any of which is as likely."""

    low: float = 0.0
    high: float = 0.0

    def spread(self, rng: np.random.Generator, size: int) -> Array:
        """Return values that cover the range evenly, in random order."""
        return self.low + (self.high - self.low) * (rng.permutation(size) + 0.5) / size

    def __str__(self) -> str:
        return " to ".join(f"{100 * end:.4g}%" for end in dict.fromkeys(self))


FACTORS = Rate(0, 2)
"""What the chance of a missed match may be multiplied by, among three or more lists."""


class Relinked(NamedTuple):
    """A corrected table, the matches that the rate called for, and those that had no records."""

    table: Table
    wanted: float
    lacking: float


def read_rate(name: str, value: Any) -> Rate:
    """Read the option `name`: ``0.05``, ``"5%"``, ``"0.02-0.08"``, ``"2-8%"`` or a pair.

    Examples
    --------
    >>> read_rate("missed_matches", "2-8%")
    Rate(low=0.02, high=0.08)
    """
    ends: list[Any] = list(value) if isinstance(value, list | tuple) else [value]
    if isinstance(value, str) and (match := _RATE.fullmatch(value)):
        scale = 100 if "%" in value else 1
        ends = [float(number) / scale for number in (match[1], match[3]) if number]
    are_numbers = len(ends) in (1, 2) and all(isinstance(end, Real) for end in ends)
    if not are_numbers or not 0 <= ends[0] <= ends[-1] <= _MOST_RATE:
        raise OptionError(
            f"{flag(name)} must be a share from 0 to {_MOST_RATE}, or a range with the lower one "
            f"first, but is {value!r}. Write it as 0.05, 5% or 0.02-0.08."
        )
    return Rate(float(ends[0]), float(ends[-1]))


def relinked(
    table: Table,
    missed: float,
    false: float,
    rng: np.random.Generator | None = None,
    factor: float = 1.0,
) -> Relinked:
    """Draw the table that perfect matching would have given. Without `rng`, give the expected one.

    `factor` multiplies the chance of a missed match among three or more lists.
    A cell that is an interval keeps its width, and moves as a count within it would.
    """
    # In the order of their names, so that the order of the lists changes nothing.
    bits = 1 << np.argsort(np.argsort(table.lists)).astype(np.int64)
    codes = table.patterns @ bits
    order = np.argsort(codes)
    codes, lower, upper = codes[order], table.lower[order], table.upper[order]
    width = np.where(upper < np.inf, upper - lower, 0)
    within = width / 2 if rng is None else rng.integers(0, width.astype(np.int64) + 1)
    before = dict(zip(codes.tolist(), (lower + within).tolist(), strict=True))

    cells, wanted, lacking = dict(before), 0.0, 0.0
    for bit in sorted(bits.tolist()) if false else ():
        _part(cells, bit, partial(_falsely_joined, rng, _of_a_record(false)))
    for bit in sorted(bits.tolist()) if missed else ():
        called_for, short = _join(
            cells, bit, partial(_left_apart, rng, _of_a_record(missed), factor)
        )
        wanted, lacking = wanted + called_for, lacking + short

    moves = np.array([count - before.get(code, 0) for code, count in cells.items()])
    # Rounding the running sum keeps the many small moves that rounding each would lose.
    moves = np.diff(np.round(np.cumsum(moves)), prepend=0)
    added = (0, len(cells) - len(codes))
    bounds = (np.maximum(np.pad(bound, added) + moves, 0) for bound in (lower, upper))
    patterns = np.array(list(cells), np.int64)[:, None] & bits > 0
    return Relinked(Table(table.lists, patterns, *bounds, notes=table.notes), wanted, lacking)


def _of_a_record(rate: float) -> float:
    return 1 - math.sqrt(1 - rate)


def _falsely_joined(rng: np.random.Generator | None, chance: float, count: float) -> float:
    return count * chance if rng is None else float(rng.binomial(int(count), chance))


def _left_apart(
    rng: np.random.Generator | None, chance: float, factor: float, code: int, count: float
) -> float:
    chance *= factor if code.bit_count() > 2 else 1
    if rng is None:
        return count * chance / (1 - chance)
    return float(rng.negative_binomial(count, 1 - chance))


def _shared(cells: dict[int, float], bit: int) -> list[int]:
    """Return the patterns of the people on this list and on another."""
    return [code for code, count in cells.items() if code & bit and code != bit and count > 0]


def _move(cells: dict[int, float], code: int, bit: int, people: float) -> None:
    for changed, sign in ((code, 1), (code ^ bit, -1), (bit, -1)):
        cells[changed] = cells.get(changed, 0) + sign * people


def _part(cells: dict[int, float], bit: int, how_many: Callable[[float], float]) -> None:
    for code in _shared(cells, bit):
        _move(cells, code, bit, -how_many(cells[code]))


def _join(
    cells: dict[int, float], bit: int, how_many: Callable[[int, float], float]
) -> tuple[float, float]:
    """Return the matches called for, and those for which nobody is on this list alone."""
    wanted = lacking = 0.0
    for code in _shared(cells, bit):
        called_for, rest = how_many(code, cells[code]), code ^ bit
        people = min(called_for, cells.get(rest, 0), cells.get(bit, 0))
        _move(cells, code, bit, people)
        wanted += called_for
        # An empty overlap is common by chance. An exhausted list speaks against the rate.
        if not cells[bit] or (rest.bit_count() == 1 and not cells[rest]):
            lacking += called_for - people
    return wanted, lacking
