"""A synthetic cohort with the design of the KoCo19 study in Munich. No person in it is real.

The margins, the cohort's size, the test's accuracy and each round's share of missing results are
those of the paper's code (arrjon/AmortizedSelectionBias), which credits the margins to Pritsch et
al. (2021). Who takes part and who drops out is made up, since the study's data are private.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from darkfigure.arrays import Array
from darkfigure.selection.survey.design import (
    MISSING,
    Accuracy,
    Cells,
    Counts,
    Design,
    Priors,
    Variable,
)
from darkfigure.selection.survey.model import PrevalenceModel, context_of
from darkfigure.selection.survey.reading import Round, Sample

__all__ = ["DESIGN", "UNTESTED", "Studies", "example", "simulate"]

_AGES = ("0-19", "20-34", "35-49", "50-64", "65-79", "80+")
DESIGN = Design(
    (
        Variable("age", _AGES, (0.168, 0.25, 0.223, 0.187, 0.118, 0.054), 1),
        Variable("birth_country", ("germany", "other"), (0.695, 0.305), 0),
        Variable("household_size", ("1", "2", "3-4", "5+"), (0.549, 0.226, 0.124, 0.101), 0),
        Variable("sex", ("f", "m"), (0.501, 0.499), 1),
    ),
    Accuracy.of(0.8860104, 0.9972041),
    Priors(),
)
UNTESTED = (0.016, 0.1619, 0.2076, 0.2795, 0.3631)
"""The share without a result in each round."""

_PEOPLE = 5577
_NO_BIRTH_COUNTRY = 0.03
# For each level, in the order above: the relative chance of taking part, and odds of dropping out.
_TAKING_PART = ((0.4, 1, 1.2, 1.3, 1.2, 0.7), (1, 0.5), (0.3, 1.6, 2.6, 0.9), (1.1, 1))
_DROPPING_OUT = ((2.5, 2, 1, 0.6, 0.5, 1), (1, 2), (1, 1, 1.2, 1.8), (1, 1.3))
_EXAMPLE_INTERCEPTS = (-4.5, -3.6, -3.1, -2.8, -2.4)
_EXAMPLE_EFFECTS = (0.2, -0.1, -0.2, -0.5, -0.4, 0.6, 0.2, 0.5, 0.8, -0.1)


class Studies(NamedTuple):
    """One round of n studies: the patterns, their counts, and the true prevalences."""

    cells: Cells
    counts: Counts
    truth: Array


def simulate(
    design: Design,
    rng: np.random.Generator,
    n: int,
    untested_share: float,
    coefficients: Array | None = None,
) -> Studies:
    """Draw cohorts at random from one population. The coefficients are by default the prior's."""
    model, (cells, shares) = PrevalenceModel(design), _cohort(untested_share)
    weights = cells.rake(shares.sum(axis=0, keepdims=True)).weights
    whole = context_of(cells, shares[:1], shares[1:], weights)
    parameters = dict(model.prior(rng, n, whole))
    if coefficients is not None:
        parameters["coefficients"] = coefficients
    population = model.population(rng, parameters, whole)
    tested, untested = np.split(rng.multinomial(_PEOPLE, shares.ravel(), n), 2, axis=1)
    positive = model.observe(rng, population, parameters, {**whole, "tested": tested})
    truth = model.target(parameters, population, whole)["prevalence"]
    return Studies(cells, Counts(positive, tested, untested), truth)


def example() -> tuple[Sample, dict[str, float]]:
    """Return five rounds of one made-up epidemic, always the same, and each round's truth."""
    rng, rounds, truth = np.random.default_rng(0), [], {}
    for number, (share, intercept) in enumerate(zip(UNTESTED, _EXAMPLE_INTERCEPTS, strict=True), 1):
        study = simulate(DESIGN, rng, 1, share, np.array([[intercept, *_EXAMPLE_EFFECTS]]))
        rounds.append(Round(str(number), study.cells, study.counts))
        truth[rounds[-1].quantity] = float(study.truth[0])
    note = "This cohort is synthetic. Its figures say nothing about Munich."
    return Sample(
        DESIGN.variables, rounds, "the synthetic Munich cohort", (("synthetic_data", note),)
    ), truth


def _cohort(untested_share: float) -> tuple[Cells, Array]:
    """Return the patterns, and the chance (2, patterns) of each with and without a result."""
    ranges = [range(len(each.levels)) for each in DESIGN.variables]
    complete = np.array(list(itertools.product(*ranges)))

    def product(factors: tuple[tuple[float, ...], ...]) -> Array:
        return np.prod([np.take(*pair) for pair in zip(factors, complete.T, strict=True)], axis=0)

    # The young live in larger households than the old.
    association = np.exp(-0.15 * (complete[:, 0] - 2) * (complete[:, 2] - 1))[None]
    everyone = association * Cells(DESIGN.variables, complete).rake(association).weights
    shares = everyone[0] * product(_TAKING_PART)
    shares, log_odds = shares / shares.sum(), np.log(product(_DROPPING_OUT))
    gone = np.zeros_like(shares)
    if untested_share:
        shift = brentq(lambda x: shares @ expit(log_odds + x) - untested_share, -20, 20)
        gone = expit(log_odds + shift)
    both = shares * np.array([1 - gone, gone])
    unknown = np.where(np.arange(len(ranges)) == 1, MISSING, complete)
    patterns, places = np.unique(np.vstack([complete, unknown]), axis=0, return_inverse=True)
    both = np.hstack([(1 - _NO_BIRTH_COUNTRY) * both, _NO_BIRTH_COUNTRY * both])
    totals = np.array([np.bincount(places.ravel(), each) for each in both])
    return Cells(DESIGN.variables, patterns), totals
