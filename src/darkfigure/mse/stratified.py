"""One estimate for each stratum, and their sum, which is added up one result at a time."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.inference.options import Method
from darkfigure.inference.result import Estimate, Failure, Notice, Result, summarise_draws
from darkfigure.mse.call import Call
from darkfigure.mse.reading import CAUTION_CODES
from darkfigure.mse.strata import Strata, pooled_table
from darkfigure.mse.table import Table, describe
from darkfigure.parallel.fingerprints import saved_as
from darkfigure.parallel.workers import Workers
from darkfigure.progress import Progress

__all__ = [
    "MAX_STRATA_WITH_DRAWS",
    "about_coverage",
    "about_failures",
    "describe_strata",
    "estimate_strata",
    "seed_of",
]


_QUANTITIES = ("hidden", "total")
_DRAWS = 10_000

# Beyond this many strata their draws would fill the memory, so only the sum's are kept.
MAX_STRATA_WITH_DRAWS = 100
_STRATA_NAMED = 5
_FAIR_SHARES = 2.5
_ONE_LIST = "Fewer than two lists cover this stratum, so it has no overlap to estimate from."
_ABOUT_MEDIANS = (
    "This is the median of the strata's sum. It is usually above the sum of their own estimates, "
    "because each of them could be much too low but not much too high."
)


class _Sum:
    """Figures that add over strata, so that each worker can sum its own."""

    sums: dict[str, Array]

    def merge(self, sums: Mapping[str, Array]) -> None:
        """Add the `sums` of other strata."""
        for name, values in sums.items():
            self.sums[name] += values


class SumOfDraws(_Sum):
    """The posterior of the sum, from the strata's draws in random pairings.

    A stratum with only quantiles stands in as a two-piece log-normal through them. With a
    `correlation`, high draws tend to be paired with high ones, as by a Gaussian copula.
    """

    def __init__(self, level: float, correlation: float = 0.0) -> None:
        self._level, self._correlation = level, correlation
        self.sums = self.draws = {name: np.zeros(_DRAWS) for name in _QUANTITIES}

    def add(self, result: Result, rng: np.random.Generator) -> None:
        if result.draws:
            rows = self._paired(result.draws["hidden"], rng)
            parts = {name: result.draws[name][rows] for name in _QUANTITIES}
        else:
            scores = rng.standard_normal(_DRAWS) / ndtri((1 + self._level) / 2)
            parts = {name: _through_quantiles(result, name, scores) for name in _QUANTITIES}
        self.merge(parts)

    def estimates(self) -> dict[str, Estimate]:
        return summarise_draws(self.draws, self._level)

    def _paired(self, hidden: Array, rng: np.random.Generator) -> Array:
        """Return which of a stratum's draws goes into each draw of the sum."""
        spaced = np.arange(_DRAWS) * len(hidden) // _DRAWS
        if not self._correlation:
            return rng.permutation(spaced)
        shared = np.random.default_rng(0).permutation(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS))
        own = np.sqrt(1 / self._correlation - 1) * rng.standard_normal(_DRAWS)
        return hidden.argsort(kind="stable")[spaced[(shared + own).argsort().argsort()]]


class SumOfPoints(_Sum):
    """The sum of point estimates, with limits by the delta method on the log scale.

    The strata's distances to each limit add in squares, which for Wald intervals adds variances.
    """

    def __init__(self) -> None:
        self.draws: dict[str, Array] = {}
        self.sums = {name: np.zeros(4) for name in _QUANTITIES}

    def add(self, result: Result, rng: np.random.Generator) -> None:
        for name, sums in self.sums.items():
            floor = _floor(result, name)
            excess = np.array(result.estimates[name][:3], float) - floor
            # A figure of nobody has no log, so half a person stands in for it.
            figures = np.maximum(excess, 0.5)
            sums += [floor, excess[0], *(figures[0] * np.log(figures[1:] / figures[0])) ** 2]

    def estimates(self) -> dict[str, Estimate]:
        estimates = {}
        for name, (floor, centre, below, above) in self.sums.items():
            scale = np.maximum(centre, 0.5)
            reach = np.minimum(np.array([0, -np.sqrt(below), np.sqrt(above)]) / scale, 200)
            figures = (floor + np.array([centre, centre, scale]) * np.exp(reach)).tolist()
            estimates[name] = Estimate(*(None if np.isnan(value) else value for value in figures))
        return estimates


