"""Search the values of a covariate for one whose counts are, or nearly are, a sum of others."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr

from darkfigure.arrays import Array
from darkfigure.mse.reading.records import numbered

__all__ = ["find_near_sums", "find_subtotals", "is_scaled_copy"]

_MOST_PATTERNS = 64
_MOST_GROUPS = 5000
_LONGEST_RUN = 100
_LEAST_PATTERNS = 3
_TELLING_CHANCE = 0.01
_DOUBTFUL_CHANCE = 0.2
_NEAR_SHARE, _NEAR_CHANCE = 0.15, 0.002


class Subtotal(NamedTuple):
    """A level, the levels that add up to it, and whether that is too close to be chance."""

    level: int
    parts: list[int]
    telling: bool


def find_subtotals(levels: Array, codes: Array, lower: Array, upper: Array) -> Iterator[Subtotal]:
    """Yield the levels that agree with a sum of smaller ones in each of the commonest patterns.

    The sums tried are those of every two levels, every three and so on while they are few enough,
    and those of the levels that come just before or just after in the file.

    Notes
    -----
    Two Poisson counts of one mean n agree to within a total width w with a chance of at most about
    (w + 1) / sqrt(4 pi n). The product over the patterns, times the number of sums tried, bounds
    the number of agreements to expect among levels that hold different people.
    """
    order, bounds = _in_file_order(levels, codes, lower, upper)
    if len(order) < 3:
        return
    sizes = bounds[:, 0].sum(axis=1)
    groups = [(members, bounds[members].sum(axis=1)) for members in _small_groups(len(order))]
    runs = min(len(order) - 2, 2 * _LONGEST_RUN)
    tries = len(order) * max(runs, sum(len(members) for members, _ in groups) // 2)
    is_part = np.ones(len(order), dtype=bool)
    for level in np.argsort(sizes, kind="stable").tolist():
        own = bounds[level]
        if np.count_nonzero(own[0]) < _LEAST_PATTERNS:
            continue
        found = []
        for members, sums in (*groups, *_runs(level, is_part, bounds)):
            agreeing = np.flatnonzero(((own[0] <= sums[:, 1]) & (sums[:, 0] <= own[1])).all(axis=1))
            for index in agreeing[:_LONGEST_RUN].tolist():
                parts = members[index] if members.ndim == 2 else members[: index + 1]
                if len(parts) > 1 and (sizes[parts] < sizes[level]).all():
                    found.append((tries * _chance(own, sums[index]), parts.tolist()))
        chance, parts_found = min(found, default=(1.0, []))
        if chance < _DOUBTFUL_CHANCE:
            is_copy = is_scaled_copy(own[0], bounds[parts_found[0], 0])
            is_part[level] = is_copy or chance >= _TELLING_CHANCE
            yield Subtotal(int(order[level]), order[parts_found].tolist(), not is_part[level])


def find_near_sums(levels: Array, codes: Array, lower: Array, upper: Array) -> Iterator[Subtotal]:
    """Yield the levels that are closer to a sum of smaller ones than other people would be.

    A country that is its listed regions and a few people more is one.

    Notes
    -----
    If a level and a sum hold different people, then even with equal means, (a - b)^2 / (a + b)
    added over m patterns is chi-squared with m degrees of freedom, and unequal means only raise it.
    The chance of a value as small as that seen is multiplied by the number of sums tried. A level
    that is nowhere below the sum, as a true total is not, has a further chance of a half
    for each pattern in which it is above.
    """
    order, bounds = _in_file_order(levels, codes, lower, upper)
    if len(order) < 3:
        return
    sizes = bounds[:, 0].sum(axis=1)
    groups = [(members, bounds[members].sum(axis=1)) for members in _small_groups(len(order))]
    for level in np.flatnonzero(np.count_nonzero(bounds[:, 0], axis=1) >= _LEAST_PATTERNS).tolist():
        own, smaller = bounds[level], sizes < sizes[level]
        rest = np.flatnonzero(smaller)[None], bounds[smaller].sum(axis=0)[None]
        candidates = [*groups, rest, *_runs(level, np.arange(len(order)) != level, bounds)]
        tries = len(order) * sum(len(sums) for _, sums in candidates)
        found = []
        for members, sums in candidates:
            similar = np.flatnonzero(abs(sums[:, 0].sum(axis=1) / sizes[level] - 1) < _NEAR_SHARE)
            chances = tries * _chance_of_nearness(own, sums[similar])
            for index, chance in zip(similar.tolist(), chances.tolist(), strict=True):
                parts = members[index] if members.ndim == 2 else members[: index + 1]
                if chance < _NEAR_CHANCE and len(parts) > 1 and smaller[parts].all():
                    found.append((chance, parts.tolist()))
        if found and not is_scaled_copy(own[0], bounds[min(found)[1][0], 0]):
            yield Subtotal(int(order[level]), order[min(found)[1]].tolist(), telling=False)


def _chance_of_nearness(own: Array, sums: Array) -> Array:
    # A range counts by its far end, and says nothing if that is as far as chance would put it.
    with np.errstate(invalid="ignore"):
        width = own[1] - own[0] + sums[:, 1] - sums[:, 0]
        gap = np.maximum(own[1] - sums[:, 0], sums[:, 1] - own[0]) + 0.5
    variance = own[0] + sums[:, 0]
    is_telling = (variance > 0) & (width**2 <= variance)
    freedom = is_telling.sum(axis=1)
    statistic = np.where(is_telling, gap**2 / np.maximum(variance, 1), 0).sum(axis=1)
    chance = np.where(freedom >= _LEAST_PATTERNS, chdtr(np.maximum(freedom, 1), statistic), 1)
    above = (is_telling & (own[0] > sums[:, 1])).sum(axis=1)
    return np.where((own[1] >= sums[:, 0]).all(axis=1), chance * 0.5**above, chance)


def _in_file_order(levels: Array, codes: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    present, first_rows = np.unique(levels[upper > 0], return_index=True)
    order = present[np.argsort(first_rows)]
    return order, _by_level(levels, codes, lower, upper)[order]


def is_scaled_copy(counts: Array, other: Array) -> bool:
    """Whether one level is a multiple of another, as scenarios are and real groups are not.

    Such levels add up to each other without holding the same people.
    """
    return bool(np.allclose(counts * other.sum(), other * counts.sum(), rtol=1e-12, atol=0))


def _by_level(levels: Array, codes: Array, lower: Array, upper: Array) -> Array:
    """The bounds, indexed by level, side and pattern."""
    position = numbered(codes)[1]
    commonest = np.argsort(-np.bincount(position, lower), kind="stable")[:_MOST_PATTERNS]
    rank = np.full(position.max() + 1, len(commonest))
    rank[commonest] = np.arange(len(commonest))
    shape = (int(levels.max()) + 1, len(commonest) + 1)
    keys = levels.astype(np.int64) * shape[1] + rank[position]
    sides = [np.bincount(keys, each, math.prod(shape)).reshape(shape) for each in (lower, upper)]
    return np.stack(sides, axis=1)[..., :-1]


def _small_groups(n_levels: int) -> Iterator[Array]:
    tried = 0
    for size in range(2, n_levels):
        tried += math.comb(n_levels, size)
        if tried > _MOST_GROUPS:
            return
        yield np.array(list(combinations(range(n_levels), size)))


def _runs(level: int, is_part: Array, bounds: Array) -> Iterator[tuple[Array, Array]]:
    """The levels on each side of this one, nearest first, and their running sums."""
    others = np.flatnonzero(is_part)
    for side in (others[others < level][::-1], others[others > level]):
        yield side[:_LONGEST_RUN], np.cumsum(bounds[side[:_LONGEST_RUN]], axis=0)


def _chance(own: Array, sums: Array) -> float:
    width = own[1] - own[0] + sums[1] - sums[0]
    return float(np.minimum(1, (width + 1) / np.sqrt(4 * np.pi * own[0] + 1)).prod())
