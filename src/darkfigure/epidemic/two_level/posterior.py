"""Posteriors of the household models that need no network: each is integrated numerically."""

import math
from typing import Any

import numpy as np
from scipy.special import comb

from darkfigure.arrays import Array
from darkfigure.epidemic.periods import log_escape
from darkfigure.epidemic.priors import Prior
from darkfigure.epidemic.quadrature import sample_one, sample_two, verdict
from darkfigure.epidemic.recursion import log_unbroken
from darkfigure.epidemic.two_level.likelihood import Groups, Likelihood
from darkfigure.epidemic.two_level.model import Totals

__all__ = ["enrolled_posterior", "exact_posterior", "independent_posterior"]

# Eight cases in eight households need 3^8 terms, and any other eight need fewer.
_MOST_TERMS = 3**8
_MOST_CASES = 24
_ROUNDING = 1e-14
_LEAST_RATE = 1e-30


def enrolled_posterior(
    likelihood: Likelihood,
    pressure: float | None,
    priors: tuple[Prior, Prior],
    rng: np.random.Generator,
    draws: int,
) -> dict[str, Any]:
    """Return the fields of a result for households that were enrolled because of a case.

    The likelihood is the product of P(j cases | size, index cases), or of P(j | size) /
    (1 - P(0 | size)), as in Longini and Koopman (1982). It is exact for households of up to 100.
    The global prior is that of the community's pressure, -log(q_global), unless that is given.
    """
    outside, inside = priors

    def given_local(logs: Array) -> Any:
        at, prior = likelihood.given(_rates(logs)), inside.log_density(logs)[:, None]
        if pressure is not None:
            return (at(np.full((len(logs), 1), pressure, float)) + prior).T
        return lambda pressures: at(_rates(pressures)) + outside.log_density(pressures) + prior

    if pressure is None:
        sample = sample_two(given_local, inside.log_range, outside.log_range, rng, draws)
        found = {"q_global": np.exp(-np.exp(sample.draws[1]))}
    else:
        sample = sample_one(lambda logs: given_local(logs[0]), inside.log_range, rng, draws)
        found = {}
    found = {"lambda_local": np.exp(sample.draws[0]), **found}
    return {"computed_by": "exact", "draws": found, **verdict(sample.error)}


def independent_posterior(
    table: Array, variance: float, priors: tuple[Prior, Prior], rng: np.random.Generator, draws: int
) -> dict[str, Any]:
    """Return the fields of a result for one outbreak, with its households taken as independent.

    They are so in the limit of many (Ball, Mollison and Scalia-Tomba 1997), given the pressure
    x = lambda_global S y / N, where S is the mean period of the y cases. The product of their
    chances is corrected for the first case, and for the chance that the outbreak did not stop
    early. Any number of households of up to 100 people will do.
    """
    outside, inside = priors
    _, people, cases, reached, _ = map(float, Totals.of(table))
    likelihood, clump = Likelihood(Groups.of_table(table), variance), cases / reached

    def given_local(logs: Array) -> Any:
        at = likelihood.given(_rates(logs), first_case=True)

        def log_density(realised: Array) -> Array:
            pressures = _rates(realised) * cases / people
            return (
                at(pressures)
                + log_unbroken(clump * pressures, reached, variance / clump)
                + outside.log_density_realised(realised, cases, variance)
                + inside.log_density(logs)[:, None]
            )

        return log_density

    sample = sample_two(given_local, inside.log_range, outside.log_range, rng, draws)
    local, realised = sample.draws
    between = outside.rates_behind(rng, realised, cases, variance)
    found = {"lambda_global": between, "lambda_local": np.exp(local)}
    return {"computed_by": "independent", "draws": found, **verdict(sample.error)}


def exact_posterior(
    table: Array, variance: float, priors: tuple[Prior, Prior], rng: np.random.Generator, draws: int
) -> dict[str, Any] | None:
    """Return the fields of a result for a small outbreak, by Ball's (1986) triangular system.

    Returns None if the system has too many terms, or loses its digits where the posterior lies.
    Eight cases never have too many, nor do 24 in two households.
    """
    outside, inside = priors
    sizes, _, cases, counts = Groups.of_table(table).cells()
    if cases @ counts > _MOST_CASES:
        return None
    people = int(sizes @ counts)
    sizes, cases = (np.repeat(each, counts * (cases > 0)) for each in (sizes, cases))
    if comb(cases + 2, 2).prod() > _MOST_TERMS:
        return None

    def chances(between: Array, within: Array) -> Array:
        return _chance_of_cases(sizes, cases, people, between, within, variance)

    def given_local(local: Array) -> Any:
        def log_density(logs: Array) -> Array:
            found = chances(_rates(logs), _rates(local)[:, None])
            prior = outside.log_density(logs) + inside.log_density(local)[:, None]
            return np.log(found + 1e-300) + prior

        return log_density

    sample = sample_two(given_local, inside.log_range, outside.log_range, rng, draws)
    within, between = np.exp(sample.draws)
    # If the draws reach the rates at which the digits are lost, the posterior was cut off there.
    if (chances(between[:500] / 2, within[:500] / 2) == 0).mean() > 0.01:
        return None
    found = {"lambda_global": between, "lambda_local": within}
    return {"computed_by": "exact", "draws": found, **verdict(sample.error)}


def _chance_of_cases(
    sizes: Array, cases: Array, people: int, between: Array, within: Array, variance: float
) -> Array:
    """Return N times the chance that just these people are infected, or 0 if rounding hides it.

    For a set J, with e_h the chance that everyone outside it escapes one case in household h,
    P(J) = |J| prod e_h^J_h - sum over smaller sets I of P(I) prod e_h^(J_h - I_h).
    """
    points = np.broadcast(between, within).shape
    chances = np.zeros((*(cases + 1), math.prod(points)))
    for some in np.ndindex(*(cases + 1)):
        smaller = chances[tuple(slice(count + 1) for count in some)]
        leading, outside = float(sum(some)), between * (1 - sum(some) / people)
        for size, count in zip(sizes, some, strict=True):
            if not count:
                smaller = smaller[0]
                continue
            escape = np.exp(log_escape(outside + within * (size - count), variance)).ravel()
            total = smaller[0]
            for fewer in range(1, count + 1):
                total = total * escape + math.comb(count, fewer) * smaller[fewer]
            smaller, leading = total, leading * escape**count
        chances[some] = leading - smaller
    found = chances[tuple(cases)]
    return np.where(found > _ROUNDING * 2.0 ** cases.sum() * leading, found, 0).reshape(points)


def _rates(logs: Array) -> Array:
    return np.maximum(np.exp(logs), _LEAST_RATE)
