"""Simulations aimed at one data set, and the few numbers by which data sets are compared.

A model can draw from its prior but gives no density. So the proposal is the prior, thinned before
anything is simulated: a draw theta is kept with a known chance a(theta), which is 1 near the aim.
After rounds r that tried n_r draws each, the weight ``1 / sum_r n_r a_r(theta)`` restores the prior
exactly, wherever the rounds were aimed (the balance heuristic of Veach and Guibas 1995).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri, stdtr

from darkfigure.arrays import Array, read_only
from darkfigure.neural.inputs import ModelSource, require_fit
from darkfigure.neural.model import Model, Simulated, Values
from darkfigure.neural.network import Network
from darkfigure.neural.posterior import Posteriors
from darkfigure.neural.scales import Scales
from darkfigure.neural.simulating import drawn, given_parameters, join, take
from darkfigure.progress import Progress, silent

__all__ = ["Neighbourhood", "Statistics", "Studies", "studies_of"]

_LEAST_MEMBERS = 4
_MOST_COLUMNS = 64
_RANK_DRAWS = 32

# The aim keeps every draw within all but this share of the posterior, once that is widened.
_WIDENING, _OUTSIDE = 1.5, 0.005
# For each simulation, at most this many draws from the prior, and this many numbers in them.
_MOST_TRIES, _MOST_NUMBERS = 500, 2000
_SURVEYED = 32
_SIMULATIONS_AT_ONCE = 1024


class Statistics(NamedTuple):
    """What is compared of n data sets. Each field has the shape (n, columns).

    Attributes
    ----------
    pooled
        The mean and log sd of each column of the data, and the correlations of a few columns.
    features
        The network's inputs, if they are few.
    centre, log_sd
        The network's posterior for each target, on the working scale.
    extremes
        How far the furthest member of each column lies from the others.
    """

    pooled: Array
    features: Array
    centre: Array
    log_sd: Array
    extremes: Array

    @classmethod
    def of(cls, posteriors: Posteriors) -> "Statistics":
        network, features = posteriors.network, posteriors.inputs.features.astype(float)
        items, counts = posteriors.inputs.items, posteriors.inputs.counts
        n, (centre, sd) = len(features), posteriors.moments()
        if items is not None and counts is not None:
            members = items.reshape(n, -1, items.shape[-1]).astype(float), counts.reshape(n, -1)
            tables, scaled = [members], []
        else:
            # Where each place in a table has a scale of its own, a stray shows only on that scale.
            standard = (features - network.weights["input.mean"]) / network.weights["input.sd"]
            tables, scaled = list(_tables(network, features)), list(_tables(network, standard))
        nothing = np.zeros((n, 0))
        return cls(
            np.hstack([nothing, *(_pooled(*table) for table in tables)])[:, :_MOST_COLUMNS],
            features if features.shape[1] <= _MOST_COLUMNS else nothing,
            centre,
            np.log(sd + 1e-12),
            np.hstack([nothing, *(_extremes(*table) for table in tables + scaled)]),
        )


def _tables(network: Network, features: Array) -> Iterator[tuple[Array, Array]]:
    """Cut features back into the data's arrays, as members (n, members, columns) with counts."""
    form, start = network.interface.get("form", {}), 0
    shapes = form.get("shapes") or [features.shape[1:]]
    if form.get("shapes") and form.get("names"):
        shapes = [shape for _, shape in sorted(zip(form["names"], shapes, strict=True))]
    for shape in shapes:
        values = features[:, start : (start := start + math.prod(shape))]
        if max(shape, default=0) >= _LEAST_MEMBERS:
            members = np.moveaxis(values.reshape(-1, *shape), 1 + int(np.argmax(shape)), 1)
            yield members.reshape(len(values), max(shape), -1), np.ones((len(values), max(shape)))


def _centred(members: Array, counts: Array) -> tuple[Array, Array, Array, Array]:
    """Return the sizes (n, 1), the means, the members' offsets, and the sums of their squares."""
    size = np.maximum(counts.sum(axis=1, keepdims=True), 1).astype(float)
    mean = np.einsum("nm,nmc->nc", counts, members) / size
    offsets = (members - mean[:, None]) * (counts > 0)[..., None]
    return size, mean, offsets, np.einsum("nm,nmc->nc", counts, offsets**2)


