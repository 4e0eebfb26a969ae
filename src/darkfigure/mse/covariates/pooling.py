"""One result from the fits of several imputations.

Posterior draws are mixed in equal parts. Other figures follow Rubin's rules on the log
scale: with M imputations whose estimates have the variance B, and whose own variance is W on
average, the variance is ``W + (1 + 1 / M) B``, and the limits are those of Student's t with
``(M - 1) (1 + W / ((1 + 1 / M) B))^2`` degrees of freedom. W is taken from each side of the
intervals in turn, so that a skewed interval stays so.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from darkfigure.arrays import Array
from darkfigure.inference.result import Estimate, Failure, Notice, Result, summarise_draws
from darkfigure.mse.completeness import share_of

__all__ = ["between_share", "pooled", "rubin", "spanning", "thinned"]

_POPULATIONS = ("hidden", "total")
_DRAWS, _LEAST_DRAWS_EACH = 10_000, 200
# Where one imputation has these, its figures are in the pool and spoil it.
_ALWAYS_REPEATED = ("check_failed", "no_overlap", "no_upper_limit", "strata_missing")


def thinned(result: Result, n_imputations: int, wanted: int = 0) -> Result:
    """Keep only this fit's part of the pooled draws, so that the rest need not travel."""
    size = max(max(wanted, _DRAWS) // n_imputations, _LEAST_DRAWS_EACH)
    draws = {name: each[np.arange(size) * len(each) // size] for name, each in result.draws.items()}
    strata = {
        label: thinned(each, n_imputations, wanted) if isinstance(each, Result) else each
        for label, each in result.strata.items()
    }
    return replace(result, draws=draws, observed={}, chains=1, strata=strata)


def pooled(outcomes: Sequence[Result | Failure]) -> Result | Failure:
    """Pool `thinned` fits, and their strata. Imputations that gave no estimate fail the check."""
    results = [each for each in outcomes if isinstance(each, Result)]
    if not results:
        return outcomes[0]
    first, warnings = results[0], _usual_warnings(results)
    verdicts = {result.checks["passed"] for result in results}
    if errors := [each.error for each in outcomes if isinstance(each, Failure)]:
        verdicts.add(False)
        message = (
            f"{len(errors):,} of the {len(outcomes):,} imputations gave no estimate and were left "
            f"out, so the interval is too narrow and may be misplaced. For the first: {errors[0]}"
        )
        warnings.insert(0, Notice("imputations_failed", message))

    names = [name for name in first.draws if all(name in each.draws for each in results)]
    draws = {name: np.concatenate([each.draws[name] for each in results]) for name in names}
    estimates = summarise_draws(draws, first.level) if draws else _by_rubin(results)
    labels = dict.fromkeys(label for result in results for label in result.strata)
    strata = {
        label: pooled([each.strata[label] for each in results if label in each.strata])
        for label in labels
    }
    checks = {
        "passed": False if False in verdicts else None if None in verdicts else True,
        "imputations": len(results),
    }
    if "strata_failed" in first.checks:
        failed = sum(isinstance(each, Failure) for each in strata.values())
        checks |= {"strata_estimated": len(strata) - failed, "strata_failed": failed}
    data = spanning([result.data for result in results])
    computations = {name for result in results for name in result.computed_by.split(" and ")}
    return replace(
        first,
        computed_by=" and ".join(sorted(computations)),
        computation=first.computation if len(computations) == 1 else "",
        estimates=estimates,
        checks=checks,
        warnings=tuple(warnings),
        data=data,
        details=_details(results)
        | {"completeness": _completeness(results, data, estimates["total"], draws)},
        draws=draws,
        strata=strata,
    )


def rubin(figures: Array, level: float) -> Array:
    """Pool rows of an estimate, a lower and an upper limit. A limit that one lacks is NaN."""
    size, tail = len(figures), (1 + level) / 2
    centre = figures[:, 0].mean()
    between = (1 + 1 / size) * figures[:, 0].var(ddof=1) if size > 1 else 0.0
    within = np.mean((figures[:, 1:] - figures[:, :1]) ** 2, axis=0) / ndtri(tail) ** 2
    freedom = max(size - 1, 1) * np.minimum(1 + within / max(between, 1e-30), 1e6) ** 2
    reach = stdtrit(freedom, tail) * np.sqrt(within + between)
    return centre + np.array([0, -reach[0], reach[1]])


def between_share(outcomes: Sequence[Result | Failure]) -> float | None:
    """Return the share of the variance of the log total that lies between the imputations."""
    results = [each for each in outcomes if isinstance(each, Result)]
    logs = np.log(np.array([each.estimates["total"][:3] for each in results], float).clip(min=0.5))
    within = np.mean((logs[:, 2] - logs[:, 1]) ** 2) / (2 * ndtri((1 + results[0].level) / 2)) ** 2
    between = logs[:, 0].var(ddof=1) if len(logs) > 1 else np.nan
    return float(between / (between + within)) if between + within > 0 else None


def _by_rubin(results: Sequence[Result]) -> dict[str, Estimate]:
    estimates, level = {}, results[0].level
    for name in results[0].estimates:
        if not all(name in result.estimates for result in results):
            continue
        figures = np.array([result.estimates[name][:3] for result in results], float)
        if name in _POPULATIONS:
            # Above the number seen, as the intervals of single fits are.
            floor = min(each.data["seen"]["lower"] for each in results) * (name == "total")
            figures = floor + _on_log_scale(rubin, figures - floor, level, least=0.5)
        else:
            figures = rubin(figures, level)
        estimates[name] = Estimate(*_or_none(figures))
    return estimates


def _on_log_scale(
    pool: Callable[[Array, float], Array], figures: Array, level: float, *, least: float
) -> Array:
    """Pool positive figures. Zero has no log, so `least` stands in for it."""
    found = np.exp(np.minimum(pool(np.log(np.maximum(figures, least)), level), 200))
    return np.where((figures < least).all(axis=0), figures.mean(axis=0), found)


def _or_none(values: Array) -> list[Any]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def _details(results: Sequence[Result]) -> dict[str, Any]:
    """Return the remarks that all the fits share, and the mean chance of each term."""
    remarks = Counter(text for each in results for text in each.details.get("remarks", ()))
    shared = [text for text, times in remarks.items() if times == len(results)]
    inclusion = {
        term: np.mean([each.details["inclusion"].get(term, 0) for each in results])
        for term in results[0].details.get("inclusion", ())
    }
    return {"remarks": shared} | ({"inclusion": inclusion} if inclusion else {})


def _completeness(
    results: Sequence[Result], data: Mapping[str, Any], total: Estimate, draws: Mapping[str, Array]
) -> dict[str, Any]:
    """Pool the shares. That of a count which no imputation changes follows from the total."""
    is_whole = not any(each.checks.get("strata_failed") for each in results)
    level, found = results[0].level, [each.details["completeness"] for each in results]

    def share(count: Mapping[str, Any], own: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        if is_whole and count["lower"] == count["upper"]:
            return share_of(count["lower"], total)
        figures = np.array([list(each.values()) for each in own], float)
        pool = _mixed if draws else rubin
        figures = np.minimum(_on_log_scale(pool, figures, level, least=1e-9), 1)
        return dict(zip(own[0], _or_none(figures), strict=True))

    lists = {
        name: share(size, [each["lists"][name] for each in found])
        for name, size in data["list_sizes"].items()
    }
    together = share(data["seen"], [each["all"] for each in found])
    if draws and data["seen"]["lower"] != data["seen"]["upper"]:
        seen = {"all": 1 - draws["hidden"] / np.maximum(draws["total"], 1)}
        together = dict(zip(together, summarise_draws(seen, level)["all"][:3], strict=True))
    return {"all": together, "lists": lists}


def _mixed(figures: Array, level: float) -> Array:
    """Mix distributions that are known by three quantiles, each as two halves of normals."""
    scores = ndtri((np.arange(_LEAST_DRAWS_EACH) + 0.5) / _LEAST_DRAWS_EACH) / ndtri(
        (1 + level) / 2
    )
    centre, lower, upper = figures.T[:, :, None]
    values = centre + scores * np.where(scores < 0, centre - lower, upper - centre)
    return np.quantile(values, [0.5, (1 - level) / 2, (1 + level) / 2])


def spanning(blocks: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return a ``data`` block whose counts are ranges wherever the imputations disagree."""

    def span(bounds: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        uppers = [each["upper"] for each in bounds]
        upper = None if None in uppers else max(uppers)
        return {"lower": min(each["lower"] for each in bounds), "upper": upper}

    data = dict(blocks[0])
    # A list may cover a stratum in only some of the user's imputations.
    data["lists"] = [name for name in data["lists"] if all(name in x["lists"] for x in blocks)]
    data["seen"] = span([block["seen"] for block in blocks])
    data["list_sizes"] = {
        name: span([block["list_sizes"][name] for block in blocks]) for name in data["lists"]
    }
    data["interval_cells"] = max(block["interval_cells"] for block in blocks)
    if "levels" in data:
        data["levels"] = {label: own for block in blocks for label, own in block["levels"].items()}
    return data


def _usual_warnings(results: Sequence[Result]) -> list[Notice]:
    """Repeat the warnings that half of the fits have. A test fails now and then by chance."""
    having: dict[str, list[Result]] = {}
    for result in results:
        for code in dict.fromkeys(notice.code for notice in result.warnings):
            having.setdefault(code, []).append(result)
    notices = []
    for code, own in having.items():
        if 2 * len(own) >= len(results) or code in _ALWAYS_REPEATED:
            lead = f"In {len(own):,} of the {len(results):,} imputations. " * (own != list(results))
            notices += [
                Notice(code, lead + each.message) for each in own[0].warnings if each.code == code
            ]
    return notices
