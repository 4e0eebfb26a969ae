"""One register that records how many times each person was seen."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from darkfigure.arrays import Array, read_only
from darkfigure.errors import InputError
from darkfigure.inference.display import Grid, Paragraph, Section
from darkfigure.inference.result import Notice
from darkfigure.mse.table import MOST_ROWS_SHOWN, Table, checked_bounds, people_text

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["MAX_TIMES", "Register"]

MAX_TIMES = 10**6


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Register(Table):
    """A table of one list, whose cells are the people seen once, twice and so on.

    Only the methods ``chao``, ``zelterman`` and ``m0`` take it.

    Parameters
    ----------
    times
        How many times the people of each cell were seen. The counts of a repeated one are added.
    lower, upper
        The bounds of each count, as in `Table`.
    or_more
        Whether the people with the greatest of `times` were seen that often or more.
    notes
        How it was read.

    Examples
    --------
    >>> Register([1, 2, 3], [900, 130, 31], or_more=True).seen
    (1061.0, 1061.0)
    """

    times: Array
    or_more: bool

    def __init__(
        self,
        times: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike | None = None,
        *,
        or_more: bool = False,
        notes: Iterable[Notice] = (),
    ) -> None:
        given = np.asarray(times)
        if (
            given.ndim != 1
            or given.dtype.kind not in "iuf"
            or not ((given >= 1) & (given <= MAX_TIMES) & (given == np.floor(given))).all()
        ):
            raise InputError(
                f"The times seen must be whole numbers from 1 to {MAX_TIMES:,}. People who were "
                "never seen cannot be counted, so leave that row out."
            )
        bounds = checked_bounds(lower, lower if upper is None else upper, len(given))
        distinct, row = np.unique(given.astype(np.int64), return_inverse=True)
        low, high = (np.bincount(row, bound, len(distinct)).astype(float) for bound in bounds)
        kept = high > 0
        fields = {
            "lists": ("register",),
            "patterns": read_only(np.ones((kept.sum(), 1), np.int8)),
            "times": read_only(distinct[kept]),
            "lower": read_only(low[kept]),
            "upper": read_only(high[kept]),
            "or_more": bool(or_more and kept[-1:].any()),
            "notes": tuple(notes),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @classmethod
    def sum_of(cls, registers: Sequence[Register], notes: Iterable[Notice] = ()) -> Register:
        """Add up registers. If some end in "or more", the sum ends where the first of them does."""
        times, lower, upper = (
            np.concatenate([getattr(each, name) for each in registers])
            for name in ("times", "lower", "upper")
        )
        tops = [each.times[-1] for each in registers if each.or_more]
        times = np.minimum(times, min(tops, default=MAX_TIMES))
        return cls(times, lower, upper, or_more=bool(tops), notes=notes)

    @property
    def labels(self) -> list[str]:
        """Each cell's times seen, as text."""
        texts = [str(times) for times in self.times.tolist()]
        return [*texts[:-1], f"{texts[-1]}+"] if self.or_more else texts

    def to_frame(self) -> pd.DataFrame:
        """Return the columns ``times_seen``, ``lower`` and ``upper``."""
        import pandas as pd

        return pd.DataFrame({"times_seen": self.labels, "lower": self.lower, "upper": self.upper})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Register):
            return NotImplemented
        return self.labels == other.labels and super().__eq__(other)

    __hash__ = Table.__hash__

    def __repr__(self) -> str:
        return f"Register(seen={people_text(*self.seen)})"

    def _sections(self) -> list[Section]:
        rows = list(zip(self.labels, map(people_text, self.lower, self.upper), strict=True))
        cells: list[Grid | str] = [Grid([("Times seen", "People"), *rows[:MOST_ROWS_SHOWN]], ">>")]
        if more := len(rows[MOST_ROWS_SHOWN:]):
            cells.append(f"  ... and {more:,} more, which to_frame() gives.")
        return [
            [Paragraph(f"{people_text(*self.seen)} people were seen on one register.")],
            cells,
            [Paragraph(note.message) for note in self.notes],
        ]