def new_sum(method: Method, level: float) -> SumOfDraws | SumOfPoints:
    """Return the way of adding that suits a method."""
    return SumOfDraws(level, method.strata_correlation) if method.is_posterior else SumOfPoints()


def _floor(result: Result, name: str) -> float:
    return float(result.data["seen"]["lower"]) if name == "total" else 0.0


def _through_quantiles(result: Result, name: str, scores: Array) -> Array:
    floor = _floor(result, name)
    centre, low, high = np.log1p(np.array(result.estimates[name][:3], float) - floor)
    values = centre + scores * np.where(scores < 0, centre - low, high - centre)
    return floor + np.maximum(np.round(np.expm1(np.minimum(values, 200))), 0)


def estimate_strata(strata: Strata, call: Call, workers: Workers, progress: Progress) -> Result:
    """Estimate every stratum. One that fails is recorded, and left out of the sum."""
    request, outcomes = call.request, dict[str, Result | Failure]()
    running = new_sum(call.method, request.level)
    size = call.tables_a_task(len(strata), len(strata.lists))
    progress("Estimating strata", 0, len(strata))
    by_coverage: dict[tuple[str, ...], list[str]] = {}
    for label in strata:
        by_coverage.setdefault(strata.not_covered.get(label, ()), []).append(label)
    for absent, labels in by_coverage.items():
        if absent and len(strata.lists) - len(absent) < 2:
            outcomes |= dict.fromkeys(labels, Failure(_ONE_LIST))
            continue
        items = [(label, strata.covered(label)) for label in labels]
        own = call.without_lists(strata.lists, absent) if absent else call
        work = partial(_estimate_group, own, len(strata) <= MAX_STRATA_WITH_DRAWS)
        groups = (dict(items[start : start + size]) for start in range(0, len(items), size))
        for found, sums in workers.map(work, groups):
            outcomes |= found
            running.merge(sums)
            progress("Estimating strata", len(outcomes), len(strata))

    outcomes = {label: outcomes[label] for label in strata}
    results = {label: each for label, each in outcomes.items() if isinstance(each, Result)}
    failed = {label: each.error for label, each in outcomes.items() if isinstance(each, Failure)}
    if not results:
        label, error = next(iter(failed.items()))
        raise NotEstimableError(f"No stratum could be estimated. For {label}: {error}")
    verdicts = {result.checks["passed"] for result in results.values()}
    lacks_people = any(strata[label].seen[1] for label in failed)
    passed = False if lacks_people or False in verdicts else None if None in verdicts else True
    estimates, remarks = running.estimates(), about_coverage(strata)
    remarks += [_ABOUT_MEDIANS] if running.draws and len(results) > 1 else []
    return Result(
        **request._asdict(),
        computed_by=" and ".join(sorted({result.computed_by for result in results.values()})),
        estimates=estimates,
        checks={"passed": passed, "strata_estimated": len(results), "strata_failed": len(failed)},
        warnings=(
            *about_failures(list(failed), strata),
            *_about_small_strata(estimates["hidden"], results),
            *_about_dominance(results),
            *_gathered(results),
            *(note for note in strata.notes if note.code in CAUTION_CODES),
        ),
        data=describe_strata(strata),
        settings=results[min(results, key=lambda label: label in strata.not_covered)].settings,
        details={"remarks": remarks},
        draws=running.draws,
        strata=outcomes,
    )


@saved_as("strata")
def _estimate_group(
    call: Call, keeps_draws: bool, tables: Mapping[str, Table]
) -> tuple[dict[str, Result | Failure], dict[str, Array]]:
    """Return the strata's outcomes and their sum, so that their draws need not travel."""
    running = new_sum(call.method, call.request.level)
    # With one seed for all, the strata's Monte Carlo errors would add up instead of averaging out.
    seeds = [seed_of(label, call.request.seed) for label in tables]
    found = call.many(list(tables.values()), None if call.is_quick else seeds)
    outcomes = dict(zip(tables, found, strict=True))
    for label, seed, outcome in zip(tables, seeds, found, strict=True):
        if isinstance(outcome, Result):
            running.add(outcome, np.random.default_rng([seed, 1]))
            if not keeps_draws:
                outcomes[label] = replace(outcome, draws={}, observed={})
    return outcomes, running.sums


def seed_of(label: str, seed: int) -> int:
    """Return a seed that depends on the stratum's name, and not on its place in the file."""
    digest = hashlib.sha256(f"{seed} {label}".encode(errors="backslashreplace")).digest()
    return int.from_bytes(digest[:6])


