"""The precision that a study can expect, and what a further or a larger list would buy.

A person with a standard normal ease z has the pattern x with a probability proportional to

    exp( sum_k (b_k + s z) x_k + sum over pairs k < l of log(w_kl) x_k x_l ),

where s is the heterogeneity and w_kl the odds ratio of two lists. The b_k are solved so that the
lists have the stated sizes. Each design is then simulated many times, and estimated as real data.
"""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import bdtr, logit, softmax

from darkfigure.arrays import Array
from darkfigure.errors import CheckFailedWarning, InputError, NotEstimableError
from darkfigure.files.cells import listed, quoted
from darkfigure.inference.notices import Notice
from darkfigure.inference.options import checked_level, checked_seed, number_between, whole_number
from darkfigure.inference.result import Failure, Result
from darkfigure.mse.estimation import estimate_many
from darkfigure.mse.reliability.findings import Findings
from darkfigure.mse.table import Table, all_patterns
from darkfigure.progress import Progress, silent

__all__ = ["plan"]

Sizes: TypeAlias = str | Sequence[float] | Mapping[str, float]

_MOST_LISTS = 12
_MOST_ENLARGED = 5
_LARGEST_SHARE = 0.95
_NODES, _NEWTON_STEPS = 21, 500
_STUDIES_AT_ONCE = 100
_RARE, _MANY_FAILURES = 0.001, 0.05


class _Design(NamedTuple):
    """Lists with their expected sizes, and the log odds ratio (K, K) of each pair."""

    label: str
    sizes: dict[str, float]
    log_odds: Array


def plan(
    population: int,
    sizes: Sizes,
    *,
    dependence: float = 1.0,
    related: str | Mapping[str, float] | None = None,
    heterogeneity: float = 0.0,
    new_list: float | None = None,
    growth: float = 2.0,
    method: str = "robust",
    studies: int = 200,
    level: float = 0.95,
    seed: int = 0,
    progress: Progress | None = None,
) -> Findings:
    """Simulate a study before it is made: as planned, with one more list, and with a larger one.

    Parameters
    ----------
    population
        A guess at the total.
    sizes
        How many people each of 2 to 12 lists will find: ``[900, 600]``, or with names,
        ``{"police": 900, "clinic": 600}`` or ``"police=900,clinic=600"``.
    dependence
        How many times being on one list multiplies the odds of being on another. 1 is not at all.
    related
        The pairs that differ from that, like ``{"police:clinic": 3}`` or ``"police:clinic=3"``.
    heterogeneity
        The standard deviation of people's log odds of being found. At 0 all are alike, and at 1
        the easiest sixth have over seven times the odds of the hardest sixth.
    new_list, growth
        The size of the further list, by default the median size, and the factor by which a list
        is enlarged, up to 95% of the population.
    method, studies
        The method that will be used, and the simulated studies of each design.

    Returns
    -------
    Findings
        A row for each ``design``. ``seen``, ``overlap``, ``total``, its limits and ``span``, the
        upper limit over the lower, are medians over the studies, and ``miss`` is the median
        distance from the truth as a share of it. ``coverage`` is the share of intervals that held
        the truth, and ``failed`` that of studies with no estimate, which the others leave out.

    Examples
    --------
    >>> first = plan(5000, [1000, 800], method="petersen", studies=20).rows[0]
    >>> first["design"], round(first["span"], 1)
    ('As planned', 1.3)
    """
    population = whole_number(population, "population", 20, 10**9)
    named = _named_numbers(sizes, "--sizes", "900,600 or police=900,clinic=600")
    _check_sizes(named, population)
    common = math.log(number_between(dependence, "dependence", 0.01, 100, closed=True))
    heterogeneity = number_between(heterogeneity, "heterogeneity", 0, 3, closed=True)
    growth = number_between(growth, "growth", 1, 1000)
    extra = np.median(list(named.values())) if new_list is None else new_list
    extra = number_between(extra, "new_list", 1, _LARGEST_SHARE * population, closed=True)
    studies = whole_number(studies, "studies", 20, 100_000)
    level, seed, progress = checked_level(level), checked_seed(seed), progress or silent
    pairs = _named_numbers(related or {}, "--related", "police:clinic=3")

    planned = _Design("As planned", named, _log_odds(list(named), common, pairs))
    designs = [planned, *_alternatives(planned, population, extra, growth, common)]
    rows = []
    for index, design in enumerate(designs):
        rng = np.random.default_rng([seed, index])
        chances = _pattern_chances(design, population, heterogeneity)
        tables: list[Table] = []
        outcomes: list[Result | Failure] = []
        for start in range(0, studies, _STUDIES_AT_ONCE):
            progress("Simulating studies", index * studies + start, len(designs) * studies)
            counts = rng.multinomial(population, chances, min(_STUDIES_AT_ONCE, studies - start))
            tables += [_table(design, each[1:]) for each in counts]
            try:
                outcomes += _estimated(tables[start:], method, level, seed)
            except InputError as error:
                # A method that suits the plan may take no further list.
                if design is planned:
                    raise
                outcomes.append(Failure(str(error)))
        rows.append(_row(design, population, tables, outcomes))
        if index == 0 and rows[0]["failed"] == 1:
            reason = next(each.error for each in outcomes if isinstance(each, Failure))
            raise NotEstimableError(f"No simulated study had an estimate. {reason}")
    settings = {
        "population": population,
        "sizes": named,
        "dependence": dependence,
        "related": pairs,
        "heterogeneity": heterogeneity,
        "new_list": extra,
        "growth": growth,
        "method": method,
        "studies": studies,
    }
    return Findings(
        analysis="plan",
        rows=tuple(rows),
        overview=rows[0],
        settings=settings,
        seed=seed,
        level=level,
        warnings=tuple(_about(rows[0], studies, level)),
    )


