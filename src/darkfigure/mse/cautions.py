"""The warnings of the main model, in plain words. Their codes are stable."""

from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.special import chdtrc, ndtr

from darkfigure.arrays import Array
from darkfigure.inference.result import Notice
from darkfigure.mse.analysis import Analysis
from darkfigure.mse.loglinear import Problems
from darkfigure.mse.poisson import rate_of
from darkfigure.mse.priors import Prior
from darkfigure.mse.table import Table
from darkfigure.neural.anchor import Anchor

__all__ = [
    "about_all_overlaps",
    "about_bounds",
    "about_fit",
    "about_overlaps",
    "about_priors",
    "about_scale",
    "at_other_scale",
    "chi_square_tail",
    "deviance",
    "deviance_p_value",
    "other_scale",
]

_MAX_MASS_CUT_OFF = 0.025
_MAX_SCALE_RATIO = 1.25
_MIN_FIT_P_VALUE = 0.05
_PAIRS_NAMED = 6


def about_overlaps(table: Table, prior: Prior | None = None) -> tuple[Notice, ...]:
    """Warn of too few lists, empty lists and missing overlaps. None is a method with no prior."""
    flags = table.patterns[table.lower > 0].astype(np.float32)
    return _about_overlaps(
        table.lists, (flags.T @ flags > 0).tobytes(), bool(prior and prior.pairs)
    )


def about_all_overlaps(analysis: Analysis) -> list[tuple[Notice, ...]]:
    """Return `about_overlaps` for each table of a batch, from one matrix product."""
    problems, size = analysis.problems, analysis.problems.n_lists
    is_held = np.take_along_axis(problems.lower @ problems.design > 0, analysis.places, axis=1)
    term, pairs = np.diag(1 + np.arange(size)), np.triu_indices(size, 1)
    term[pairs] = term[pairs[::-1]] = 1 + size + np.arange(len(pairs[0]))
    return [
        _about_overlaps(table.lists, shared.tobytes(), bool(prior.pairs))
        for table, prior, shared in zip(
            analysis.tables, analysis.priors, is_held[:, term.ravel()], strict=True
        )
    ]


@lru_cache(maxsize=4096)
def _about_overlaps(lists: tuple[str, ...], shared: bytes, has_prior: bool) -> tuple[Notice, ...]:
    overlaps = [shared[start : start + len(lists)] for start in range(0, len(shared), len(lists))]
    notices = []
    if len(lists) == 2:
        notices.append(
            Notice(
                "two_lists",
                "Two lists cannot show whether being on one makes the other more likely, so they "
                "are taken to be independent. If they tend to find the same people, the estimate "
                "is too low; if different people, too high.",
            )
        )
    used = [index for index, row in enumerate(overlaps) if row[index]]
    if len(used) < len(lists):
        empty = ", ".join(name for index, name in enumerate(lists) if index not in used)
        message = f"Nobody is known to be on {empty}. Check the file, or use --omit."
        if has_prior:
            message += " An empty list stays in this model, and can move the estimate a long way."
        if has_prior and len(used) == 2:
            message += (
                " The two other lists cannot show how they are related, so the prior decides the "
                "estimate. --pairs none takes them to be independent."
            )
        notices.append(Notice("empty_list", message))
    apart = [pair for pair in combinations(used, 2) if not overlaps[pair[0]][pair[1]]]
    if len(apart) == len(used) * (len(used) - 1) // 2:
        notices.append(
            Notice(
                "no_overlap",
                "Nobody is known to be on more than one list, so the data set no upper limit on "
                "the hidden population. Only the prior bounds the total: do not report it as a "
                "finding.",
            )
        )
    elif apart:
        named = [f"{lists[a]} and {lists[b]}" for a, b in apart[:_PAIRS_NAMED]]
        more = f" (nor on {len(apart) - len(named)} more pairs)" if apart[_PAIRS_NAMED:] else ""
        consequence = "The data cannot say how strongly such lists avoid each other" + (
            ", so the prior decides." if has_prior else "."
        )
        message = (
            f"Nobody is known to be on both {', nor on both '.join(named)}{more}. {consequence}"
        )
        notices.append(Notice("pair_never_overlaps", message))
    return tuple(notices)


def other_scale(prior: Prior) -> float:
    """Return the interaction scale to compare with: 1, or 4 for a prior that is nearer to 1."""
    return 1.0 if prior.interaction_sd >= 2 else 4.0