def describe_strata(strata: Strata) -> dict[str, Any]:
    """Return the ``data`` block of a result for all strata together."""
    tables = strata.values()
    absent = {label: list(lists) for label, lists in strata.not_covered.items()}
    return describe(pooled_table(strata)) | {
        **({"not_covered": absent} if absent else {}),
        "interval_cells": sum(int((table.lower < table.upper).sum()) for table in tables),
        "by": list(strata.by),
        "levels": {label: list(level) for label, level in strata.levels.items()},
    }


def _named(labels: list[str]) -> str:
    more = f"; and {len(labels) - _STRATA_NAMED:,} more" if labels[_STRATA_NAMED:] else ""
    return "; ".join(labels[:_STRATA_NAMED]) + more


def about_failures(failed: list[str], strata: Strata) -> list[Notice]:
    """Warn that the sum leaves out the strata with these labels."""
    if not failed:
        return []
    seen = sum(strata[label].seen[0] for label in failed)
    message = (
        f"The combined figures leave out {len(failed):,} of the {len(strata):,} strata, which "
        f"could not be estimated ({_named(failed)}). The total lacks their hidden population"
        + (f", and the {seen:,.0f} people seen there." if seen else ".")
    )
    return [Notice("strata_missing", message)]


def about_coverage(strata: Strata) -> list[str]:
    """Say where each list is left out."""
    places = {
        name: [label for label, absent in strata.not_covered.items() if name in absent]
        for name in strata.lists
    }
    return [
        f"The list {name} does not cover {_named(labels)}, and is left out there."
        for name, labels in places.items()
        if labels
    ]


def _about_dominance(results: Mapping[str, Result]) -> list[Notice]:
    """Warn if one stratum holds most of the total, or of its variance.

    Of two or three strata one nearly always does, so there it must hold nearly all.
    """
    labels, most = list(results), float(np.clip(_FAIR_SHARES / len(results), 0.5, 0.9))
    totals = np.array([each.estimates["total"][:3] for each in results.values()], float)
    seen = np.array([each.data["seen"]["lower"] for each in results.values()], float)
    measures = {"the total": totals[:, 0], "its uncertainty": (totals[:, 2] - totals[:, 1]) ** 2}
    found: dict[int, list[str]] = {}
    for name, values in measures.items():
        if len(labels) > 1 and values.max() > most * values.sum():
            share = values.max() / values.sum()
            found.setdefault(int(values.argmax()), []).append(f"{share:.0%} of {name}")
    sentences = [
        f"The stratum {labels[place]} has {seen[place] / max(seen.sum(), 1):.0%} of the people "
        f"seen, and holds {' and '.join(shares)}."
        for place, shares in found.items()
    ]
    advice = (
        "The sum is no better than the estimate there, so look at that stratum's overlap and "
        "warnings. If it is small, merge it with a similar one, or let it lean on the "
        "others with --pool."
    )
    return [Notice("dominant_stratum", " ".join([*sentences, advice]))] if found else []


def _about_small_strata(combined: Estimate, results: Mapping[str, Result]) -> list[Notice]:
    """Warn if the strata's long upper tails, which come from the prior, carry the sum away."""
    plain_sum = sum(result.estimates["hidden"].estimate or 0 for result in results.values())
    if combined.lower is None or combined.lower <= plain_sum:
        return []
    message = (
        f"The strata's own hidden estimates add up to {plain_sum:,.0f}, which is below the "
        "combined interval. Many strata are too small to estimate well, and their sum is probably "
        "too high. Let them lean on each other with --pool, or merge them."
    )
    return [Notice("small_strata", message)]


def _gathered(results: Mapping[str, Result]) -> list[Notice]:
    """Repeat each kind of warning once, with the strata that have it."""
    by_code: dict[str, dict[str, str]] = {}
    for label, result in results.items():
        for code, message in result.warnings:
            by_code.setdefault(code, {})[label] = message
    notices = []
    for code, messages in by_code.items():
        labels, is_common = list(messages), len(set(messages.values())) == 1
        where = f"In {len(labels):,} of the {len(results):,} strata estimated ({_named(labels)})."
        if len(labels) == len(results):
            where = "In every stratum estimated."
        example = "" if is_common else f" For {labels[0]}:"
        hint = " If a list does not cover a stratum, say so with --not-covered LIST=STRATUM."
        hint *= code == "empty_list" and len(labels) < len(results)
        notices.append(Notice(code, f"{where}{example} {messages[labels[0]]}{hint}"))
    return notices