def _named_numbers(given: Sizes, flag: str, example: str) -> dict[str, float]:
    """Those without a name are called by their place."""
    try:
        if isinstance(given, str):
            items: list[Any] = [part.rpartition("=")[::2] for part in given.split(",")]
        else:
            items = list(given.items()) if isinstance(given, Mapping) else [("", n) for n in given]
        named = {
            str(name).strip() or str(place): float(value)
            for place, (name, value) in enumerate(items, 1)
        }
    except (TypeError, ValueError) as error:
        raise InputError(f"{flag} {given!r} cannot be read. Write it like {example}.") from error
    if len(named) < len(items):
        raise InputError(f"{flag} has the same name twice. Give each once.")
    return named


def _check_sizes(sizes: Mapping[str, float], population: int) -> None:
    if not 2 <= len(sizes) <= _MOST_LISTS:
        raise InputError(
            f"--sizes has {len(sizes)} values. Give those of 2 to {_MOST_LISTS} lists."
        )
    for name, size in sizes.items():
        if not 1 <= size <= _LARGEST_SHARE * population:
            raise InputError(
                f"--sizes: list {quoted(name)} has {size:,.10g} people. It must have from 1 to "
                f"{_LARGEST_SHARE:.0%} of the population of {population:,}. Write sizes without "
                "thousands separators."
            )


def _log_odds(lists: list[str], common: float, pairs: Mapping[str, float]) -> Array:
    places = {
        f"{a}:{b}": (k, m) for k, a in enumerate(lists) for m, b in enumerate(lists) if k != m
    }
    log_odds = np.full((len(lists), len(lists)), common)
    for pair, ratio in pairs.items():
        if pair not in places:
            raise InputError(
                f"--related: {quoted(pair)} is not two of the lists {listed(lists, _MOST_LISTS)}. "
                f"Write each pair like {lists[0]}:{lists[1]}=3."
            )
        value = math.log(number_between(ratio, "related", 0.01, 100, closed=True))
        log_odds[places[pair]] = log_odds[places[pair][::-1]] = value
    return log_odds


def _alternatives(
    planned: _Design, population: int, extra: float, growth: float, common: float
) -> Iterator[_Design]:
    sizes = planned.sizes
    unused = max(sizes, key=len) + "+"
    wider = np.pad(planned.log_odds, (0, 1), constant_values=common)
    yield _Design(f"One more list, of {extra:,.0f}", {**sizes, unused: extra}, wider)
    extremes = dict.fromkeys([min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)])
    for name in sizes if len(sizes) <= _MOST_ENLARGED else extremes:
        larger = min(growth * sizes[name], _LARGEST_SHARE * population)
        if larger > sizes[name]:
            label = f"List {name} enlarged to {larger:,.0f}"
            yield _Design(label, {**sizes, name: larger}, planned.log_odds)