def _pooled(members: Array, counts: Array) -> Array:
    size, mean, offsets, squares = _centred(members, counts)
    # A column of counts may not vary at all, and its log sd would then be a wild value.
    is_whole = (members == np.rint(members)).all(axis=1)
    columns = [mean, np.log((squares + 0.25 * is_whole) / size + 1e-60) / 2]
    if 1 < members.shape[2] <= _LEAST_MEMBERS:
        first, second = np.triu_indices(members.shape[2], 1)
        products = np.einsum("nm,nmc->nc", counts, offsets[..., first] * offsets[..., second])
        correlations = products / np.sqrt(squares[:, first] * squares[:, second] + 1e-120)
        columns.append(np.arctanh(0.9999 * correlations))
    return np.hstack(columns)


def _extremes(members: Array, counts: Array) -> Array:
    """Return the furthest member's log distance, and minus the log p-value of Grubbs' test.

    The first finds an outlier where the spread is known, and the second where it is not. Both are
    judged against simulations, so neither assumes that the members are normal.
    """
    size, _, offsets, squares = _centred(members, counts)
    gap, k = np.abs(offsets).max(axis=1), np.maximum(size, _LEAST_MEMBERS)
    own = gap**2 * k / (k - 1)
    t = np.sqrt(own * (k - 2) / np.maximum(squares - own, 1e-4 * own + 1e-60))
    surprise = -np.log(k * stdtr(k - 2, -t) + 1e-300) * (size >= _LEAST_MEMBERS)
    return np.hstack([np.log(gap + 1e-30), surprise])


class Studies(NamedTuple):
    """n simulated studies.

    Attributes
    ----------
    statistics
        Those of their data.
    truth : (n, d)
        Their targets, on the working scale.
    scores : (n, d)
        The truth's rank among the network's draws, as a normal score. Wherever the network is
        right these are standard normal, whatever the data.
    """

    statistics: Statistics
    truth: Array
    scores: Array

    @classmethod
    def join(cls, parts: "list[Studies]") -> "Studies":
        statistics, truth, scores = zip(*parts, strict=True)
        return cls(Statistics(*map(join, zip(*statistics, strict=True))), join(truth), join(scores))


def studies_of(
    network: Network, model: Model, simulated: Simulated, rng: np.random.Generator
) -> Studies:
    """Show simulations to the network."""
    scales = Scales.stored(network.interface)
    inputs, working = ModelSource(model, network.architecture.summary, scales).prepared(simulated)
    require_fit(network, inputs)
    posteriors, working = Posteriors(network, inputs), scales.spread(working, rng)
    below = (posteriors.draws(rng, _RANK_DRAWS) < working).sum(axis=1)
    ranks = (below + rng.uniform(1e-6, 1 - 1e-6, below.shape)) / (_RANK_DRAWS + 1)
    return Studies(Statistics.of(posteriors), working[:, 0], ndtri(ranks))


class _Aim(NamedTuple):
    """An ellipsoid of targets, which `whitener` turns into a ball of squared radius `reach`."""

    centre: Array
    whitener: Array
    reach: float

    def squared_radii(self, places: Array) -> Array:
        return (((places - self.centre) @ self.whitener.T) ** 2).sum(axis=1)

    def chance(self, places: Array) -> Array:
        return np.exp(-np.maximum(self.squared_radii(places) - self.reach, 0) / 2)


