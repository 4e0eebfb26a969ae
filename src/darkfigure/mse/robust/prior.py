"""The prior of ``robust``: which kinds of dependence a world has, and how strong each is.

The lists take their turns in a random order. A person of class c, with a standard normal ease z,
joins list k with the log odds

    b_k + d_ck + a_k h(z) + sum over l of g_kl x_l + sum over l, m of t_klm x_l x_m + r any(x),

where x marks the earlier lists that they have joined. This module draws the scale of each term,
once for a world. `simulator` draws the coefficients and the people.
"""

import numpy as np

from darkfigure.arrays import Array

__all__ = [
    "FEWEST_KNOWN",
    "FEWEST_SEEN",
    "MOST_LISTS",
    "MOST_SEEN",
    "draw_designs",
    "draw_worlds",
    "most_simulated",
]

MOST_LISTS = 40
FEWEST_SEEN, MOST_SEEN = 10, 10**7
FEWEST_KNOWN = 2
"""The least sum of the lower bounds. The upper ones must reach `FEWEST_SEEN`."""

# The greatest number of lists in each band, and the band's share of the simulations.
_BANDS = {2: 0.09, 3: 0.21, 4: 0.18, 5: 0.16, 6: 0.09, 8: 0.1, 12: 0.08, 20: 0.055, 40: 0.035}
_MOST_LISTS_AT_ANY_SIZE = 10
_MOST_SEEN_ON_MANY_LISTS = 20_000


def most_simulated(n_lists: Array | int) -> Array:
    """Return the most people seen in a simulation. Many lists cost time for every person."""
    at_any_size = np.less_equal(n_lists, _MOST_LISTS_AT_ANY_SIZE)
    return np.where(at_any_size, 2 * MOST_SEEN, _MOST_SEEN_ON_MANY_LISTS)


def draw_designs(rng: np.random.Generator, n: int) -> dict[str, Array]:
    """Draw what an analyst knows: the lists, the rough size, and how counts were blurred."""
    edges = np.array([1, *_BANDS])
    band = rng.choice(len(_BANDS), n, p=list(_BANDS.values()))
    lists = rng.integers(edges[band], edges[band + 1]) + 1
    most = 1.2 * most_simulated(lists)
    most = np.where(rng.random(n) < 0.55, np.minimum(most / 8, 10_000), most)
    size = _log_uniform(rng, np.where(rng.random(n) < 0.5, 6, 40), most)

    usual = rng.choice([2, 3, 4, 4, 4, 5, 7, 9, 10], n)
    threshold = np.where(rng.random(n) < 0.8, usual, _log_uniform(rng, np.ones(n), 150))
    usual = rng.choice([3, 5, 5, 10], n)
    base = np.where(rng.random(n) < 0.75, usual, _log_uniform(rng, np.full(n, 2), 3 + size / 30))
    missing = rng.geometric(np.where(rng.random(n) < 0.75, 0.6, 0.15))
    return {
        "lists": lists,
        "size": size,
        "suppressed_to": _sometimes(rng, 0.27, np.floor(threshold)),
        "rounded_to": _sometimes(rng, 0.11, np.floor(base)),
        "rounded_at_random": _sometimes(rng, 0.3, np.ones(n)),
        "blurs_zeros": _sometimes(rng, 0.35, 1.0 * (lists <= _MOST_LISTS_AT_ANY_SIZE)),
        "missing_cells": _sometimes(rng, 0.08, np.minimum(missing, 2.0 ** (lists - 1) - 1)),
        "vague_share": _sometimes(rng, 0.08, rng.random(n) ** 2),
    }


def draw_worlds(rng: np.random.Generator, lists: Array) -> dict[str, Array]:
    """Draw the scales of a world for each number of lists. A scale of 0 leaves its term out."""
    n = len(lists)
    # Repeated occasions of one survey are alike, where the registers of agencies are not.
    alike = rng.random(n) < np.interp(lists, [3, 10], [0.12, 0.35])
    unlike = np.where(alike, 0.2, 1.0)
    # Where the dependence that shows is strong, that which does not show tends to be strong too.
    strength = np.exp(0.22 * rng.standard_normal(n))

    def scale(chance: float, typical: Array | float) -> Array:
        return _sometimes(rng, chance, typical * strength * rng.weibull(1.9, n))

    least_effort = np.where(rng.random(n) < 0.25, 0.008, 0.09)
    effort = _log_uniform(rng, least_effort, 2.0 * lists) * np.exp(0.6 * rng.standard_normal(n))
    has_classes = rng.random(n) < 0.75
    classes = rng.integers(2, np.where(lists > 6, 7, 5))
    referral_share = rng.uniform(0, 0.22, n) * np.minimum(8 / lists, 1)
    return {
        "effort": effort,
        "list_sd": unlike * rng.uniform(0.1, np.interp(lists, [3, 12], [1.6, 2.2])),
        "ease_sd": scale(0.8, 0.85),
        "ease_skew": rng.normal(-0.1, 0.15, n),
        "ease_variation": unlike * rng.random(n),
        "classes": np.where(has_classes, classes, 1),
        "class_sd": has_classes * scale(0.9, 0.5),
        "class_list_sd": has_classes * scale(0.9, 0.7 * unlike),
        "uncovered_share": has_classes * _sometimes(rng, 0.2 * unlike, rng.uniform(0, 0.6, n)),
        "remote_share": _sometimes(rng, np.where(alike, 0.06, 0.14), rng.uniform(0, 0.7, n)),
        "pair_sd": scale(0.8, 0.45 * unlike) + _sometimes(rng, 0.02, rng.uniform(0.5, 3, n)),
        "referral_share": _sometimes(rng, 0.65 * unlike, referral_share),
        "triple_sd": scale(0.6, 0.32 * unlike),
        "response": _sometimes(rng, np.where(alike, 0.35, 0.06), rng.normal(0.1, 0.7, n)),
        "carry_over": _sometimes(rng, 0.25 * alike, rng.normal(0.4, 0.6, n)),
    }


def _sometimes(rng: np.random.Generator, chance: Array | float, values: Array) -> Array:
    return np.where(rng.random(len(values)) < chance, values, 0.0)


def _log_uniform(rng: np.random.Generator, low: Array, high: Array | float) -> Array:
    return np.exp(rng.uniform(np.log(low), np.log(high)))
