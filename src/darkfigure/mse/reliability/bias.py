"""The bias, in a large population, of any estimator that assumes no full-way interaction.

With cell probabilities p_x, the estimate is off by the share ``p_0 (exp(gamma) - 1)``, where
``gamma = sum_x (-1)^(|x| + 1) log p_x`` (Binette and Steorts, Theorem 1 and equation 7). For an
even number of lists that gamma has the opposite sign to the usual log-linear coefficient.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln

from darkfigure.errors import InputError
from darkfigure.inference.options import number_between, whole_number
from darkfigure.mse.reliability.findings import Findings
from darkfigure.mse.table import MAX_DENSE_LISTS, all_patterns

__all__ = ["bias"]

_LISTS = (2, 3, 4, 5, 6)
_PRECISIONS = (0.5, 1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 70, 100)


def bias(
    probabilities: ArrayLike | None = None,
    *,
    beta: Sequence[float] | None = None,
    lists: int | Sequence[int] | None = None,
    unseen: float | None = None,
) -> Findings:
    """Return the asymptotic relative bias: -0.5 means that estimates tend to half of the truth.

    Parameters
    ----------
    probabilities
        Of all 2^K patterns, the unseen one first, in binary order (00, 01, 10, 11). Expected
        counts will do.
    beta
        Instead, ``(a, b)``: each person has their own chance of being on any one list, drawn from
        this Beta distribution.
    lists
        For the Beta model, the number of lists, or several. 2 to 6 by default.
    unseen
        With neither of the first two, the rows are curves of the Beta model's bias against its
        precision ``a + b``, with ``(b / (a + b))^K`` held at this share, by default 3/4.

    Examples
    --------
    >>> round(bias(beta=(1, 8), lists=2).rows[0]["bias"], 4)
    -0.4444
    """
    if probabilities is not None:
        if (beta, lists, unseen) != (None, None, None):
            raise InputError(
                "--probabilities says everything. Leave out --beta, --lists and --unseen."
            )
        return _findings([_of_cells(probabilities)], {"model": "cells"})
    wanted = _LISTS if lists is None else np.atleast_1d(lists).tolist()
    sizes = [whole_number(size, "lists", 2, MAX_DENSE_LISTS) for size in wanted]
    if beta is not None:
        if unseen is not None or np.shape(beta) != (2,):
            raise InputError("--beta takes two numbers, like 1,8, and goes without --unseen.")
        a, b = (number_between(value, "beta", 0, 1e6) for value in beta)
        return _findings([_of_beta(a, b, size) for size in sizes], {"model": "beta"})
    share = number_between(0.75 if unseen is None else unseen, "unseen", 1e-9, 1 - 1e-9)
    rows = [
        _of_beta(precision * (1 - share ** (1 / size)), precision * share ** (1 / size), size)
        for size in sizes
        for precision in _PRECISIONS
    ]
    return _findings(rows, {"model": "beta", "unseen": share})


def _findings(rows: list[dict[str, Any]], settings: Mapping[str, Any]) -> Findings:
    if not rows:
        raise InputError("--lists is empty. Give a number of lists.")
    overview = {name: rows[0][name] for name in ("p0", "gamma", "bias")} if len(rows) == 1 else {}
    return Findings(analysis="bias", rows=tuple(rows), overview=overview, settings=settings)


def _row(n_lists: int, p0: float, gamma: float) -> dict[str, Any]:
    return {"lists": n_lists, "p0": p0, "gamma": gamma, "bias": p0 * math.expm1(min(gamma, 700))}


def _of_cells(probabilities: ArrayLike) -> dict[str, Any]:
    try:
        cells = np.asarray(probabilities, dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError("--probabilities must be numbers, like 0.5,0.2,0.2,0.1.") from error
    n_lists = len(cells).bit_length() - 1
    if not 2 <= n_lists <= MAX_DENSE_LISTS or len(cells) != 2**n_lists:
        raise InputError(
            f"--probabilities has {len(cells)} values. Give one for every pattern, the unseen one "
            "first: 4 for two lists, 8 for three, 16 for four, and so on."
        )
    if (wrong := np.flatnonzero(~((cells > 0) & (cells < np.inf)))).size:
        raise InputError(
            f"--probabilities: value {wrong[0] + 1} is {cells[wrong[0]]:g}. The bias is defined "
            "only if every pattern has a probability above 0."
        )
    signs = np.where(all_patterns(n_lists).sum(axis=1) % 2, 1, -1)
    gamma = float(signs @ np.log(cells[1:]) - np.log(cells[0]))
    return _row(n_lists, float(cells[0] / cells.sum()), gamma)


def _of_beta(a: float, b: float, n_lists: int) -> dict[str, Any]:
    # Neighbouring patterns' probabilities have simple ratios, which keep the alternating sum exact.
    gamma = math.fsum(
        (-1) ** k * math.comb(n_lists - 1, k) * math.log((a + k) / (b + n_lists - 1 - k))
        for k in range(n_lists)
    )
    p0 = math.exp(betaln(a, b + n_lists) - betaln(a, b))
    return _row(n_lists, p0, gamma) | {"a": a, "b": b, "precision": a + b}
