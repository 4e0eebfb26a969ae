"""Single columns as times, flags and covariates, with errors that name the row."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.cells import fold, is_mark, listed, natural_order, quoted, to_text, truth
from darkfigure.files.numbers import parse_number
from darkfigure.inference.options import flag

__all__ = ["covariates", "find", "flags", "matching", "missing_code", "numbers", "refuse"]

_MAX_COVARIATES = 40
# Fewer than the marks of a missing number, since "low", "none" and "C" are ordinary levels.
_MISSING = {"", ".", "?", "-", "na", "n/a", "n.a.", "#n/a", "nan", "null", "missing"}
_MISSING_CODES = (9, 99, 999, 9999, -9, -99, -999, -9999)
_VITAL_STATUS = {"dead": True, "died": True, "alive": False, "censored": False}


def matching(frame: pd.DataFrame, name: str) -> list[str]:
    """Return the column with this name, or else those that differ from it only in spelling."""
    if name in frame.columns:
        return [name]
    wanted = fold(name).replace(" ", "_")
    return [each for each in frame.columns if fold(each).replace(" ", "_") == wanted]


def find(frame: pd.DataFrame, name: str, option: str) -> str:
    """Return the one column that a name means."""
    if len(found := matching(frame, name)) != 1:
        raise InputError(
            f"There is no column {quoted(name)}. The columns are {listed(frame.columns, 20)}. "
            f"Name the right one with {flag(option)}."
        )
    return found[0]


def refuse(rows: pd.Index, bad: Array, fault: Callable[[int], str], remedy: str) -> None:
    """Raise an error that names the first bad row, if there is one."""
    if bad.any():
        first, others = int(np.argmax(bad)), int(bad.sum()) - 1
        more = f" So do {others:,} more rows." if others > 1 else " So does one more." * others
        raise InputError(f"Row {rows[first]} has a fault: {fault(first)}.{more} {remedy}")


def numbers(column: pd.Series, remedy: str, *, blanks: bool = False) -> Array:
    """Return a column of finite numbers, with NaN for blanks if they are allowed."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float)
        bad = np.isinf(values)
    else:
        texts = _texts(column)
        pairs = zip(texts, _parsed(texts), strict=True)
        parsed = [np.nan if is_mark(text) else number for text, number in pairs]
        values = np.array(parsed, float)
        bad = np.array([each is None for each in parsed]) | np.isinf(values)
    refuse(
        column.index,
        bad,
        lambda row: f"{_cell(column, row)}, which is not a finite number",
        remedy,
    )
    if not blanks:
        _refuse_blanks(column, np.isnan(values))
    return values


def flags(column: pd.Series) -> Array:
    """Return a column of yes and no."""
    texts = _texts(column)
    _refuse_blanks(column, texts == "")
    meanings = {text: _VITAL_STATUS.get(fold(text), truth(text)) for text in set(texts)}
    refuse(
        column.index,
        np.array([meanings[text] is None for text in texts]),
        lambda row: _cell(column, row),
        "Write 1 if it happened and 0 if not.",
    )
    return np.array([meanings[text] for text in texts], bool)


def covariates(
    frame: pd.DataFrame, names: Sequence[str], categorical: Sequence[str]
) -> tuple[Array, tuple[str, ...]]:
    """Return the covariates as numbers (people, p), and their names.

    A categorical one has an indicator ``NAME=LEVEL`` for each level but the first.
    """
    if strays := [name for name in categorical if name not in names]:
        raise InputError(f"--categorical names {listed(strays)}. Put it in --covariates too.")
    found: dict[str, Array] = {}
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"--covariates names {quoted(name)} twice. Give it once.")
        found |= _coded(frame[name], is_categorical=name in categorical)
    if len(found) > _MAX_COVARIATES:
        raise InputError(
            f"The covariates need {len(found)} coefficients for each transition, and the most is "
            f"{_MAX_COVARIATES}. Use fewer, or merge levels."
        )
    values = np.column_stack([np.empty((len(frame), 0)), *found.values()])
    scaled = (values - values.mean(axis=0)) / values.std(axis=0)
    for index, name in enumerate(found):
        if np.linalg.matrix_rank(scaled[:, : index + 1], tol=1e-6 * len(frame) ** 0.5) <= index:
            raise NotEstimableError(
                f"The covariate {quoted(name)} follows from those before it, so their effects "
                "cannot be told apart. Leave one out."
            )
    return values, tuple(found)


def missing_code(values: Array) -> int | None:
    """Return a usual code for missing that lies further from the rest than they spread."""
    for code in _MISSING_CODES:
        rest = values[values != code]
        if 0 < len(rest) < len(values) and 0 < np.ptp(rest) < np.abs(rest - code).min():
            return code
    return None


def _coded(column: pd.Series, *, is_categorical: bool) -> dict[str, Array]:
    name, texts = str(column.name), _texts(column)
    _refuse_blanks(column, np.array([fold(text) in _MISSING for text in texts]))
    # Spellings that differ only in case are one level, under the first of them in order.
    spellings = {fold(text): text for text in sorted(set(texts), reverse=True)}
    if len(spellings) == 1:
        raise NotEstimableError(
            f"The covariate {quoted(name)} is {quoted(texts[0])} for everyone, so its effect "
            "cannot be estimated. Leave it out."
        )
    if not is_categorical:
        if {truth(text) for text in spellings.values()} == {True, False}:
            return {name: flags(column).astype(float)}
        # One slip of the keyboard must not turn a measurement into hundreds of levels.
        if _parsed(spellings.values()).count(None) < len(spellings) / 2:
            return {name: numbers(column, "Correct it, or name the column in --categorical.")}
    if len(spellings) > _MAX_COVARIATES:
        raise InputError(
            f"The covariate {quoted(name)} has {len(spellings):,} levels, and the most is "
            f"{_MAX_COVARIATES}. Merge levels, or give it as numbers."
        )
    folded = np.array([fold(text) for text in texts])
    levels = sorted(spellings, key=natural_order)[1:]
    return {f"{name}={spellings[level]}": (folded == level).astype(float) for level in levels}


def _parsed(texts: Collection[str]) -> list[float | None]:
    """Read numbers with the one decimal mark that suits the most of them."""
    readings = ([parse_number(text, mark) for text in texts] for mark in ".,")
    return min(readings, key=lambda numbers: numbers.count(None))


def _texts(column: pd.Series) -> Array:
    return np.array([to_text(value) for value in column.tolist()], object)


def _cell(column: pd.Series, row: int) -> str:
    return f"{quoted(str(column.name))} is {quoted(to_text(column.iloc[row]))}"


def _refuse_blanks(column: pd.Series, blank: Array) -> None:
    refuse(
        column.index,
        blank,
        lambda _: f"{quoted(str(column.name))} is missing",
        "Fill it in, or leave the person out.",
    )
