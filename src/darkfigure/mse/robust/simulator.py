"""Simulate the people of a world, and the table that would be published about them.

People who have joined the same lists so far stay together, and each list splits them by one
binomial draw. The cost is that of the cells which hold somebody, and never 2^K.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import compiled, subroutine

__all__ = ["Coefficients", "Published", "draw_cells", "simulate"]

_TRIPLES_A_LIST = 3
_WIDEST_EASE = 4.0
_LEAST_SHARE_SEEN = 1e-4
_MAX_LOG_ODDS = 25.0
# The log odds that a list loses in a class which it does not cover.
_UNCOVERED = 7.0
# The least and most log odds that every list loses in a remote class.
_REMOTENESS = (2.0, 5.0)


class Coefficients(NamedTuple):
    """A world of K lists and G groups. A group is one class at one level of ease.

    Attributes
    ----------
    shares : (G,)
        Each group's share of the population.
    odds : (K, G)
        The odds of joining each list, for a person who is on no earlier one.
    pairs : (K, K)
        Row k holds the factor on list k's odds for being on each earlier list.
    triple_codes, triples : (K, terms)
        Two earlier lists as bits, and the factor for being on both.
    response
        The factor for being on any earlier list.
    """

    shares: Array
    odds: Array
    pairs: Array
    triple_codes: Array
    triples: Array
    response: float


class Published(NamedTuple):
    """n tables end to end, where table i stops at ``ends[i]``, and the truth about each.

    A list that is known to hold nobody is left out, so a table may have fewer than its world.
    """

    codes: Array
    lower: Array
    upper: Array
    ends: Array
    n_lists: Array
    hidden: Array
    seen: Array


def simulate(rng: np.random.Generator, settings: Mapping[str, Array]) -> Published:
    """Simulate a table for each row of the designs and worlds that `prior` draws."""
    names = sorted(settings)
    records = np.empty(len(settings["lists"]), [(name, float) for name in names])
    for name in names:
        records[name] = settings[name]
    return Published(*_simulate(rng, records))


@compiled
def _simulate(rng: np.random.Generator, worlds: Array) -> tuple[Array, ...]:
    tables = []
    ends, n_lists = np.empty(len(worlds), np.int64), np.empty(len(worlds), np.int64)
    truth = np.empty((2, len(worlds)))
    end = 0
    for row in range(len(worlds)):
        world = worlds[row]
        codes, counts, hidden = draw_cells(rng, _draw_coefficients(rng, world), world["size"])
        truth[0, row], truth[1, row] = hidden, counts.sum()
        tables.append(_publish(rng, world, codes, counts))
        end += len(tables[row][0])
        ends[row], n_lists[row] = end, _drop_empty_lists(tables[row][0], int(world["lists"]))
    all_codes, lower, upper = np.empty(end, np.int64), np.empty(end), np.empty(end)
    end = 0
    for codes, low, high in tables:
        for cell in range(len(codes)):
            all_codes[end], lower[end], upper[end] = codes[cell], low[cell], high[cell]
            end += 1
    return all_codes, lower, upper, ends, n_lists, truth[0], truth[1]


@compiled
def _draw_coefficients(rng: np.random.Generator, world: Any) -> Coefficients:
    n_lists = int(world["lists"])
    base = np.empty(n_lists)
    for k in range(n_lists):
        base[k] = np.exp(world["list_sd"] * rng.standard_normal())
    base *= world["effort"] / base.sum()
    shares, odds = _draw_groups(rng, world, base)

    # Someone on many lists feels the sum of many terms, which would otherwise swamp the rest.
    damping = 1 / np.sqrt(max((base / (1 + base)).sum() / 2, 1.0))
    pairs, triples = np.ones((n_lists, n_lists)), np.ones((n_lists, _TRIPLES_A_LIST))
    triple_codes = np.zeros((n_lists, _TRIPLES_A_LIST), np.int64)
    for k in range(n_lists):
        for earlier in range(k):
            effect = damping * world["pair_sd"] * rng.standard_normal()
            if rng.random() < world["referral_share"]:
                effect += (0.5 + 1.5 * rng.standard_normal()) * (2.5 if rng.random() < 0.15 else 1)
            pairs[k, earlier] = np.exp(effect + world["carry_over"] * (earlier == k - 1))
        for term in range(min(k - 1, _TRIPLES_A_LIST)):
            first = int(rng.random() * k)
            second = (first + 1 + int(rng.random() * (k - 1))) % k
            triple_codes[k, term] = (1 << first) | (1 << second)
            triples[k, term] = np.exp(world["triple_sd"] * rng.standard_normal())
    return Coefficients(shares, odds, pairs, triple_codes, triples, np.exp(world["response"]))


@compiled
def _draw_groups(rng: np.random.Generator, world: Any, base: Array) -> tuple[Array, Array]:
    """Return the groups' shares and odds. Ease lies on a grid that is finer for more lists."""
    n_lists, sizes = len(base), _draw_class_shares(rng, world)
    n_classes = len(sizes)
    n_levels = 11 + n_lists // 2 if world["ease_sd"] > 0 else 1
    density, factors = np.ones(n_levels), np.ones((n_lists, n_levels))
    if n_levels > 1:
        ease, offset, skew = np.empty(n_levels), rng.random(), world["ease_skew"]
        for level in range(n_levels):
            z = _WIDEST_EASE * (2 * (level + offset) / n_levels - 1)
            density[level], ease[level] = np.exp(-z * z / 2), z
            if skew != 0:
                ease[level] = np.expm1(skew * z) / skew
        for k in range(n_lists):
            slope = world["ease_sd"] * (1 + world["ease_variation"] * rng.standard_normal())
            for level in range(n_levels):
                factors[k, level] = np.exp(min(slope * ease[level], _MAX_LOG_ODDS))

    shares, odds = np.empty(n_classes * n_levels), np.empty((n_lists, n_classes * n_levels))
    for each in range(n_classes):
        first, shift = each * n_levels, world["class_sd"] * rng.standard_normal()
        if each == world["classes"]:
            shift -= rng.uniform(*_REMOTENESS)
        # A class that no list covers would leave no trace, so it is no part of the population.
        covering = int(rng.random() * n_lists)
        for level in range(n_levels):
            shares[first + level] = sizes[each] * density[level]
        for k in range(n_lists):
            effect = shift + world["class_list_sd"] * rng.standard_normal()
            if k != covering and rng.random() < world["uncovered_share"]:
                effect -= _UNCOVERED
            in_class = base[k] * np.exp(effect)
            for level in range(n_levels):
                odds[k, first + level] = in_class * factors[k, level]
    return shares / shares.sum(), odds