class Neighbourhood:
    """Rounds of simulation in one data set's context. The first is from the whole prior.

    A target may be known only once the population is simulated. A draw is therefore thinned by its
    *place*: the targets that a regression on the first round predicts from its parameters.
    """

    def __init__(
        self,
        network: Network,
        model: Model,
        context: Values,
        rng: np.random.Generator,
        first: int,
        progress: Progress = silent,
    ) -> None:
        self._network, self._model, self._rng, self._progress = network, model, rng, progress
        self._scales = Scales.stored(network.interface)
        self._chunk = max(int(model.chunk), 1)
        like = drawn(model, "context", rng, 1)
        self._context = {name: _typed(each, like.get(name)) for name, each in context.items()}
        self._rounds: list[tuple[_Aim | None, int]] = []
        self._parts: list[Studies] = []
        self._predictors: list[Array] = []
        self._simulate(None, first, most_tries=first * _MOST_TRIES)
        if self._parts:
            predictors, truth = join(self._predictors), self.studies().truth
            self._slopes = np.linalg.lstsq(predictors, truth, rcond=1e-10)[0]
            missed = truth - predictors @ self._slopes
            self._missed = missed.T @ missed / len(missed)

    def __len__(self) -> int:
        return sum(len(part.truth) for part in self._parts)

    def add_round(self, draws: Array, n: int) -> None:
        """Simulate about n studies around a posterior, which is given by draws (points, d)."""
        covariance = _WIDENING**2 * np.atleast_2d(np.cov(draws.T)) + self._missed
        covariance += np.diag(1e-9 * np.diag(covariance) + 1e-30)
        whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        aim = _Aim(draws.mean(axis=0), whitener, float(chdtri(draws.shape[1], _OUTSIDE)))
        # An aim that the prior hardly ever hits is widened, until the tries allowed fill it.
        numbers = sum(values.size for values in self._prior(1).values())
        tries = int(np.clip(_MOST_NUMBERS // numbers, 4, _MOST_TRIES))
        sizes = np.diff([*range(0, _SURVEYED * tries, self._chunk), _SURVEYED * tries])
        places = join([self._predictors_of(self._prior(size)) @ self._slopes for size in sizes])
        needed = np.sort(aim.squared_radii(places))[_SURVEYED]
        aim = aim._replace(reach=max(aim.reach, needed))
        self._simulate(aim, n, most_tries=2 * n * tries)

    def studies(self) -> Studies:
        """Return the studies of all rounds."""
        return Studies.join(self._parts)

    def weights(self) -> Array:
        """Return the weight of each study, under which their parameters follow the prior."""
        places = join(self._predictors) @ self._slopes
        expected = np.zeros(len(places))
        for aim, tries in self._rounds:
            expected += tries * (aim.chance(places) if aim else 1)
        return 1 / expected

    def _simulate(self, aim: _Aim | None, n: int, most_tries: int) -> None:
        stage, start, tries = f"Simulating (round {len(self._rounds) + 1})", len(self), 0
        at_once = min(self._chunk, _SIMULATIONS_AT_ONCE)
        # The simulator is the dear part, so a rule that keeps little must not be run for ever.
        for _ in range(4 * -(-n // at_once)):
            if (done := len(self) - start) >= n or tries >= most_tries:
                break
            self._progress(stage, done, n)
            parameters, tried = self._thinned(aim, min(at_once, n - done), most_tries - tries)
            tries += tried
            if size := len(next(iter(parameters.values()))):
                self._add(parameters, size)
        self._rounds.append((aim, tries))

    def _thinned(self, aim: _Aim | None, n: int, most_tries: int) -> tuple[Values, int]:
        """Return up to n draws that the aim keeps, and the number that were tried for them."""
        if aim is None:
            return self._prior(n), n
        parts, tried = [], 0
        while n and tried < most_tries:
            size = min(self._chunk, 16 * _SIMULATIONS_AT_ONCE)
            parameters = self._prior(size)
            chance = aim.chance(self._predictors_of(parameters) @ self._slopes)
            rows = np.flatnonzero(self._rng.random(size) < chance)[:n]
            parts.append(take(parameters, rows))
            n -= len(rows)
            tried += size if n else int(rows[-1]) + 1
        return {name: read_only(values) for name, values in join(parts).items()}, tried

    def _add(self, parameters: Values, n: int) -> None:
        given = parameters, self._contexts(n)
        simulated, chance = given_parameters(self._model, self._rng, *given, n)
        # Data that `keep` only thins are wanted here. Those that it bars may break the features.
        rows = np.arange(n) if chance is None else np.flatnonzero(chance > 0)
        if len(rows):
            simulated = Simulated(*(take(each, rows) for each in simulated))
            self._parts.append(studies_of(self._network, self._model, simulated, self._rng))
            self._predictors.append(self._predictors_of(simulated.parameters))

    def _prior(self, n: int) -> Values:
        return drawn(self._model, "prior", self._rng, n, self._contexts(n))

    def _contexts(self, n: int) -> Values:
        return {name: np.broadcast_to(x, (n, *x.shape[1:])) for name, x in self._context.items()}

    def _predictors_of(self, parameters: Values) -> Array:
        """Return 1 and the first parameters, with those that are targets on the working scale."""
        n = len(next(iter(parameters.values())))
        targets, others = [np.ones((n, 1))], [np.zeros((n, 0))]
        for name, values in parameters.items():
            if name in self._scales.bounds and values.ndim == 1:
                working = Scales({name: self._scales.bounds[name]}).to_working({name: values})
                targets.append(np.where(np.isfinite(working), working, 0))
            else:
                others.append(values.reshape(n, -1)[:, : _MOST_COLUMNS // 2])
        return np.hstack([*targets, np.hstack(others)[:, : _MOST_COLUMNS // 2]])


def _typed(values: Array, like: Array | None) -> Array:
    """Give a context the type that the model draws: NumPy refuses 40.0 as a number of trials."""
    if like is not None and np.array_equal(values.astype(like.dtype), values):
        return values.astype(like.dtype)
    return values
