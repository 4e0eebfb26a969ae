"""Each stratum and their sum, from the hierarchical model in `model`.

With the prior 1 / N on a stratum's size, its hidden count is negative binomial, given the n people
seen there and their chance p of being seen. Its mean is n (1 - p) / p.

It takes two or more strata, and up to 10 lists.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.cells import listed
from darkfigure.inference.mcmc import Convergence, Pace, Reached, Standard, Verdict, run_chains
from darkfigure.inference.result import Failure, Notice, Result, summarise_draws
from darkfigure.mse.likelihood.fit import pair_places, used_lists
from darkfigure.mse.loglinear.priors import Pairs, checked_prior
from darkfigure.mse.poisson import chi_square_tail, draw_counts
from darkfigure.mse.pooled.model import Block, Hierarchy, Likelihood
from darkfigure.mse.pooled.sampler import Sampler
from darkfigure.mse.results import Request, about_overlaps, make_result
from darkfigure.mse.strata import Strata, pooled_table
from darkfigure.mse.stratified import (
    MAX_STRATA_WITH_DRAWS,
    about_coverage,
    about_failures,
    describe_strata,
)
from darkfigure.mse.table import Table, dense_bounds
from darkfigure.progress import Progress

__all__ = ["estimate_pooled"]

_MOST_LISTS, _MOST_VALUES = 10, 2**22
# Few strata leave NumPy idle, so they get more chains.
_CHAINS, _VALUES_A_SWEEP = (4, 8), 2**14
_WARM_UP = (20, 30, 50)
_EFFECTIVE_DRAWS = 500
_MAX_R_HAT, _LEAST_ESS, _LEAST_ESS_OF_ANY = 1.05, 400, 100
# At most this many draws are made for each effective one that is wanted.
_BUDGET = 40
_MOST_DRAWS_A_STRATUM = 4000
_WATCHED_STRATA = 5
_MIN_P_VALUE = 0.01
_REMEDY = "Use fewer --pairs or a smaller --interaction-sd, or bound the counts that are unknown."
_COMPUTATION = "sampling one hierarchical model of all strata"
_ALIKE = (
    " The strata differ at random in their lists' reach and dependence, apart from a trend with "
    "their size."
)


def estimate_pooled(
    strata: Strata,
    request: Request,
    *,
    interaction_sd: float | None = None,
    pairs: Pairs = None,
    draws: int = _EFFECTIVE_DRAWS,
    progress: Progress,
) -> Result:
    """Return the posterior of the sum, with that of each stratum."""
    table = pooled_table(strata)
    failures = {label: error for label in strata if (error := _refusal(strata[label]))}
    order = used_lists(table)
    lists = [table.lists[place] for place in order]
    prior = checked_prior(table.lists, None, interaction_sd, pairs)
    related = [pair for pair in prior.pairs if set(pair) <= set(lists) and len(lists) > 2]
    _require_poolable(table, len(strata) - len(failures), len(lists), len(related))

    # A fixed order keeps that of the file's rows and columns from changing any digit.
    labels = sorted(strata.keys() - failures, key=lambda x: (_covering(strata, x, lists), x))
    places = pair_places(lists, related)
    chains = int(
        np.clip(_VALUES_A_SWEEP // (len(labels) * (len(lists) + len(places)) ** 2), *_CHAINS)
    )
    likelihood = Likelihood(len(lists), places, list(_blocks(strata, labels, order)), chains)
    hierarchy = Hierarchy(len(lists), len(places), prior.interaction_sd, likelihood.seen()[0])
    run = _Run(likelihood, hierarchy, np.random.default_rng(request.seed), progress)
    verdict = run.finish(draws)

    sums = {name: np.array(values).T.ravel() for name, values in run.sums.items()}
    coefficients = _coefficients(run, lists, places, table.lists)
    flags = _flags(strata, labels, run, len(lists) + len(places))
    outcomes = dict(_each_stratum(strata, labels, request, run, verdict.passed, flags))
    lacks_people = any(strata[label].upper.any() for label in failures)
    settings = {
        "pool": True,
        "interaction_sd": prior.interaction_sd,
        "pairs": [*map(list, related)],
    }
    result = make_result(
        table,
        request,
        computed_by="pooled",
        computation=_COMPUTATION,
        estimates=summarise_draws(sums | coefficients, request.level),
        checks=verdict.checks()
        | {
            "passed": verdict.passed and not lacks_people,
            "strata_estimated": len(labels),
            "strata_failed": len(failures),
        },
        warnings=[
            *verdict.warnings(_REMEDY),
            *about_failures(list(failures), strata),
            *about_overlaps(table, prior._replace(pairs=tuple(related))),
            *_gathered(flags),
        ],
        settings=settings,
        details={"remarks": [*about_coverage(strata), *_about_borrowing(strata, len(related))]},
        draws=sums | coefficients,
        chains=chains,
        strata={x: Failure(failures[x]) if x in failures else outcomes[x] for x in strata},
    )
    return replace(result, data=describe_strata(strata), assumes=result.assumes + _ALIKE)


def _refusal(table: Table) -> str:
    if not table.upper.any():
        return "Nobody was seen in this stratum, so nothing shows its size."
    if not table.lower.any() and np.isinf(table.upper).any():
        return "Nobody is known to be in this stratum, and a count there has no upper bound."
    return ""


def _require_poolable(table: Table, n_strata: int, n_lists: int, n_pairs: int) -> None:
    if not table.lower @ (table.patterns.sum(axis=1) > 1):
        raise NotEstimableError(
            "Nobody in any stratum is known to be on more than one list, so there is nothing for "
            "the strata to share. More overlap is needed."
        )
    if n_strata < 2:
        raise NotEstimableError("--pool needs two or more strata with people. Leave it out.")
    values = n_strata * max((n_lists + n_pairs) ** 2, 2**n_lists)
    if n_lists > _MOST_LISTS or values > _MOST_VALUES:
        raise InputError(
            f"{n_strata:,} strata with {n_lists} lists and {n_pairs} pairs are too many for "
            f"--pool, which takes at most {_MOST_LISTS} lists. Merge lists or strata, or name "
            "fewer --pairs."
        )


def _covering(strata: Strata, label: str, lists: Sequence[str]) -> int:
    absent = strata.not_covered.get(label, ())
    return sum(1 << bit for bit, name in enumerate(lists) if name not in absent)


def _blocks(strata: Strata, labels: Sequence[str], order: list[int]) -> Iterator[Block]:
    lists, start = [strata.lists[place] for place in order], 0
    for covering, own in groupby(labels, lambda label: _covering(strata, label, lists)):
        given = [strata[label] for label in own]
        tables = [Table(lists, each.patterns[:, order], each.lower, each.upper) for each in given]
        yield Block.of(slice(start, start + len(tables)), covering, *dense_bounds(tables))
        start += len(tables)


class _Run:
    """The draws of warmed-up chains. Those of single strata are thinned as they grow."""

    def __init__(
        self,
        likelihood: Likelihood,
        hierarchy: Hierarchy,
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        self._rng, self._progress, self._spacing = rng, progress, 1
        progress("Warming up", 0, len(_WARM_UP))
        self._sampler = Sampler(likelihood, hierarchy, rng)
        for stage, sweeps in enumerate(_WARM_UP, 1):
            self._sampler.warm_up(sweeps)
            progress("Warming up", stage, len(_WARM_UP))
        self.sums: dict[str, list[Array]] = {"hidden": [], "total": []}
        self.scales: list[Array] = []
        self.centres: list[Array] = []
        self.hidden: list[Array] = []
        self.totals: list[Array] = []
        self._deviations = np.zeros_like(self._sampler.point.theta[:, 0])
        self._chains, n_strata = likelihood.seen().shape
        self._most_kept = min(_MOST_DRAWS_A_STRATUM, max(_MOST_VALUES // n_strata, 1000))

    def finish(self, wanted: int) -> Verdict:
        """Sample until the sum has `wanted` effective draws, or the budget is spent."""
        pace = Pace(max(3 * wanted // self._chains, 100), _BUDGET * wanted // self._chains)
        aim = Standard(1 + (_MAX_R_HAT - 1) * 0.8, wanted, _LEAST_ESS_OF_ANY * 1.2)
        reached, _ = run_chains(self._extend, aim, pace)
        return Verdict(reached, Standard(_MAX_R_HAT, _LEAST_ESS, _LEAST_ESS_OF_ANY))

    def distances(self) -> Array:
        """Return the squared distance of each stratum's posterior mean from its prior mean."""
        covariance = self._sampler.hierarchy.covariance(np.concatenate(self.scales)).mean(axis=0)
        deviations = self._deviations / len(self.scales)
        return (deviations * np.linalg.solve(covariance, deviations)).sum(axis=0)

    def _extend(self, sweeps: int) -> Reached:
        if self.scales:
            self._sampler.learn_scales(np.sqrt(np.concatenate(self.scales)))
        for sweep in range(sweeps):
            self._sampler.sweep()
            self._record()
            self._progress("Sampling", sweep + 1, sweeps)
        # The sum comes first, then the scales, and then the strata that are the least certain.
        shared = np.dstack([self.sums["total"], self.scales]).swapaxes(0, 1)
        totals = np.array(self.totals).swapaxes(0, 1)
        widest = np.argsort(-totals.std(axis=(0, 1)))[:_WATCHED_STRATA]
        widest = widest[totals[..., widest].std(axis=1).all(axis=0)]
        found = [Convergence.of(each) for each in (shared, totals[..., widest]) if each.size]
        worst = max(each.r_hat for each in found), found[0].ess, min(x.min_ess for x in found)
        return Reached(len(self.scales), Convergence(*worst))

    def _record(self) -> None:
        likelihood, point = self._sampler.likelihood, self._sampler.point
        seen = likelihood.seen()
        rates = self._rng.gamma(seen) * likelihood.hidden_odds(point.theta)
        hidden = draw_counts(self._rng, np.log(np.maximum(rates, 1e-300)))
        self.sums["hidden"].append(hidden.sum(axis=1))
        self.sums["total"].append((hidden + seen).sum(axis=1))
        self.scales.append(self._sampler.frame.roots**2)
        self.centres.append(point.centre.copy())
        self._deviations += (point.theta - point.means).mean(axis=1)
        if len(self.scales) % self._spacing == 0:
            self.hidden.append(hidden)
            self.totals.append(hidden + seen)
        if len(self.hidden) * self._chains > self._most_kept and len(self.hidden) % 2 == 0:
            self.hidden, self.totals = self.hidden[1::2], self.totals[1::2]
            self._spacing *= 2


