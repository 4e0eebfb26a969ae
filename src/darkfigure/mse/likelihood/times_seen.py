"""Estimates from how often people were seen: one `Register`, and ``zelterman`` for lists too.

Of n people on a register, let f1 have been seen once and f2 twice.

    chao         hidden = f1^2 / (2 f2), a lower bound however people differ (Chao 1987)
    zelterman    hidden = n / (exp(rate) - 1), with the rate 2 f2 / f1 (Zelterman 1988)
    m0           the same, with the rate that maximises the zero-truncated Poisson likelihood

On K lists, Zelterman's odds of being on each are o = 2 f2 / ((K - 1) f1), and the hidden count is
n / ((1 + o)^K - 1). Each variance adds the hidden count's own, that of n and that of the rate, and
the intervals are log-normal in the hidden count.

A register's ranges are imputed evenly, since no model of its higher counts is assumed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.inference.result import Notice, Result
from darkfigure.mse.likelihood.fit import used_lists
from darkfigure.mse.likelihood.imputed import (
    IMPUTATIONS,
    Hidden,
    about_imputing,
    completed_frequencies,
    pooled_figures,
    require_both_classes,
)
from darkfigure.mse.likelihood.reporting import LOWER_BOUND, handling
from darkfigure.mse.poisson import Intervals, chi_square_tail, log_at_least, log_pmf
from darkfigure.mse.register import Register
from darkfigure.mse.results import Request, about_overlaps, make_result
from darkfigure.mse.table import Table
from darkfigure.progress import Progress

__all__ = ["chao", "m0", "zelterman", "zelterman_of_lists"]

_BISECTIONS, _LOG_RATES = 60, (-35.0, 15.0)
_LEAST_EXPECTED, _MIN_P_VALUE = 5.0, 0.05
_STEADY = "being seen does not change a person's chance of being seen again"
_ZELTERMAN = (
    "Zelterman's estimate takes the hidden people to be like those seen once or twice. It is too "
    "high if very many were seen more often."
)


def chao(register: Register, request: Request) -> Result:
    """Return Chao's lower bound."""
    counts = _imputed(register, request)
    once, twice = _once_and_twice(register, counts, "Chao's bound")
    hidden = once**2 / (2 * twice)
    variance = hidden + hidden**2 * (4 / once + 1 / twice)
    return _result(register, request, counts, Hidden(hidden, variance), [LOWER_BOUND], _STEADY)


def zelterman(register: Register, request: Request) -> Result:
    """Return Zelterman's estimate."""
    counts = _imputed(register, request)
    once, twice = _once_and_twice(register, counts, "Zelterman's estimate")
    rate = 2 * twice / once
    found = _weighted(counts.sum(axis=0), rate, rate**2 * (1 / once + 1 / twice))
    return _result(register, request, counts, found, [_ZELTERMAN], _STEADY)


def zelterman_of_lists(table: Table, request: Request, *, progress: Progress) -> Result:
    """Return Zelterman's estimate in its binomial form."""
    require_both_classes(table, "Zelterman's estimate")
    (once, twice, seen), converged = completed_frequencies(table, request, progress)
    n_lists = len(used_lists(table))
    odds = 2 * twice / ((n_lists - 1) * once)
    variance = (n_lists * odds / (1 + odds)) ** 2 * (1 / once + 1 / twice)
    found = _weighted(seen, n_lists * np.log1p(odds), variance)
    return make_result(
        table,
        request,
        computed_by="zelterman",
        estimates=_figures(found, seen, request),
        checks={"passed": converged},
        warnings=[*about_imputing(converged), *about_overlaps(table)],
        details=handling(table, "multiple_imputation", [_ZELTERMAN]),
    )