def at_other_scale(analysis: Analysis) -> Problems:
    """Return the same problems at the interaction scale that they are compared with."""
    sd, first = analysis.problems.prior_sd.copy(), 1 + analysis.problems.n_lists
    sd[:, first:] = (sd[:, first:] > 0) * np.array(
        [[other_scale(each)] for each in analysis.priors]
    )
    return analysis.problems._replace(prior_sd=sd)


def about_priors(analysis: Analysis, anchor: Anchor, other: Anchor) -> list[list[Notice]]:
    """For each table, warn of a bound that cuts the posterior and of a scale that moves it.

    `other` is the anchor of `at_other_scale`.
    """
    low, high = anchor.standard_bounds()
    middle = np.zeros_like(low)
    ratio = np.exp(other.first_parameter(middle) - anchor.first_parameter(middle))
    figures = np.hstack([ndtr(low), ndtr(-high), ratio]).tolist()
    return [
        about_bounds(prior, below, above) + about_scale(prior, ratio)
        for prior, (below, above, ratio) in zip(analysis.priors, figures, strict=True)
    ]


def about_fit(p_value: float) -> list[Notice]:
    """Warn if tables simulated from the fit seldom lie as far from it as the real one."""
    if p_value >= _MIN_FIT_P_VALUE:
        return []
    shown = f"p = {p_value:.3f}" if p_value >= 0.001 else "p < 0.001"
    return [
        Notice(
            "poor_fit",
            f"The model reproduces the counts poorly ({shown}). The lists may depend on each "
            "other in ways that it leaves out, so the truth may lie outside the interval.",
        )
    ]


def deviance_p_value(problems: Problems, coefficients: Array) -> Array:
    """Test each fit (n, d) without draws: its deviance from the intervals, against a chi-square.

    Every cell counts as a degree of freedom however empty it is, which makes the test lenient.
    """
    log_rates = problems.log_rates(coefficients[:, None])[..., 0]
    known = (problems.lower > 0) | (problems.upper < np.inf)
    freedom = known.sum(axis=1) - problems.in_model.sum(axis=1)
    return chi_square_tail(deviance(problems.lower, problems.upper, log_rates), freedom)


def deviance(lower: Array, upper: Array, log_rates: Array) -> Array:
    """Return the Poisson deviance of rates (..., cells) from the nearest counts in the bounds."""
    rate = np.maximum(rate_of(log_rates), 1e-300)
    nearest = np.clip(rate, lower, upper)
    terms = 2 * (nearest * np.log(np.maximum(nearest, 1e-300) / rate) - (nearest - rate))
    return np.maximum(terms.sum(axis=-1), 0)


def chi_square_tail(statistic: Array, freedom: Array) -> Array:
    """Return the p-value, which is 1 where there is no degree of freedom."""
    return np.where(freedom > 0, chdtrc(np.maximum(freedom, 1), statistic), 1.0)


def about_bounds(prior: Prior, below: float, above: float) -> list[Notice]:
    """Warn if the intercept's bounds cut off much mass, `below` the one or `above` the other."""
    low, high = prior.bounds
    sides = []
    if below > _MAX_MASS_CUT_OFF:
        sides.append(f"below {np.exp(low):.2g}")
    if above > _MAX_MASS_CUT_OFF:
        sides.append(f"above {np.exp(high):,.0f}")
    if not sides:
        return []
    consequence = "That end of the interval comes from the prior."
    if max(below, above) > 0.5:
        consequence = "They point beyond that bound, so the estimate itself comes from the prior."
    if prior.name == "paper":
        consequence += " The default prior is wider."
    elif above > 0.5:
        consequence += " --method mle has no bound."
    return [
        Notice(
            "prior_bound",
            f"The prior rules out an expected hidden population {' or '.join(sides)}, but the data "
            f"do not. {consequence}",
        )
    ]


def about_scale(prior: Prior, ratio: float) -> list[Notice]:
    """Warn if the hidden count changes much at `other_scale`, where it is `ratio` times as high."""
    if not prior.pairs or 1 / _MAX_SCALE_RATIO <= ratio <= _MAX_SCALE_RATIO:
        return []
    kind = "only weaker" if other_scale(prior) < prior.interaction_sd else "stronger"
    change = f"{abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}"
    if ratio >= 2:
        change = f"{ratio:,.1f} times as high"
    return [
        Notice(
            "prior_sensitive",
            "The estimate depends on how strongly the lists are assumed to be related. "
            f"Allowing {kind} relations (--interaction-sd {other_scale(prior):g} instead of "
            f"{prior.interaction_sd:g}) makes the hidden population about {change}.",
        )
    ]
