"""External information: the probability that an unconfirmed person is in the population.

A cell holds `lower` confirmed people and ``upper - lower`` unconfirmed ones. With one probability
for them all, its count is `lower` plus a binomial; with one each, plus a Poisson-binomial.
"""

import os
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import decimal_mark, fold, listed, parse_number, quoted, truth
from darkfigure.files.loading import read_sheets
from darkfigure.files.sheet import Sheet
from darkfigure.mse.averaging.factors import Crossing

__all__ = ["Membership", "load_membership", "poisson_binomial", "read_membership"]

_COLUMN = "probability"


class Membership(NamedTuple):
    """The informed cells, with their unconfirmed people and those people's probabilities.

    A cell has either one probability, or one for each person. `kind` is ``overall``,
    ``per_cell`` or ``per_person``, and `source` is the number or the name of the file.
    """

    cells: Array
    unconfirmed: Array
    probabilities: list[Array]
    kind: str
    source: float | str

    def expected(self) -> Array:
        """Return how many of each cell's unconfirmed people are expected to be members."""
        return self.unconfirmed * np.array([each.mean() for each in self.probabilities])

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Draw how many of them are members (cells, n)."""
        members = np.empty((len(self.cells), n))
        for row, size, chances in zip(members, self.unconfirmed, self.probabilities, strict=True):
            if len(chances) == 1:
                row[:] = rng.binomial(int(size), chances[0], n)
            else:
                row[:] = rng.choice(len(chances) + 1, n, p=poisson_binomial(chances))
        return members


class _Loaded(NamedTuple):
    """The tables of a file or data frame, and the name that a result gives it."""

    sheets: list[Sheet]
    name: str


def poisson_binomial(chances: Array) -> Array:
    """Return the probabilities of 0 to n successes in n independent trials.

    They are the coefficients of the product of ``1 - p + p z``, multiplied out two at a time.

    Examples
    --------
    >>> poisson_binomial(np.array([0.5, 0.2])).round(2).tolist()
    [0.4, 0.5, 0.1]
    """
    padded = np.zeros(1 << (len(chances) - 1).bit_length())
    padded[: len(chances)] = chances
    polynomials = np.column_stack([1 - padded, padded])
    while len(polynomials) > 1:
        length = 2 * polynomials.shape[1] - 1
        spectra = np.fft.rfft(polynomials, length)
        polynomials = np.fft.irfft(spectra[::2] * spectra[1::2], length)
    mass = np.maximum(polynomials[0, : len(chances) + 1], 0)
    return mass / mass.sum()


def load_membership(source: Any) -> Any:
    """Return the source in a form that `read_membership` takes on any machine."""
    if isinstance(source, _Loaded) or _as_number(source) is not None:
        return source
    name = Path(source).name if isinstance(source, str | os.PathLike) else "data"
    return _Loaded([each for each in read_sheets(source) if len(each)], name)


def read_membership(source: Any, crossing: Crossing) -> Membership:
    """Match a number, or the rows of a file or data frame, to the cells with bounded ranges.

    The rows have a column ``probability``. Their other columns are lists and covariates, and say
    which cells a row is about. If two rows agree in all of those, every row is one person.
    """
    width = crossing.upper - crossing.lower
    cells = np.flatnonzero((width > 0) & (width < np.inf))
    if (chance := _as_number(source)) is not None:
        if not 0 <= chance <= 1:
            raise InputError(f"--membership must be from 0 to 1, but is {chance:g}. 90% is 0.9.")
        return Membership(cells, width[cells], [np.array([chance])] * len(cells), "overall", chance)

    (sheet, *more), name = load_membership(source)
    if more:
        raise InputError(f"{sheet.where} is one of several tables. Give --membership only one.")
    chances, factors, keys = _parse(sheet, crossing)
    rows_of: dict[tuple[int, ...], list[int]] = {}
    for row, key in enumerate(keys.tolist()):
        rows_of.setdefault(tuple(key), []).append(row)
    cell_keys = [tuple(key) for key in crossing.cells[cells][:, factors].tolist()]
    per_person = len(rows_of) < len(sheet)
    if per_person:
        _check_people(sheet, rows_of, cell_keys, width[cells])
    matched = np.array([key in rows_of for key in cell_keys], dtype=bool)
    if cells.size and not matched.any():
        raise InputError(
            f"No row of {sheet.where} is about a cell whose count is a bounded range. "
            "See which cells are with darkfigure table."
        )
    return Membership(
        cells[matched],
        width[cells[matched]],
        [np.sort(chances[rows_of[key]]) for key in cell_keys if key in rows_of],
        "per_person" if per_person else "per_cell",
        name,
    )


def _as_number(source: Any) -> float | None:
    if isinstance(source, Real):
        return float(source)
    return parse_number(str(source), ".") if isinstance(source, str | os.PathLike) else None


def _parse(sheet: Sheet, crossing: Crossing) -> tuple[Array, list[int], Array]:
    """Return each row's probability, the factors that have a column, and the rows' levels."""
    if (chance_column := sheet.lookup(_COLUMN)) is None:
        raise InputError(
            f"{sheet.where} has no column {quoted(_COLUMN)}, which --membership needs. "
            f"Its columns are {listed(sheet.columns)}."
        )
    found = {sheet.lookup(factor.name): place for place, factor in enumerate(crossing.factors)}
    places = {name: place for name, place in found.items() if name is not None}
    if unknown := [name for name in sheet.columns if name not in (*places, chance_column)]:
        names = listed((factor.name for factor in crossing.factors), 20)
        raise InputError(
            f"{sheet.where}: the column {quoted(unknown[0])} is not a list or a covariate of this "
            f"model, which has {names}. Rename or remove it."
        )

    texts = sheet.columns[chance_column].texts
    mark = decimal_mark(texts) or ("," if sheet.decimal_comma_likely else ".")
    numbers = [parse_number(text, mark) for text in texts]
    valid = [number if number is not None and 0 <= number <= 1 else None for number in numbers]
    chances = _decoded(sheet, chance_column, valid, "a probability from 0 to 1")

    keys = np.zeros((len(sheet), len(places)), dtype=int)
    for key, (name, place) in zip(keys.T, places.items(), strict=True):
        texts, levels = sheet.columns[name].texts, crossing.factors[place].levels
        if place < len(crossing.lists):
            key[:] = _decoded(sheet, name, [truth(text) for text in texts], "0 or 1")
            continue
        codes = {fold(level): code for code, level in enumerate(levels)}
        values = [levels.index(text) if text in levels else codes.get(fold(text)) for text in texts]
        key[:] = _decoded(sheet, name, values, f"one of {listed(levels)}")
    return chances, list(places.values()), keys


def _decoded(sheet: Sheet, name: str, values: list[Any], expected: str) -> Array:
    """Spread the values of a column's distinct texts over its rows. None is refused."""
    column = sheet.columns[name]
    if None in values:
        text = column.texts[values.index(None)]
        raise InputError(
            f"{sheet.place(column.first(text), name)}: {quoted(text)} must be {expected}."
        )
    return np.array(values)[column.codes]


def _check_people(
    sheet: Sheet,
    rows_of: dict[tuple[int, ...], list[int]],
    cell_keys: list[tuple[int, ...]],
    unconfirmed: Array,
) -> None:
    sizes: dict[tuple[int, ...], list[float]] = {}
    for key, size in zip(cell_keys, unconfirmed.tolist(), strict=True):
        sizes.setdefault(key, []).append(size)
    for key, rows in rows_of.items():
        start = f"{sheet.place(rows[0])}: some rows repeat a cell, so each row is one person"
        if len(fitting := sizes.get(key, [0.0])) > 1:
            raise InputError(
                f"{start}, but this one fits {len(fitting)} cells. "
                "Add a column for every list and covariate."
            )
        if len(rows) != fitting[0]:
            raise InputError(
                f"{start}. This row's cell has {fitting[0]:,.0f} unconfirmed people (its upper "
                f"less its lower bound) and {len(rows):,} rows. Give one row for each of them, "
                "or one row for every cell."
            )
