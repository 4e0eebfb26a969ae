"""The columns of a regression on people's covariates: numbers, categories and natural splines."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError, OptionError
from darkfigure.files.cells import fold, listed, quoted
from darkfigure.inference.options import whole_number
from darkfigure.mse.covariates.people import Covariate
from darkfigure.mse.strata import BLANK

__all__ = ["Splines", "Terms", "spline_sizes", "terms_of"]

Splines = str | Sequence[str] | Mapping[str, int] | None
"""``"age"``, ``"age=4,weight"`` or ``{"age": 4}``: the covariates that curve, and their columns."""

_SPLINE_COLUMNS, _MOST_SPLINE_COLUMNS = 3, 10
_MOST_LEVELS = 200
_LEAST_PIVOT = 1e-10


class Terms(NamedTuple):
    """Columns that are centred and scaled, which keeps the fit well conditioned.

    Attributes
    ----------
    names
        Like ``age``, ``sex=m``, or ``age.2`` for a spline's second column.
    columns : (1 + terms, rows)
        The first is all ones.
    centres, scales : (terms,)
        What was taken from each term, and what it was then divided by.
    knots
        Those of each spline.
    """

    names: list[str]
    columns: Array
    centres: Array
    scales: Array
    knots: dict[str, list[float]]


def spline_sizes(splines: Splines, covariates: Mapping[str, Covariate]) -> dict[str, int]:
    """Return the number of columns of each covariate that ``--splines`` names."""
    if isinstance(splines, Mapping):
        wanted = list(splines.items())
    else:
        words = splines.split(",") if isinstance(splines, str) else splines or ()
        wanted = [_name_and_size(str(word)) for word in words]
    numeric = {fold(name): name for name, each in covariates.items() if each.labels is None}
    sizes = {}
    for name, size in wanted:
        if fold(name) not in numeric:
            choices = f"Choose among {listed(numeric.values())}." if numeric else "There is none."
            raise OptionError(
                f"--splines names {quoted(name)}, which is no numeric column of --covariates. "
                + choices
            )
        sizes[numeric[fold(name)]] = whole_number(size, "splines", 2, _MOST_SPLINE_COLUMNS)
    return sizes


def _name_and_size(word: str) -> tuple[str, int]:
    name, _, size = word.rpartition("=")
    return (
        (name.strip(), int(size)) if size.strip().isdecimal() else (word.strip(), _SPLINE_COLUMNS)
    )


def terms_of(
    covariates: Mapping[str, Covariate], weights: Array, splines: Mapping[str, int]
) -> Terms:
    """Return the terms of rows that hold `weights` people. A gap gets a term of its own.

    Raises
    ------
    InputError
        If a covariate is constant or blank, or has too many categories.
    NotEstimableError
        If a term follows from the others.
    """
    named: dict[str, Array] = {}
    knots = {}
    for name, covariate in covariates.items():
        _refuse_useless(name, covariate)
        if covariate.labels is not None:
            labels = (*covariate.labels, BLANK)
            # The blanks come last, so that the first category is the one compared with.
            codes = sorted(np.unique(covariate.values).tolist(), key=lambda code: (code < 0, code))
            named |= {f"{name}={labels[code]}": covariate.values == code for code in codes[1:]}
            continue
        known = ~covariate.gaps
        usual = np.average(covariate.values[known], weights=weights[known])
        values = np.where(known, covariate.values, usual)
        if name in splines:
            knots[name] = _knots(name, values[known], weights[known], splines[name])
            basis = _natural_spline(values, np.array(knots[name]))
            named |= {f"{name}.{number}": column for number, column in enumerate(basis, 1)}
        else:
            named[name] = values
        if not known.all():
            named[f"{name}={BLANK}"] = ~known

    columns, shares = np.ones((1 + len(named), len(weights))), weights / weights.sum()
    centres, scales = np.empty((2, len(named)))
    for place, values in enumerate(named.values()):
        centres[place] = values @ shares
        scales[place] = np.sqrt((values - centres[place]) ** 2 @ shares)
        columns[1 + place] = (values - centres[place]) / scales[place]
    _refuse_collinear(list(named), columns[1:], shares)
    return Terms(list(named), columns, centres, scales, knots)


def _refuse_useless(name: str, covariate: Covariate) -> None:
    known = covariate.values[~covariate.gaps]
    if not known.size or known.min() == known.max():
        fault = "has only one value" if known.size else "is blank for everybody"
        remedy = "so it cannot explain who is on a list. Leave it out of --covariates."
    elif covariate.labels is not None and (size := len(np.unique(known))) > _MOST_LEVELS:
        fault = f"has {size:,} categories"
        remedy = f"and at most {_MOST_LEVELS} can have a slope each. Use --by with --pool."
    else:
        return
    raise InputError(f"The covariate {quoted(name)} {fault}, {remedy}")


def _knots(name: str, values: Array, weights: Array, size: int) -> list[float]:
    """Return the least and greatest values, and between them evenly spaced quantiles."""
    order = np.argsort(values)
    reached = weights[order].cumsum()
    inner = np.searchsorted(reached, reached[-1] * np.arange(1, size) / size)
    knots = values[order[[0, *inner, -1]]]
    if not (np.diff(knots) > 0).all():
        raise NotEstimableError(
            f"Too many people share the same values of {quoted(name)} for a spline of {size} "
            "columns. Use fewer columns, or group it with --bands."
        )
    return knots.tolist()


def _natural_spline(values: Array, knots: Array) -> list[Array]:
    """Return the truncated-power basis of cubics that are linear beyond the outer knots."""
    span = knots[-1] - knots[0]
    values, knots = (values - knots[0]) / span, (knots - knots[0]) / span
    bends = [np.maximum(values - knot, 0) ** 3 / (1 - knot) for knot in knots[:-1]]
    return [values, *(bend - bends[-1] for bend in bends[:-1])]


def _refuse_collinear(names: Sequence[str], columns: Array, shares: Array) -> None:
    gram = (columns * shares) @ columns.T
    for place, name in enumerate(names):
        fitted = np.linalg.solve(gram[:place, :place], gram[:place, place])
        if gram[place, place] - fitted @ gram[:place, place] < _LEAST_PIVOT:
            others = np.compress(np.abs(fitted) > 1e-4, names[:place]).tolist()
            raise NotEstimableError(
                f"The data do not identify this model: {quoted(name)} follows from "
                f"{listed(others)}, so their slopes cannot be told apart. Leave one of these "
                "covariates out."
            )