def _pattern_chances(design: _Design, population: int, heterogeneity: float) -> Array:
    """Return the probability of each pattern, the unseen one first, by Newton steps on the b_k."""
    shares = np.array(list(design.sizes.values())) / population
    patterns = np.vstack([np.zeros(len(shares)), all_patterns(len(shares))])
    ease, weights = hermegauss(_NODES if heterogeneity else 1)
    weights /= weights.sum()
    fixed = np.einsum("pk,kl,pl->p", patterns, np.triu(design.log_odds, 1), patterns)
    fixed = fixed + heterogeneity * np.outer(ease, patterns.sum(axis=1))
    effects = logit(shares)
    for _ in range(_NEWTON_STEPS):
        given_ease = softmax(fixed + patterns @ effects, axis=1)
        chances, means = weights @ given_ease, given_ease @ patterns
        gap = shares - weights @ means
        if (abs(gap) < 1e-7 * shares).all():
            return chances / chances.sum()
        curvature = (patterns.T * chances) @ patterns - (means.T * weights) @ means
        step = np.linalg.solve(curvature + 1e-12 * np.eye(len(shares)), gap)
        # No pattern's log odds move by more than 1, which keeps the curvature close to true.
        effects = effects + step / max(1, abs(step).sum())
    raise NotEstimableError(
        "No population was found with these sizes and so strong a dependence. Bring --dependence "
        "and --related nearer to 1."
    )


def _table(design: _Design, counts: Array) -> Table:
    return Table(
        list(design.sizes), all_patterns(len(design.sizes))[counts > 0], counts[counts > 0]
    )


def _estimated(tables: list[Table], method: str, level: float, seed: int) -> list[Result | Failure]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CheckFailedWarning)
        return estimate_many(tables, method, level=level, seed=seed, keep_going=True)


def _row(
    design: _Design, population: int, tables: list[Table], outcomes: list[Result | Failure]
) -> dict[str, Any]:
    found = [each for each in outcomes if isinstance(each, Result)]
    totals = np.array([each.estimates["total"][:3] for each in found], float).reshape(-1, 3)
    totals = totals[np.isfinite(totals[:, 0])]
    estimate, lower, upper = np.where(np.isnan(totals), [0, 0, np.inf], totals).T
    shared = [table.lower[table.patterns.sum(axis=1) > 1].sum() for table in tables]
    holds = (lower <= population) & (population <= upper)
    return {
        "design": design.label,
        "lists": len(design.sizes),
        "seen": _middle(np.array([table.lower.sum() for table in tables])),
        "overlap": _middle(np.array(shared)),
        "total": _middle(estimate),
        "total_lower": _middle(lower),
        "total_upper": _middle(upper),
        "span": _middle(upper / np.maximum(lower, 1)),
        "miss": _middle(abs(estimate / population - 1)),
        "coverage": float(holds.mean()) if len(holds) else None,
        "failed": 1 - len(totals) / len(tables),
    }


def _middle(values: Array) -> float | None:
    middle = float(np.sort(values)[len(values) // 2]) if len(values) else math.inf
    return middle if math.isfinite(middle) else None


def _about(planned: Mapping[str, Any], studies: int, level: float) -> Iterator[Notice]:
    estimated = round(studies * (1 - planned["failed"]))
    if estimated and bdtr(round(planned["coverage"] * estimated), estimated, level) < _RARE:
        yield Notice(
            "plan_misleads",
            f"As planned, the interval held the truth in only {planned['coverage']:.0%} of the "
            "studies. The method does not allow for dependence like this, so its interval would "
            "mislead, however narrow. Look for lists that are less related, or another method.",
        )
    if planned["failed"] > _MANY_FAILURES or planned["overlap"] < 5:
        yield Notice(
            "plan_too_small",
            f"As planned, about {planned['overlap']:,.0f} people would be on more than one list, "
            f"and {planned['failed']:.0%} of the studies had no estimate. The estimate rests on "
            "that overlap, so look for larger lists.",
        )