def _coefficients(
    run: _Run, lists: Sequence[str], pairs: Sequence[tuple[int, int]], given: Sequence[str]
) -> dict[str, Array]:
    """Return the draws of the coefficients in a stratum of middling size, and of the scales."""
    names = [f"beta.{name}" for name in lists]
    names += ["gamma." + ":".join(sorted((lists[a], lists[b]), key=given.index)) for a, b in pairs]
    scales = ["sd.lists", *(f"sd.beta.{name}" for name in lists)]
    scales += ["sd.pairs"] * (len(pairs) > 1) + ["sd.gamma"] * bool(pairs)
    values = np.dstack([np.array(run.centres)[..., : len(names)], run.scales]).T
    found = dict(zip(names + scales, values.reshape(len(values), -1), strict=True))
    return dict(sorted(found.items()))


def _flags(
    strata: Strata, labels: Sequence[str], run: _Run, n_coefficients: int
) -> dict[str, list[Notice]]:
    """Find the strata that the others describe badly, and those that only the others describe."""
    p_values = chi_square_tail(run.distances(), np.array(n_coefficients)) * len(labels)
    sizes = np.array([strata[label].lower @ strata[label].patterns for label in labels])
    seen = np.array([strata[label].seen[0] for label in labels])
    usual = np.median(sizes / np.maximum(seen, 1)[:, None], axis=0)
    flags: dict[str, list[Notice]] = {}
    for label, p_value, people in zip(labels, p_values, seen, strict=True):
        table, absent, own = strata[label], strata.not_covered.get(label, ()), list[Notice]()
        # At its usual share, a list would be empty by chance in under one study of a hundred.
        is_due = (1 - usual) ** people * sizes.size < _MIN_P_VALUE
        if set(np.compress(is_due & ~table.patterns.any(axis=0), table.lists)) - set(absent):
            message = (
                "Nobody is on a list that holds many people elsewhere. If it does not cover the "
                "stratum, say so with --not-covered LIST=STRATUM, or it distorts all strata."
            )
            own.append(Notice("empty_list", message))
        elif p_value < _MIN_P_VALUE:
            message = (
                "The lists behave very differently from elsewhere, so pooling may pull the "
                "estimate too far. Check the data, and compare it with the estimate without --pool."
            )
            own.append(Notice("unlike_other_strata", message))
        if len(strata.lists) - len(absent) < 2:
            message = (
                "Only one list covers the stratum, so the estimate rests wholly on how far that "
                "list reaches elsewhere."
            )
            own.append(Notice("one_list_covers", message))
        flags[label] = own
    return flags


