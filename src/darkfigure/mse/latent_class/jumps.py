"""Jumps: replace all active classes at once by a draw from a map of the posterior.

The map is a mixture of Gaussians, fitted to where all the chains have been. A mode that one chain
has found is thereby open to every chain, and the Metropolis rule gives it its true weight.

A point of the map is a row for each active class, largest first. The first row holds the logs of
the expected list sizes and shared pairs, and the others hold that class's contrasts with the
largest. These coordinates, which `moves` explains, straighten the posterior's ridges.
"""

import math
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import inlined, subroutine
from darkfigure.mse.latent_class.model import (
    LEAST_PEOPLE,
    LOG_SIZE,
    SIZE,
    Cells,
    Scratch,
    copy_into,
    fill_rates,
    log_idle_density,
    log_likelihood,
    log_size_prior,
    make_idle,
    rank_classes,
    shared_pairs,
)

__all__ = ["Atlas", "fit_atlas", "jump", "locate"]


_MAX_GAUSSIANS = 10
_POINTS_A_COORDINATE = 8
_MAX_POINTS = 3000
_ROUNDS = 4
_WIDENING = 1.1


class Atlas(NamedTuple):
    """Gaussians over points with different numbers of active classes, padded to one size.

    Attributes
    ----------
    classes
        The number of active classes of each Gaussian.
    cumulative
        The running total of their weights.
    log_heights
        The log of each one's weight times its density at its centre.
    factors, whiteners
        The lower Cholesky factor of each covariance, and its inverse.
    """

    classes: Array
    cumulative: Array
    log_heights: Array
    centres: Array
    factors: Array
    whiteners: Array


@subroutine
def locate(state: Array, ranked: Array, active: int, point: Array) -> None:
    """Write the coordinates of the active classes into the start of `point`."""
    n_lists, largest = state.shape[1] + SIZE, ranked[0]
    for j in range(n_lists + 1):
        whole = 0.0
        for place in range(active):
            k = ranked[place]
            contrast = state[k, LOG_SIZE] - state[largest, LOG_SIZE]
            if j < n_lists:
                whole += state[k, SIZE] * state[k, j]
                contrast += math.log(state[k, j] / state[largest, j])
            else:
                whole += shared_pairs(state, k)
            point[place * (n_lists + 1) + j] = contrast
        point[j] = math.log(whole)


@inlined
def jump(
    rng: np.random.Generator,
    cells: Cells,
    atlas: Atlas,
    state: Array,
    rates: Array,
    scratch: Scratch,
    tries: int,
) -> int:
    """Try `tries` jumps from a state whose `rates` are filled, and count those that are taken."""
    trial, trial_rates, ranked, odds, _, point, scores = scratch
    n_lists, members = len(odds), cells.members
    active, taken = rank_classes(state, ranked), 0
    if active == 0 or len(atlas.classes) == 0:
        return 0
    locate(state, ranked, active, point)
    weight = log_likelihood(cells, rates, -math.inf) + log_size_prior(state)
    weight += _log_chances(state, ranked, active)
    weight -= _log_mapped(atlas, point, active, n_lists)

    for _ in range(tries if weight < math.inf else 0):
        wanted, log_own = _draw_point(rng, atlas, n_lists, scores, point)
        copy_into(state, trial)
        gain = _change_number(rng, trial, ranked, active, wanted)
        if not _place(point, ranked, wanted, trial):
            continue
        copy_into(rates, trial_rates)
        for place in range(max(active, wanted)):
            fill_rates(members, trial, ranked[place], odds, trial_rates)
        proposed = log_size_prior(trial) + _log_chances(trial, ranked, wanted)
        needed = weight - gain + math.log(rng.random())
        # The whole mixture is at least as dense as its one Gaussian, which settles most tries.
        proposed += log_likelihood(cells, trial_rates, needed + log_own - proposed)
        if proposed - log_own > needed:
            proposed -= _log_mapped(atlas, point, wanted, n_lists)
            if proposed > needed:
                active, weight, taken = wanted, proposed, taken + 1
                copy_into(trial, state)
                copy_into(trial_rates, rates)
    return taken


@subroutine
def _log_chances(state: Array, ranked: Array, active: int) -> float:
    """Return the log prior of the active classes' chances, in the coordinates of the map."""
    density = 0.0
    for place in range(active):
        prior = 1.0
        for j in range(state.shape[1] + SIZE):
            prior *= state[ranked[place], j]
        density += math.log(prior)
    return density


@subroutine
def _log_mapped(atlas: Atlas, point: Array, active: int, n_lists: int) -> float:
    density = -math.inf
    for part in range(len(atlas.classes)):
        if atlas.classes[part] != active:
            continue
        own = atlas.log_heights[part]
        for row in range(active * (n_lists + 1)):
            score = 0.0
            for column in range(row + 1):
                offset = point[column] - atlas.centres[part, column]
                score += atlas.whiteners[part, row, column] * offset
            own -= score * score / 2
        density = max(density, own) + math.log1p(math.exp(-abs(density - own)))
    return density


@subroutine
def _draw_point(
    rng: np.random.Generator, atlas: Atlas, n_lists: int, scores: Array, point: Array
) -> tuple[int, float]:
    """Fill `point`. Returns its number of classes and its log density under its own Gaussian."""
    part, threshold = 0, rng.random()
    while part < len(atlas.classes) - 1 and atlas.cumulative[part] < threshold:
        part += 1
    density = atlas.log_heights[part]
    for row in range(atlas.classes[part] * (n_lists + 1)):
        scores[row] = rng.standard_normal()
        density -= scores[row] * scores[row] / 2
        value = atlas.centres[part, row]
        for column in range(row + 1):
            value += atlas.factors[part, row, column] * scores[column]
        point[row] = value
    return atlas.classes[part], density


