"""Exact final-size distributions, by recursions whose terms are all positive.

The final size does not depend on the order in which infectives act, so they are taken one at a
time. The outbreak ends when as many have acted as are infected. Nothing is subtracted, so no
digits are lost, as they are in Ball's triangular system.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import gammaln

from darkfigure.arrays import Array
from darkfigure.epidemic.periods import NEARLY_CONSTANT, log_escape

__all__ = [
    "final_size_chances",
    "log_final_size_chance",
    "log_unbroken",
    "log_ways",
    "spread_in_households",
]

_NODES = 256
_NUMBERS_A_BLOCK = 1 << 20
# Products of smaller chances would be subnormal numbers, on which a processor is very slow.
_NEGLIGIBLE = 1e-140
_LOG_NEGLIGIBLE = -340.0


def final_size_chances(r0: Array, population: int, variance: float, most: int) -> Array:
    """Return P(y cases | r0) for y = 0 to `most`, from one first case: (len(r0), most + 1)."""
    if variance == 1:
        return _exponential(r0 / population, population, most)
    step, parts = max(_NUMBERS_A_BLOCK // (most + 1) ** 2, 1), []
    for rates in np.split(r0 / population, range(step, len(r0), step)):
        start = np.tile(np.eye(1, most + 1, 1), (len(rates), 1))
        parts.append(_ends(start, _transitions(rates, variance, population, most)))
    return np.concatenate(parts)


def spread_in_households(rates: Array, variance: float, largest: int) -> Iterator[Array]:
    """Yield for each size from 1 up the chance [n, s, s'] that s' of s susceptibles escape.

    The other members are infective. Once one of them has acted, the rest are a smaller household.
    """
    steps = _transitions(rates, variance, largest, largest)[:, ::-1, ::-1]
    ends = np.ones((len(rates), 1, 1))
    for size in range(1, largest + 1):
        moved = np.ascontiguousarray(steps[:, :size, :size]) @ ends
        ends = np.zeros((len(rates), size + 1, size + 1))
        ends[:, :size, :size], ends[:, size, size] = np.where(moved > _NEGLIGIBLE, moved, 0), 1
        yield ends


def log_unbroken(pressure: Array, cases: Any, variance: float) -> Array:
    """Return roughly the log chance that an outbreak reaches all whom its final pressure would.

    Under a slight pressure x it is 1 / cases, by the ballot theorem. In a major outbreak it is
    the chance of taking off times that of not stopping just short, 1 - x / (exp(x) - 1).
    """
    attack = -np.expm1(-pressure)
    offspring, takes_off = pressure / attack, attack / (1 + variance)
    for _ in range(8):
        takes_off = -np.expm1(log_escape(offspring * takes_off, variance))
    major = takes_off * np.maximum(1 - offspring * np.exp(-pressure), 0)
    return np.log(1 / cases + (1 - 1 / cases) * major)


def log_ways(n: Any, k: Any) -> Array:
    """Return the log of the binomial coefficient."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def log_final_size_chance(logs: Array, population: int, variance: float, seen: Array) -> Array:
    """Return the log chance of some data at many values of log r0, by interpolating among a few.

    `seen` is the chance of those data given each final size from 0 up.
    """
    nodes = np.linspace(logs.min(), logs.max(), _NODES)
    chances = final_size_chances(np.exp(nodes), population, variance, len(seen) - 1) @ seen
    return np.interp(logs, nodes, np.log(chances + 1e-300))


def _ends(start: Array, steps: Array) -> Array:
    """Turn the chances (n, m + 1) of each number of first cases into those of each final size."""
    chances = start.copy()
    for ended in range(1, start.shape[1]):
        moved = (chances[:, None, ended:] @ steps[:, ended:, ended:])[:, 0]
        chances[:, ended:] = np.where(moved > _NEGLIGIBLE, moved, 0)
    return chances


def _transitions(rates: Array, variance: float, people: int, most: int) -> Array:
    """Return the chance [n, i, i'] that one infective takes the cases from i to i'.

    Leaving out one of s susceptibles at random gives the chances for s - 1 from those for s.
    """
    row = _infected_by_one(rates, variance, people, most)
    steps, new = np.zeros((len(rates), most + 1, most + 1)), np.arange(most + 1)
    for cases in range(most + 1):
        steps[:, cases, cases:] = np.where(row > _NEGLIGIBLE, row, 0)
        left, new = people - cases, new[:-1]
        row = (row[:, :-1] * (left - new) + row[:, 1:] * (new + 1)) / max(left, 1)
    return steps


def _infected_by_one(rates: Array, variance: float, people: int, most: int) -> Array:
    """Return the chance (n, most + 1) that one infective infects 0 to `most` of these people.

    The binomial is averaged over the log of rate x period by the trapezoid rule, whose error
    falls exponentially with the number of points. The rates share their points where they can.
    """
    if variance < NEARLY_CONSTANT:
        return _binomial(people, most, rates)
    shape, reach, log_rates = 1 / variance, 80 * variance, np.log(rates + 1e-300)
    low = max(-math.sqrt(2 * reach) - reach, -25 - math.log1p(rates.max() * people))
    high = math.log1p(math.sqrt(2 * reach) + reach + most * variance)
    step = 0.6 / math.sqrt(most + shape + 4)
    offsets = np.arange(math.ceil((high - low) / step) + 1)
    points = step * np.unique(np.floor((log_rates + low) / step)[:, None] + offsets)
    logs = np.minimum(points - log_rates[:, None], 100)
    log_density = shape * (math.log(shape) - 1) - gammaln(shape) + shape * (logs - np.expm1(logs))
    weights = step * np.exp(np.maximum(log_density, _LOG_NEGLIGIBLE))
    chances = weights @ _binomial(people, most, np.exp(points))
    # Very short periods, which the rule leaves out, infect nobody.
    chances[:, 0] = np.exp(log_escape(rates * people, variance))
    return chances


def _binomial(people: int, most: int, pressures: Array) -> Array:
    """Return the chance (n, most + 1) that each pressure infects 0 to `most` of these people."""
    cases = np.arange(most + 1)
    ways = np.append(0, np.log((people - cases[:-1]) / cases[1:]).cumsum())
    log_chances = np.log(1e-300 - np.expm1(-pressures))
    logs = np.outer(log_chances, cases) - np.outer(pressures, people - cases)
    return np.exp(np.maximum(logs + ways, _LOG_NEGLIGIBLE))


def _exponential(rates: Array, people: int, most: int) -> Array:
    """Follow the jump chain, in which the next event infects with the odds rate x susceptibles."""
    odds = (people - np.arange(most + 1))[:, None] * rates
    infects, removes = odds / (1 + odds), 1 / (1 + odds)
    chances = np.zeros((most + 2, len(rates)))
    chances[1] = 1
    for events in range(2 * most - 1):
        # With i cases after these events, 2 i - events - 1 are still infective.
        going = slice((events + 3) // 2, min(events + 1, most) + 1)
        moved = chances[going] * infects[going]
        chances[going] *= removes[going]
        chances[going.start + 1 : going.stop + 1] += np.where(moved > _NEGLIGIBLE, moved, 0)
    return chances[:-1].T
