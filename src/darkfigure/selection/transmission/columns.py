"""The columns of a file of people, with errors that name the row."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import is_mark, quoted
from darkfigure.files.loading import read_frame
from darkfigure.files.numbers import decimal_mark, parse_number
from darkfigure.selection.words import NO_RESULT, result_of

__all__ = ["Columns"]

_LARGEST = 10**6


class Columns:
    """A table whose names ignore case, with spaces and hyphens read as underscores."""

    def __init__(self, source: Any, **reading: str | None) -> None:
        frame = read_frame(source, **reading)
        self.rows: Array = frame.index.to_numpy()
        self.notes = frame.attrs["notes"]
        self._values: dict[str, Array] = {}
        for name in frame:
            plain = "_".join(str(name).casefold().replace("-", " ").split())
            if plain in self._values:
                raise InputError(f"Two columns are named {quoted(plain)}. Rename or drop one.")
            self._values[plain] = frame[name].to_numpy()

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def require(self, names: tuple[str, ...], layout: str) -> None:
        """Refuse a file that lacks one of the columns."""
        if missing := [name for name in names if name not in self]:
            raise InputError(f"The file has no column {', '.join(missing)}. {layout}")

    def refuse(self, wrong: Array, name: str, message: str | Callable[[int], str]) -> None:
        """Raise an error for the first wrong row. A function is given its position."""
        if wrong.any():
            first, others = int(np.argmax(wrong)), int(wrong.sum()) - 1
            text = message(first) if callable(message) else message
            more = f" (and {others:,} more)" if others else ""
            raise InputError(f"Row {self.rows[first]}{more}, column {name}: {text}")

    def texts(self, name: str) -> list[str]:
        """Return a column as text, with '' for what is missing."""
        return [
            value if isinstance(value, str) else "" if np.isnan(value) else f"{value:.17g}"
            for value in self._values[name]
        ]

    def numbers(self, name: str) -> Array:
        """Return a column of numbers, with NaN for blanks."""
        if self._values[name].dtype == object:
            texts = self.texts(name)
            mark = decimal_mark(texts) or "."
            wrong = np.array([not is_mark(x) and parse_number(x, mark) is None for x in texts])
            self.refuse(
                wrong,
                name,
                lambda at: (
                    f"{quoted(texts[at])} is not a number. Give ages in years, and dates as days "
                    "from any fixed day."
                ),
            )
            return np.array([np.nan if is_mark(x) else parse_number(x, mark) for x in texts])
        values = self._values[name]
        self.refuse(np.abs(values) > _LARGEST, name, "this number is too large. Correct it.")
        return values

    def days(self, name: str) -> Array:
        """Return a column of whole days, with NaN for blanks."""
        days = self.numbers(name)
        self.refuse(days % 1 > 0, name, lambda at: f"{days[at]:g} is not a whole day. Round it.")
        return days

    def coded(self, name: str, codes: Mapping[str, int], hint: str) -> Array:
        """Return the code of each word, with NaN for blanks."""
        texts = [text.casefold() for text in self.texts(name)]
        wrong = np.array([text not in codes and not is_mark(text) for text in texts])
        self.refuse(wrong, name, lambda at: f"{quoted(texts[at])} is not understood. {hint}")
        return np.array([codes.get(text, np.nan) for text in texts], float)

    def flags(self, name: str, alike: Sequence[str] = ()) -> Array:
        """Return a column of 0 and 1, with NaN for blanks. Those `alike` share its notation."""
        has_signs = any("+" in self.texts(each) for each in (name, *alike))
        texts = self.texts(name)
        meanings = {text: result_of(text, has_signs=has_signs) for text in set(texts)}
        self.refuse(
            np.array([meanings[text] is None for text in texts]),
            name,
            lambda at: f"{quoted(texts[at])} is not understood. Write 1 or 0, or leave it blank.",
        )
        values = np.array([meanings[text] for text in texts], float)
        return np.where(values == NO_RESULT, np.nan, values)
