"""The 11 parameters and their priors (Arruda et al.).

On the working scale, every parameter but delta is a logarithm.
"""

import math
from collections.abc import Mapping

import numpy as np

from darkfigure.arrays import Array

__all__ = [
    "NAMES",
    "PRIOR_PRECISION",
    "PRIOR_VARIANCE",
    "RATIOS",
    "SUPPORT",
    "as_rates",
    "draw_prior",
    "from_working",
    "secondary_attack_risks",
    "to_working",
]

NAMES = (
    "beta",
    "delta",
    "inf_sym_infant",
    "inf_sym_child",
    "inf_asym_infant",
    "inf_asym_child",
    "inf_asym_adult",
    "sus_infant",
    "sus_child",
    "protect_acquisition",
    "protect_transmission",
)
RATIOS = NAMES[2:]
SUPPORT = {name: (0, math.inf) for name in NAMES if name != "delta"}

_LOG_SD = 0.7
PRIOR_PRECISION = np.array([2, 1, *[_LOG_SD**-2] * 9])
"""Minus the second derivative of the log prior at its mode, which is 0 on the working scale."""

PRIOR_VARIANCE = np.array([math.pi**2 / 6 - 1, 1, *[_LOG_SD**2] * 9])
"""On the working scale. That of log beta is the trigamma function at 2."""


def draw_prior(rng: np.random.Generator, n: int) -> dict[str, Array]:
    """Draw beta ~ Gamma(2, scale 0.5), delta ~ N(0, 1) and multipliers ~ LogNormal(0, 0.7)."""
    drawn = [rng.gamma(2, 0.5, n), rng.normal(size=n), *rng.lognormal(0, _LOG_SD, (9, n))]
    return dict(zip(NAMES, drawn, strict=True))


def as_rates(parameters: Mapping[str, Array]) -> Array:
    """Return (n, 12): the parameters in order, and a 1 that stands for the reference classes."""
    return np.column_stack(
        [*(parameters[name] for name in NAMES), np.ones_like(parameters["beta"])]
    )


def secondary_attack_risks(parameters: Mapping[str, Array]) -> dict[str, Array]:
    """Return the chance that an adult with symptoms infects one housemate in a household of four.

    It is 1 - exp(-beta susceptibility), for an adult, a child and an infant, all unprotected.
    """
    whom = {"": 1, ".child": parameters["sus_child"], ".infant": parameters["sus_infant"]}
    return {
        f"secondary_attack_risk{name}": -np.expm1(-parameters["beta"] * susceptibility)
        for name, susceptibility in whom.items()
    }


def from_working(working: Array) -> dict[str, Array]:
    """Name the last axis, and undo the logarithms."""
    columns = zip(NAMES, np.moveaxis(working, -1, 0), strict=True)
    return {name: np.exp(values) if name in SUPPORT else values for name, values in columns}


def to_working(parameters: Mapping[str, Array]) -> dict[str, Array]:
    """Take the logarithms."""
    return {
        name: np.log(parameters[name]) if name in SUPPORT else parameters[name] for name in NAMES
    }