def _gathered(flags: Mapping[str, list[Notice]]) -> list[Notice]:
    having: dict[Notice, list[str]] = {}
    for label, own in flags.items():
        for notice in own:
            having.setdefault(notice, []).append(label)
    return [
        notice._replace(message=f"In {listed(labels)}. {notice.message}")
        for notice, labels in having.items()
    ]


def _about_borrowing(strata: Strata, n_pairs: int) -> list[str]:
    remarks = [
        "Each stratum's estimate leans on the others, the more so the fewer people it has. So the "
        "strata's completeness differs less between the estimates than it does in truth."
    ]
    if strata.not_covered and n_pairs:
        remarks.append("Where a list is left out, the others are taken to be related as elsewhere.")
    return remarks


def _each_stratum(
    strata: Strata,
    labels: Sequence[str],
    request: Request,
    run: _Run,
    passed: bool,
    flags: Mapping[str, list[Notice]],
) -> Iterator[tuple[str, Result]]:
    hidden, totals = (
        np.array(each).T.reshape(len(labels), -1) for each in (run.hidden, run.totals)
    )
    for place, label in enumerate(labels):
        draws = {"hidden": hidden[place], "total": totals[place]}
        fields: dict[str, Any] = {"computed_by": "pooled", "computation": _COMPUTATION}
        is_covered = len(strata.lists) - len(strata.not_covered.get(label, ())) > 1
        result = make_result(
            strata.covered(label) if is_covered else strata[label],
            request,
            estimates=summarise_draws(draws, request.level),
            checks={"passed": passed},
            warnings=flags[label],
            draws=draws,
            **fields,
        )
        keeps_draws = len(strata) <= MAX_STRATA_WITH_DRAWS
        yield label, result if keeps_draws else replace(result, draws={}, observed={})
