"""The warnings of the main model, in plain words."""

from functools import lru_cache
from itertools import count

import numpy as np
from scipy.special import ndtr

from darkfigure.arrays import Array
from darkfigure.inference.result import Notice
from darkfigure.mse.loglinear.model import Analysis, Problems
from darkfigure.mse.loglinear.priors import Prior
from darkfigure.mse.poisson import chi_square_tail, deviance
from darkfigure.mse.results import _about_overlaps
from darkfigure.neural.anchor import Anchor

__all__ = [
    "about_all_overlaps",
    "about_bounds",
    "about_priors",
    "about_scale",
    "at_other_scale",
    "deviance_p_value",
]


_MAX_MASS_CUT_OFF = 0.025
_MAX_SCALE_RATIO = 1.25


def about_all_overlaps(analysis: Analysis) -> list[tuple[Notice, ...]]:
    """Return `about_overlaps` for each table of a batch, from one matrix product."""
    problems, size = analysis.problems, analysis.problems.n_lists
    is_held = np.take_along_axis(problems.lower @ problems.design > 0, analysis.places, axis=1)
    term, pairs = np.diag(1 + np.arange(size)), np.triu_indices(size, 1)
    term[pairs] = term[pairs[::-1]] = 1 + size + np.arange(len(pairs[0]))
    shared, length = is_held[:, term.ravel()].tobytes(), size * size
    return [
        _about_overlaps(table.lists, shared[start : start + length], bool(prior.pairs))
        for table, prior, start in zip(analysis.tables, analysis.priors, count(0, length))
    ]


def _other_scale(prior: Prior) -> float:
    """Return the interaction scale to compare with: 1, or 4 for a prior that is nearer to 1."""
    return 1.0 if prior.interaction_sd >= 2 else 4.0


def at_other_scale(analysis: Analysis) -> Problems:
    """Return the same problems at the interaction scale that they are compared with."""
    sd, first = analysis.problems.prior_sd.copy(), 1 + analysis.problems.n_lists
    scales = np.fromiter(map(_other_scale, analysis.priors), float)
    sd[:, first:] = (sd[:, first:] > 0) * scales[:, None]
    return analysis.problems._replace(prior_sd=sd)


def about_priors(analysis: Analysis, anchor: Anchor, other: Anchor) -> list[list[Notice]]:
    """For each table, warn of a bound that cuts the posterior and of a scale that moves it.

    `other` is the anchor of `at_other_scale`.
    """
    low, high = anchor.standard_bounds()
    middle = np.zeros_like(low)
    ratio = np.exp(other.first_parameter(middle) - anchor.first_parameter(middle))
    notices = list(map(about_scale, analysis.priors, ratio[:, 0].tolist()))
    cut_off = ndtr(np.hstack([low, -high]))
    for index in np.flatnonzero(cut_off.max(axis=1) > _MAX_MASS_CUT_OFF).tolist():
        notices[index][:0] = about_bounds(analysis.priors[index], *cut_off[index].tolist())
    return notices


def deviance_p_value(problems: Problems, coefficients: Array) -> Array:
    """Test each fit (n, d) without draws: its deviance from the intervals, against a chi-square.

    Every cell counts as a degree of freedom however empty it is, which makes the test lenient.
    """
    log_rates = problems.log_rates(coefficients[:, None])[..., 0]
    known = (problems.lower > 0) | (problems.upper < np.inf)
    freedom = known.sum(axis=1) - problems.in_model.sum(axis=1)
    return chi_square_tail(deviance(problems.lower, problems.upper, log_rates), freedom)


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
    """Warn if the hidden count is far off at the other scale, where it is `ratio` times as high."""
    if not prior.pairs or 1 / _MAX_SCALE_RATIO <= ratio <= _MAX_SCALE_RATIO:
        return []
    change = f"{abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}"
    if ratio >= 2:
        change = f"{ratio:,.1f} times as high"
    return [_scale_notice(prior.interaction_sd, _other_scale(prior), change)]


@lru_cache(maxsize=1024)
def _scale_notice(own: float, other: float, change: str) -> Notice:
    return Notice(
        "prior_sensitive",
        "The estimate depends on how strongly the lists are assumed to be related. "
        f"Allowing {'only weaker' if other < own else 'stronger'} relations (--interaction-sd "
        f"{other:g} instead of {own:g}) makes the hidden population about {change}.",
    )