def m0(register: Register, request: Request) -> Result:
    """Fit one Poisson rate to everybody, and test it."""
    counts, times = _imputed(register, request), register.times.astype(float)
    if not register.lower[times > 1].any():
        raise NotEstimableError(
            "Nobody is known to have been seen more than once, so no population is too large to "
            "fit the data."
        )
    if register.or_more and not register.lower[:-1].any():
        raise NotEstimableError(
            f"Everybody known was seen {register.labels[-1]} times, which shows no rate. Give the "
            "times in full."
        )
    cells = Intervals(times, np.append(times[:-1], np.inf if register.or_more else times[-1]))
    seen = counts.sum(axis=0)

    def slope_and_information(log_rate: Array) -> tuple[Array, Array]:
        each = np.broadcast_to(log_rate, counts.shape)
        mean, variance = cells.moments(each, cells.log_probability(each))
        rate = np.exp(log_rate)
        usual = rate / -np.expm1(-rate)
        information = seen * usual * (1 + rate - usual) - (counts * variance).sum(axis=0)
        return (counts * mean).sum(axis=0) - seen * usual, information

    low, high = (np.full(len(seen), end) for end in _LOG_RATES)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_low = slope_and_information(middle)[0] > 0
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    rate = np.exp(high)
    found = _weighted(seen, rate, rate**2 / slope_and_information(high)[1])
    p_value = _fit_p_value(register, counts.mean(axis=1), float(np.median(high)))
    message = (
        f"One rate for everybody reproduces the counts poorly (p < {_MIN_P_VALUE}). If people "
        "differ in how often they are seen, this estimate is too low. Use --method chao."
    )
    return _result(
        register,
        request,
        counts,
        found,
        [f"People are seen {np.median(rate):.3g} times on average."],
        f"everybody is seen at the same rate, and {_STEADY}",
        checks={"passed": True, "fit_p_value": p_value},
        warnings=[Notice("poor_fit", message)] * (p_value < _MIN_P_VALUE),
    )


def _imputed(register: Register, request: Request) -> Array:
    """Return the counts (cells, imputations). Exact ones have one column."""
    if (register.lower == register.upper).all():
        return register.lower[:, None]
    if np.isinf(register.upper).any():
        raise NotEstimableError(
            "A count of the register has no upper bound, and the others do not determine it. Give "
            "the range that it lies in."
        )
    low, high = (each.astype(np.int64)[:, None] for each in (register.lower, register.upper + 1))
    size = len(register.lower), IMPUTATIONS
    return np.random.default_rng(request.seed).integers(low, high, size).astype(float)


def _once_and_twice(register: Register, counts: Array, subject: str) -> tuple[Array, Array]:
    known = register.times[: len(register.times) - register.or_more]
    for times, word in ((1, "once"), (2, "twice")):
        if times not in known or not register.lower[times - 1]:
            raise NotEstimableError(
                f"{subject} rests on the people seen once and twice, and nobody is known to have "
                f"been seen exactly {word}. Use --method m0."
            )
    return counts[0], counts[1]


def _weighted(seen: Array, rate: Array, rate_variance: Array) -> Hidden:
    """Return the Horvitz-Thompson estimate, where the chance of being missed is exp(-rate)."""
    chance = -np.expm1(-rate)
    hidden = seen * np.exp(-rate) / chance
    return Hidden(hidden, hidden / chance + (hidden / chance) ** 2 * rate_variance)


def _fit_p_value(register: Register, counts: Array, log_rate: float) -> float:
    """Apply Pearson's test, to runs of times seen that each expect a few people."""
    reach = np.exp(log_rate) + 10 * np.exp(log_rate / 2) + 10
    last = int(register.times[-1] if register.or_more else reach)
    times = np.arange(1.0, last + 1)
    logs = log_pmf(times, np.full(last, log_rate))
    logs[-1] = log_at_least(times[-1:], np.array([log_rate]))[0]
    expected = np.exp(logs - logs.max())
    expected *= counts.sum() / expected.sum()
    observed = np.bincount(np.minimum(register.times, last) - 1, counts, last)
    below = expected.cumsum() - expected
    is_start = (below >= _LEAST_EXPECTED) & (counts.sum() - below >= _LEAST_EXPECTED)
    observed, expected = (np.bincount(is_start.cumsum(), each) for each in (observed, expected))
    statistic = ((observed - expected) ** 2 / expected).sum()
    return float(chi_square_tail(statistic, np.array(len(expected) - 2)))


def _figures(found: Hidden, seen: Array, request: Request) -> dict[str, Any]:
    return pooled_figures(Hidden(*(x[:, None] for x in found)), seen[:, None], request.level)[0]


def _result(
    register: Register,
    request: Request,
    counts: Array,
    found: Hidden,
    remarks: Sequence[str],
    assumes: str,
    **fields: Any,
) -> Result:
    details: dict[str, Any] = {"remarks": list(remarks)}
    if counts.shape[1] > 1:
        details["remarks"].append("Counts known only as a range are imputed evenly over it.")
        details["interval_cells"] = "multiple_imputation"
    given: dict[str, Any] = {"checks": {"passed": None}, "warnings": ()} | fields
    return make_result(
        register,
        request,
        computed_by=request.method,
        estimates=_figures(found, counts.sum(axis=0), request),
        details=details,
        assumes=(
            f"each person's records are matched correctly, and {assumes}. The interval does not "
            "allow for these being wrong."
        ),
        **given,
    )
