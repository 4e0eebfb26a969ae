"""A column of text, stored so that work is done once for each distinct value."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.files.cells import to_text

__all__ = ["SAMPLE_SIZE", "BulkColumn", "Column", "joined", "number_bytes", "tallied"]

SAMPLE_SIZE = 500
_BLOCK_ROWS = 2**16


class Column:
    """The cell in row i is ``texts[codes[i]]``. The texts are clean, distinct and all in use.

    `labels` holds the value labels of a statistical package, where the codes were kept.
    `missing` holds the texts that such a package declares to stand for a missing value.
    """

    bulky = False
    labels: Mapping[str, str] = {}
    missing: frozenset[str] = frozenset()

    def __init__(self, codes: Array, texts: Sequence[str]) -> None:
        self._encoded = _compacted(codes, texts)

    @staticmethod
    def of(values: Iterable[Any]) -> Column:
        """Build a column from values of any type."""
        index: dict[str, int] = {}
        codes = [index.setdefault(to_text(value), len(index)) for value in values]
        return Column(np.array(codes, dtype=np.int32), list(index))

    @property
    def codes(self) -> Array:
        """The position of each row's text in `texts`."""
        return self._encoded[0]

    @property
    def texts(self) -> list[str]:
        """The distinct texts."""
        return self._encoded[1]

    @property
    def tally(self) -> dict[str, int]:
        """The number of rows that hold each text."""
        return dict(zip(self.texts, self._encoded[2].tolist(), strict=True))

    @cached_property
    def filled(self) -> Array:
        """Whether each cell holds anything."""
        return self.where(bool)

    @cached_property
    def sample(self) -> list[str]:
        """The cells that are not blank, among rows spread evenly over the column."""
        rows = np.linspace(0, len(self) - 1, min(len(self), SAMPLE_SIZE)).round().astype(int)
        if self.bulky:
            return list(filter(None, map(self.text, rows.tolist())))
        return list(filter(None, map(self.texts.__getitem__, self.codes[rows].tolist())))

    def __len__(self) -> int:
        return len(self.codes)

    def text(self, row: int) -> str:
        """Return one cell."""
        return self.texts[self.codes[row]]

    def where(self, test: Callable[[str], object]) -> Array:
        """Return whether each row's text passes `test`."""
        passes = np.array([bool(test(text)) for text in self.texts], dtype=bool)
        if passes.all() or not passes.any():
            return np.full(len(self), passes.any())
        if np.count_nonzero(passes) == 1:
            return self.codes == int(passes.argmax())
        return passes[self.codes]

    def first(self, text: str) -> int:
        """Return the first row that holds `text`."""
        return int(np.argmax(self.codes == self.texts.index(text)))

    def take(self, rows: Array | slice) -> Column:
        """Return some of the rows."""
        column = Column(self.codes[rows], self.texts)
        column.labels, column.missing = self.labels, self.missing
        return column

    def respelled(self, texts: Mapping[str, str]) -> Column:
        """Return the column with some of its texts replaced."""
        column = Column(self.codes, [texts.get(text, text) for text in self.texts])
        column.labels = self.labels
        return column

    def holding(self, texts: Collection[str]) -> Array:
        """Return whether each row's text is one of these."""
        return self.where(texts.__contains__)

    def distinct(self) -> Array:
        """Number the values from 0, giving equal values one number."""
        return self.codes

    def hashes(self) -> Array:
        """Return a number for each row that is equal for equal values, and seldom otherwise."""
        return self.codes

    def has_repeats(self) -> bool:
        """Whether two cells that are not blank are equal."""
        return any(count > 1 for text, count in self.tally.items() if text)