@compiled
def _draw_class_shares(rng: np.random.Generator, world: Any) -> Array:
    """Return flat Dirichlet shares, and after them that of a remote class if there is one."""
    n_ordinary, remote = int(world["classes"]), world["remote_share"]
    sizes = np.zeros(n_ordinary + (remote > 0))
    for each in range(n_ordinary):
        sizes[each] = rng.standard_exponential()
    sizes *= (1 - remote) / sizes.sum()
    sizes[n_ordinary:] = remote
    return sizes


@compiled
def draw_cells(
    rng: np.random.Generator, world: Coefficients, size: float
) -> tuple[Array, Array, int]:
    """Return the codes and counts of the cells that hold somebody, and the hidden count.

    The population is Poisson, with the mean at which `size` people are expected to be seen.
    """
    n_lists, n_groups = world.odds.shape
    people = rng.poisson(size / max(_share_seen(world), _LEAST_SHARE_SEEN))
    most = min(int(2 * size) + 100, 1 << n_lists)
    codes, counts, n_cells, hidden = np.empty(most, np.int64), np.empty(most), 0, 0
    # A stack of crowds: the next list, the lists joined, how many people, and their mix of groups.
    crowds, mixes = np.zeros((n_lists + 2, 3), np.int64), np.empty((n_lists + 2, n_groups))
    crowds[0, 2], top = people, 0
    for group in range(n_groups):
        mixes[0, group] = world.shares[group]
    while top >= 0:
        k, code, count = crowds[top, 0], crowds[top, 1], crowds[top, 2]
        if k < n_lists and count > 1:
            chance = _split(mixes, top, world.odds[k], _factor(world, k, code))
            joining = rng.binomial(count, chance)
            crowds[top, 0], crowds[top, 2] = k + 1, count - joining
            top += 1
            crowds[top, 0], crowds[top, 1], crowds[top, 2] = k + 1, code | (1 << k), joining
            continue
        if k < n_lists and count == 1:
            group = _pick(mixes[top], rng.random())
            for later in range(k, n_lists):
                odds = world.odds[later, group] * _factor(world, later, code)
                code |= (rng.random() * (1 + odds) < odds) << later
        if code == 0:
            hidden += count
        elif count > 0 and n_cells < most:
            codes[n_cells], counts[n_cells] = code, count
            n_cells += 1
        top -= 1
    return codes[:n_cells], counts[:n_cells], hidden


@subroutine
def _share_seen(world: Coefficients) -> float:
    missed = 0.0
    for group in range(len(world.shares)):
        against = 1.0
        for k in range(len(world.odds)):
            against *= 1 + world.odds[k, group]
        missed += world.shares[group] / against
    return 1 - missed