@subroutine
def _change_number(
    rng: np.random.Generator, trial: Array, ranked: Array, active: int, wanted: int
) -> float:
    """Take up idle classes at random or idle the smallest. Returns the log ratio of proposals."""
    gain = 0.0
    for place in range(active, wanted):
        chosen = place + int(rng.random() * (len(trial) - place))
        ranked[place], ranked[chosen] = ranked[chosen], ranked[place]
        gain += math.log(len(trial) - place) + log_idle_density(trial, ranked[place])
    for place in range(wanted, active):
        make_idle(rng, trial, ranked[place])
        gain -= math.log(len(trial) - place) + log_idle_density(trial, ranked[place])
    return gain


@subroutine
def _place(point: Array, ranked: Array, active: int, trial: Array) -> bool:
    """Invert `locate`. Returns whether the classes are active, in order, and have true chances."""
    n_lists = trial.shape[1] + SIZE
    for place in range(active):
        contrast = point[place * (n_lists + 1) + n_lists] if place else 0.0
        trial[ranked[place], SIZE] = math.exp(contrast)
    for j in range(n_lists):
        whole = 0.0
        for place in range(active):
            share = math.exp(point[place * (n_lists + 1) + j]) if place else 1.0
            trial[ranked[place], j] = share / trial[ranked[place], SIZE]
            whole += share
        unit = math.exp(point[j]) / whole
        for place in range(active):
            trial[ranked[place], j] *= unit
    pairs = 0.0
    for place in range(active):
        pairs += shared_pairs(trial, ranked[place])
    factor, previous = pairs / math.exp(point[n_lists]), math.inf
    for place in range(active):
        k = ranked[place]
        size = trial[k, SIZE] * factor
        if not LEAST_PEOPLE < size < previous:
            return False
        trial[k, SIZE], trial[k, LOG_SIZE], previous = size, math.log(size), size
        for j in range(n_lists):
            trial[k, j] /= factor
            if not 0 < trial[k, j] < 1:
                return False
    return True


class _Gaussian(NamedTuple):
    size: int
    centre: Array
    factor: Array
    whitener: Array

    @property
    def log_height(self) -> float:
        return float(-np.log(np.sqrt(2 * np.pi) * self.factor.diagonal()).sum())


def fit_atlas(rng: np.random.Generator, active: Array, points: Array, n_lists: int) -> Atlas:
    """Fit Gaussians to the points (n, coordinates) that have each number of active classes."""
    classes, gaussians, weights = [], [], []
    for number in np.unique(active[active > 0]).tolist():
        own = points[active == number, : number * (n_lists + 1)]
        chosen = own[rng.permutation(len(own))[:_MAX_POINTS]]
        for gaussian in _cluster(rng, chosen[np.isfinite(chosen).all(axis=1)]):
            classes.append(number)
            gaussians.append(gaussian)
            # The root favours places seldom visited, whose weight is the least certain.
            weights.append(np.sqrt(gaussian.size * len(own) / len(chosen)))

    width, shares = max(classes, default=0) * (n_lists + 1), np.array(weights) / sum(weights)
    centres = np.zeros((len(classes), width))
    factors, whiteners = np.zeros((2, len(classes), width, width))
    for part, (_, centre, factor, whitener) in enumerate(gaussians):
        d = len(centre)
        centres[part, :d], factors[part, :d, :d], whiteners[part, :d, :d] = centre, factor, whitener
    log_heights = np.log(shares) + np.array([gaussian.log_height for gaussian in gaussians])
    return Atlas(
        np.array(classes, dtype=np.int64), shares.cumsum(), log_heights, centres, factors, whiteners
    )


def _cluster(rng: np.random.Generator, points: Array) -> list[_Gaussian]:
    """Give each point to its likeliest Gaussian and refit, a few times over."""
    n, d = points.shape
    if n < 2 * d:
        return []
    labels = _far_apart(rng, points, min(max(n // (_POINTS_A_COORDINATE * d), 1), _MAX_GAUSSIANS))
    for _ in range(_ROUNDS):
        groups = [points[labels == label] for label in np.unique(labels)]
        gaussians = [_fit(group) for group in groups if len(group) >= 2 * d]
        if len(gaussians) <= 1:
            return [_fit(points)]
        scores = [
            each.log_height - (((points - each.centre) @ each.whitener.T) ** 2).sum(axis=1) / 2
            for each in gaussians
        ]
        labels = np.argmax(scores, axis=0)
    return gaussians


def _far_apart(rng: np.random.Generator, points: Array, groups: int) -> Array:
    """Label points by the nearest of seeds that are chosen as in k-means++."""
    scaled = points / (points.std(axis=0) + 1e-12)
    labels, nearest = np.zeros(len(points), dtype=int), ((scaled - scaled[0]) ** 2).sum(axis=1)
    for label in range(1, groups):
        running = nearest.cumsum()
        seed = scaled[np.searchsorted(running, rng.random() * running[-1])]
        distance = ((scaled - seed) ** 2).sum(axis=1)
        labels[distance < nearest] = label
        nearest = np.minimum(nearest, distance)
    return labels


def _fit(points: Array) -> _Gaussian:
    covariance = _WIDENING * np.cov(points.T)
    covariance += np.diag(1e-6 * covariance.diagonal() + 1e-16)
    factor = np.linalg.cholesky(covariance)
    return _Gaussian(len(points), points.mean(axis=0), factor, np.tril(np.linalg.inv(factor)))