class BulkColumn(Column):
    """A long column of mostly distinct values, such as IDs, made into text only on demand.

    `values` holds UTF-8 bytes of a width that is a multiple of 8, or typed values.
    """

    bulky = True

    def __init__(self, values: Array) -> None:
        self.values = values

    @cached_property
    def _encoded(self) -> tuple[Array, list[str], Array]:  # type: ignore[override]
        # Numbered as they first occur, so that a message names the first of several bad cells.
        is_bytes = self.values.dtype.kind == "S"
        codes = number_bytes(self.values)[0] if is_bytes else self.distinct()
        examples = self.values[_example_rows(codes)]
        return _compacted(codes, [to_text(value) for value in examples.tolist()])

    @cached_property
    def filled(self) -> Array:
        """Whether each cell holds anything."""
        if self.values.dtype.kind == "S":
            return self.values.view(np.uint8)[:: self.values.itemsize] != 0
        import pandas as pd

        return pd.notna(self.values) & (self.values != "")

    def __len__(self) -> int:
        return len(self.values)

    def text(self, row: int) -> str:
        """Return one cell."""
        return to_text(self.values[row])

    def take(self, rows: Array | slice) -> Column:
        """Return some of the rows."""
        return BulkColumn(np.ascontiguousarray(self.values[rows]))

    def holding(self, texts: Collection[str]) -> Array:
        """Return whether each row's text is one of these few."""
        found = ~self.filled if "" in texts else np.zeros(len(self), dtype=bool)
        for text in filter(None, texts):
            if self.values.dtype.kind in "SO":
                found |= self.values == (text.encode() if self.values.dtype.kind == "S" else text)
            elif text.removeprefix("-").isdecimal():
                found |= self.values == int(text)
        return found

    def distinct(self) -> Array:
        """Number the values from 0, giving equal values one number."""
        return self._numbers

    def hashes(self) -> Array:
        """Return a number for each row that is equal for equal values, and seldom otherwise."""
        if self.values.dtype.kind != "S":
            return self.distinct()
        words = _machine_words(self.values)
        hashes = np.zeros(len(self), dtype=np.uint64)
        for start in range(0, len(self), _BLOCK_ROWS):
            block = hashes[start : start + _BLOCK_ROWS]
            for word in words[start : start + _BLOCK_ROWS].T:
                block ^= word
                block *= np.uint64(0x9E3779B97F4A7C15)
                block ^= block >> np.uint64(29)
        return hashes

    @cached_property
    def _numbers(self) -> Array:
        if self.values.dtype.kind != "S":
            import pandas as pd

            return pd.factorize(self.values, use_na_sentinel=False)[0].astype(np.int32)
        # Sorting hashes that end in their row's number is several times quicker than a hash table.
        bits = np.uint64(len(self).bit_length())
        keys = self.hashes() >> bits << bits
        keys |= np.arange(len(self), dtype=np.uint64)
        keys.sort()
        order = (keys & np.uint64(2 ** int(bits) - 1)).astype(np.int32)
        keys >>= bits
        again = np.flatnonzero(keys[1:] == keys[:-1])
        is_new = np.ones(len(self), dtype=bool)
        is_new[again + 1] = False
        numbers = np.empty(len(self), dtype=np.int32)
        numbers[order] = np.cumsum(is_new, dtype=np.int32) - 1
        words = _machine_words(self.values)
        differs = (words[order[again]] != words[order[again + 1]]).any(axis=1)
        return _parted(self.values, numbers, numbers[order[again[differs]]])

    def has_repeats(self) -> bool:
        """Whether two cells that are not blank are equal."""
        return self._has_repeats

    @cached_property
    def _has_repeats(self) -> bool:
        if len(set(self.sample)) < len(self.sample):
            return True
        if self.values.dtype.kind != "S":
            return bool(np.bincount(self.distinct()[self.filled]).max(initial=0) > 1)
        # Distinct hashes prove distinct values, and sorting them is quick.
        hashes = self.hashes() if self.filled.all() else self.hashes()[self.filled]
        hashes.sort()
        twice = hashes[1:][hashes[1:] == hashes[:-1]]
        # Of many equal hashes, some are of equal values.
        return len(twice) > 2 or bool(
            len(twice) and np.bincount(self.distinct()[self.filled]).max() > 1
        )


def _parted(values: Array, numbers: Array, shared: Array) -> Array:
    """Give new numbers to the few values that share one of these with another value."""
    if len(shared):
        is_shared = np.zeros(int(numbers.max()) + 1, dtype=bool)
        is_shared[shared] = True
        rows = np.flatnonzero(is_shared[numbers])
        _, first, own = np.unique(values[rows], return_index=True, return_inverse=True)
        new = numbers[rows[first]]
        is_extra = np.ones(len(new), dtype=bool)
        is_extra[np.unique(new, return_index=True)[1]] = False
        new[is_extra] = len(is_shared) + np.arange(np.count_nonzero(is_extra))
        numbers[rows] = new[own]
    return numbers


def number_bytes(values: Array) -> tuple[Array, Array]:
    """Number equal byte strings alike, and return a row that holds each."""
    import pandas as pd

    first, *rest = _machine_words(values).T
    codes = pd.factorize(first)[0]
    for word in rest:
        if word.any():
            more, distinct = pd.factorize(word)
            codes = pd.factorize(codes * len(distinct) + more)[0]
    return codes, _example_rows(codes)


def _machine_words(values: Array) -> Array:
    return values.view(np.uint64).reshape(len(values), values.itemsize // 8)


def _example_rows(codes: Array) -> Array:
    rows = np.zeros(codes.max(initial=-1) + 1, dtype=np.int64)
    rows[codes] = np.arange(len(codes))
    return rows


def joined(columns: Sequence[Column]) -> Column:
    """Lay columns end to end."""
    starts = np.cumsum([0, *(len(column.texts) for column in columns)])
    codes = [column.codes + np.int64(start) for column, start in zip(columns, starts, strict=False)]
    whole = Column(np.concatenate(codes), [text for column in columns for text in column.texts])
    whole.missing = frozenset().union(*(column.missing for column in columns))
    return whole


def tallied(codes: Array, size: int) -> Array:
    """Count each code below `size`, sparing the wide copy that `numpy.bincount` makes."""
    if size <= 6:
        return np.array([np.count_nonzero(codes == code) for code in range(size)], dtype=int)
    step = max(_BLOCK_ROWS, 8 * size)
    blocks = (codes[start : start + step] for start in range(0, len(codes), step))
    return sum((np.bincount(block, minlength=size) for block in blocks), np.zeros(size, dtype=int))


def _compacted(codes: Array, texts: Sequence[str]) -> tuple[Array, list[str], Array]:
    counts = tallied(codes, len(texts))
    if counts.all() and len(set(texts)) == len(texts):
        return codes, list(texts), counts
    index: dict[str, int] = {}
    renumbered = np.array(
        [
            index.setdefault(text, len(index)) if count else 0
            for text, count in zip(texts, counts.tolist(), strict=True)
        ],
        dtype=np.int8 if len(texts) < 128 else np.int32,
    )
    in_use = np.flatnonzero(counts)
    if not np.array_equal(renumbered[in_use], in_use):
        codes = renumbered[codes]
    return codes, list(index), np.bincount(renumbered, counts).astype(int)[: len(index)]