@subroutine
def _factor(world: Coefficients, k: int, code: int) -> float:
    """Return the factor on list k's odds for being on the earlier lists in `code`."""
    if code == 0:
        return 1.0
    factor = world.response
    for earlier in range(k):
        factor *= world.pairs[k, earlier] if (code >> earlier) & 1 else 1.0
    for term in range(world.triples.shape[1]):
        if code & world.triple_codes[k, term] == world.triple_codes[k, term]:
            factor *= world.triples[k, term]
    return factor


@subroutine
def _split(mixes: Array, top: int, odds: Array, factor: float) -> float:
    """Put the mix of those who join above that of those who do not, and return their share."""
    staying, joining = mixes[top], mixes[top + 1]
    for group in range(len(odds)):
        staying[group] /= 1 + odds[group] * factor
        joining[group] = staying[group] * odds[group] * factor
    stay = join = 0.0
    for group in range(len(odds)):
        stay += staying[group]
        join += joining[group]
    return join / (stay + join)


@subroutine
def _pick(weights: Array, uniform: float) -> int:
    left = 0.0
    for weight in weights:
        left += weight * uniform
    for index in range(len(weights)):
        left -= weights[index]
        if left < 0:
            return index
    return len(weights) - 1


@compiled
def _publish(
    rng: np.random.Generator, design: Any, codes: Array, counts: Array
) -> tuple[Array, Array, Array]:
    """Return the codes and bounds of the cells after suppression, rounding and loss."""
    n_lists, n_cells = int(design["lists"]), len(codes)
    with_zeros = design["blurs_zeros"] > 0
    room = ((1 << n_lists) - 1 if with_zeros else n_cells) + int(design["missing_cells"])
    shown, lower, upper = np.arange(1, room + 1), np.zeros(room), np.zeros(room)
    for cell in range(n_cells):
        place = codes[cell] - 1 if with_zeros else cell
        shown[place], lower[place] = codes[cell], counts[cell]
    n_cells = 0
    for cell in range(room - int(design["missing_cells"])):
        low, high = _blurred(rng, design, lower[cell])
        shown[n_cells], lower[n_cells], upper[n_cells] = shown[cell], low, high
        n_cells += high > 0
    lower[n_cells:] = upper[n_cells:] = 0

    for _ in range(int(design["missing_cells"])):
        code = 0
        for _ in range(1 + int(rng.random() * min(n_lists, 5))):
            code |= 1 << int(rng.random() * n_lists)
        cell = 0
        while cell < n_cells and shown[cell] != code:
            cell += 1
        n_cells = max(n_cells, cell + 1)
        # Some tables say that a withheld count is not zero, or give it a floor or a ceiling.
        floor = lower[cell] * rng.random() if rng.random() < 0.5 else min(lower[cell], 1.0)
        ceiling = (upper[cell] + 1) * np.exp(rng.uniform(1.0, 8.0))
        shown[cell], upper[cell] = code, np.floor(ceiling) if rng.random() < 0.2 else np.inf
        lower[cell] = np.floor(floor) if rng.random() < 0.35 else 0.0
    return shown[:n_cells], lower[:n_cells], upper[:n_cells]


@compiled
def _blurred(rng: np.random.Generator, design: Any, count: float) -> tuple[float, float]:
    threshold, base = design["suppressed_to"], design["rounded_to"]
    if threshold > 0 and count <= threshold:
        return 1.0 - design["blurs_zeros"], threshold
    if design["vague_share"] > 0 and rng.random() < design["vague_share"]:
        width, place = np.exp(rng.uniform(-3.0, 1.2)), rng.random()
        low = np.floor((count + 1) * np.exp(-width * place))
        high = np.floor((count + 1) * np.exp(width * (1 - place)))
        # A list that also holds people from outside the population gives only a ceiling.
        return (0.0 if rng.random() < 0.25 else min(low, count)), high
    if base == 0:
        return count, count
    at_random = design["rounded_at_random"] > 0
    centre = base * np.floor(count / base + (rng.random() if at_random else 0.5))
    reach = base - 1 if at_random else base // 2
    least = threshold + 1 if threshold > 0 else 1 - design["blurs_zeros"]
    return max(centre - reach, least), centre + reach


@subroutine
def _drop_empty_lists(codes: Array, n_lists: int) -> int:
    """Take the bits that no code has out of all of them, and return how many lists remain."""
    used, remaining = 0, n_lists
    for code in codes:
        used |= code
    for k in range(n_lists - 1, -1, -1):
        if not (used >> k) & 1:
            remaining -= 1
            for cell in range(len(codes)):
                codes[cell] = (codes[cell] >> (k + 1) << k) | (codes[cell] & ((1 << k) - 1))
    return remaining
