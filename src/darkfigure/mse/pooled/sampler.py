"""Markov chains for the hierarchical model, in time that is linear in the strata.

Were each stratum's likelihood normal, the mean and the strata's coefficients would be jointly
normal for given scales. The chains move in the coordinates that make that normal a standard one:

    roots        the square roots of the scales
    top          the score of the mean and the trend, given the scales
    scores       the score of each stratum's coefficients, given all of those

They are nearly independent whether the strata are small or large, alike or not, so there is no
funnel. Every move is accepted by the exact density: the approximation decides only the speed.
The moves sum over the counts that are ranges, which are drawn afresh after each sweep.
"""

from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import minimize

from darkfigure.arrays import Array
from darkfigure.mse.pooled.model import Hierarchy, Likelihood

__all__ = ["Sampler"]

_START_ROOT, _ROOT_RANGE = 0.6, (0.03, 2.5)
_NEWTON_STEPS = 12
_ACCEPTANCE = 0.35
# Two scales can stand in for each other, which spreads them further than their curvature shows.
_FREEDOM, _FIRST_WIDENING = 4, 2.0
# The proposal of the scales trusts what it had before as much as this many sweeps of one chain.
_MEMORY = 40


class _Frame(NamedTuple):
    """The approximating normal for each chain's scales.

    Attributes
    ----------
    roots : (chains, scales)
    precision : (chains, d, d)
        The inverse of the covariance between strata.
    factors : (d, d, chains, strata)
        The inverse Cholesky factor of each stratum's precision, given the mean.
    centre, centre_factor : (chains, 2 d) and (chains, 2 d, 2 d)
        The same for the mean and trend, and their best value.
    log_volume : (chains,)
        The log Jacobian of all coordinates, with the normalising constant of the strata's prior.
    """

    roots: Array
    precision: Array
    factors: Array
    centre: Array
    centre_factor: Array
    log_volume: Array


class _Point(NamedTuple):
    """The mean and trend, the coefficients, and each stratum's parts of the log density."""

    centre: Array
    means: Array
    theta: Array
    distance: Array
    log_likelihood: Array

    @property
    def heights(self) -> Array:
        return self.log_likelihood - self.distance / 2


_State = TypeVar("_State", _Frame, _Point)
_AXIS_OF_CHAINS = {"factors": 2, "means": 1, "theta": 1}


class Sampler:
    """Chains that sweep together. `point` is where they are."""

    def __init__(
        self, likelihood: Likelihood, hierarchy: Hierarchy, rng: np.random.Generator
    ) -> None:
        self.likelihood, self.hierarchy, self._rng = likelihood, hierarchy, rng
        chains, n_strata = likelihood.seen().shape
        d = likelihood.statistics.shape[1]
        self._roots = _START_ROOT * np.sqrt(hierarchy.scale_sds)
        theta = self._settled(np.zeros((d, n_strata)))
        # A stratum is no smaller for being covered by fewer lists.
        usual = np.broadcast_to(theta.mean(axis=1)[:, None, None], (d, 1, n_strata))
        odds = likelihood.hidden_odds(usual)[0]
        hierarchy.resize(likelihood.seen()[0] * (1 + odds) / (1 + odds.min()))
        for _ in range(2):
            self._roots = self._likeliest_roots()
            theta = self._settled(theta)
        self._spread = np.diag(_FIRST_WIDENING * self._root_variances())
        self._angles = {"top": 1.0, "roots": 1.0}

        roots = self._roots + rng.standard_normal((chains, len(self._roots))) @ self._spread**0.5
        self.frame = self._frame(np.abs(roots))
        self._top = rng.standard_normal((chains, 2 * d))
        self._scores = rng.standard_normal((d, chains, n_strata))
        self.point = self._point(self.frame, self._top, self._scores)

    def warm_up(self, sweeps: int) -> None:
        """Sweep, and then fit the approximation and the proposals to what was visited."""
        theta, slope, roots = np.zeros_like(self._shift), np.zeros_like(self._shift), []
        for _ in range(sweeps):
            for name, rate in self.sweep().items():
                angle = self._angles[name] * np.exp(0.3 * (rate - _ACCEPTANCE))
                self._angles[name] = float(np.clip(angle, 0.02, np.pi / 2))
            theta += self.point.theta.mean(axis=1) / sweeps
            slope += self.likelihood.gradient(self.point.theta).mean(axis=1) / sweeps
            roots.append(self.frame.roots)
        # With the average slope, the approximation has the posterior's mean and not its mode.
        self._approximate(theta, slope)
        self.frame = self._frame(self.frame.roots)
        self.point = self._point(self.frame, self._top, self._scores)
        self.learn_scales(np.concatenate(roots))

    def learn_scales(self, visited: Array) -> None:
        """Move the proposal of the scales towards the roots (draws, scales) that were visited."""
        weight = len(visited) / (len(visited) + _MEMORY * len(self._roots))
        self._roots = self._roots + weight * (visited.mean(axis=0) - self._roots)
        self._spread += weight * (np.cov(visited.T) - self._spread)

    def sweep(self) -> dict[str, float]:
        """Move everything once, and return how often the two shared moves were accepted."""
        self._move_strata()
        accepted = {"top": self._move_top(), "roots": self._move_roots()}
        self._draw_ranges()
        return accepted

    # The approximation

    def _approximate(self, theta: Array, slope: Array) -> None:
        self._information = self.likelihood.information(theta)
        self._shift = slope + np.einsum("ijs,js->is", self._information, theta)

    def _settled(self, theta: Array) -> Array:
        """Take short Newton steps towards the mode for the present scales, and return the end."""
        for _ in range(_NEWTON_STEPS):
            self._approximate(theta, self._slope(theta))
            frame = self._frame(self._roots[None])
            step = self._placed(frame, frame.centre, 0.0)[1][:, 0] - theta
            theta = theta + step / np.maximum(np.abs(step).max(axis=0), 1)
            if np.abs(step).max() < 0.05:
                break
        return theta

    def _slope(self, theta: Array) -> Array:
        return self.likelihood.gradient(theta[:, None])[:, 0]

    def _approximate_heights(self, roots: Array) -> Array:
        """Return the log posterior of each row of roots, were the likelihoods normal."""
        frame = self._frame(roots)
        means, theta = self._placed(frame, frame.centre, 0.0)
        pull = self._shift[:, None] - np.einsum("ijs,jcs->ics", self._information, theta) / 2
        heights = (theta * pull).sum(axis=0) - _distance(frame, theta - means) / 2
        return self._shared_height(frame, frame.centre) + heights.sum(axis=1)

    def _likeliest_roots(self) -> Array:
        step, n_strata = 1e-4, self._shift.shape[1]
        offsets = step * np.eye(len(self._roots) + 1, len(self._roots), -1)
        base = self._approximate_heights(self._roots[None])[0]

        def loss(roots: Array) -> tuple[float, Array]:
            heights = (self._approximate_heights(roots + offsets) - base) / n_strata
            return -heights[0], (heights[0] - heights[1:]) / step

        bounds = np.outer(np.sqrt(self.hierarchy.scale_sds), _ROOT_RANGE)
        options = {"maxiter": 25, "ftol": 0.01 / n_strata}
        return minimize(loss, self._roots, jac=True, bounds=bounds, options=options).x

    def _root_variances(self) -> Array:
        steps = np.diag(self._roots / 20)
        middle = self._approximate_heights(self._roots[None])
        sides = sum(self._approximate_heights(self._roots + sign * steps) for sign in (-1, 1))
        curvature = (2 * middle - sides) / np.diag(steps) ** 2
        return 1 / np.maximum(curvature, 10 / self.hierarchy.scale_sds)

    # The coordinates

    def _frame(self, roots: Array) -> _Frame:
        covariance, design = self.hierarchy.covariance(roots**2), self.hierarchy.design
        precision, (chains, d, _) = np.linalg.inv(covariance), covariance.shape
        factors = _inverse_cholesky(
            self._information[:, :, None] + precision.transpose(1, 2, 0)[..., None]
        )
        # Integrating the strata out leaves a normal regression for the mean and the trend.
        inverses = np.einsum("kics,kjcs->cijs", factors, factors)
        products = (design[:, None] * design).reshape(4, -1)
        summed = np.moveaxis(inverses @ products.T, 3, 1)
        own = precision[:, None]
        blocks = own * products.sum(axis=1)[:, None, None] - own @ summed @ own
        information = blocks.reshape(chains, 2, 2, d, d).swapaxes(2, 3).reshape(chains, 2 * d, -1)
        information += np.diag(self.hierarchy.centre_precision)
        shift = precision @ np.einsum("cijs,js->cis", inverses, self._shift) @ design.T
        factor = np.linalg.inv(np.linalg.cholesky(information))
        centre = factor.swapaxes(1, 2) @ factor @ shift.swapaxes(1, 2).reshape(chains, -1, 1)
        log_volume = (
            np.log(np.einsum("iics->ics", factors)).sum(axis=(0, 2))
            + np.log(np.einsum("cii->ci", factor)).sum(axis=1)
            - design.shape[1] * np.linalg.slogdet(covariance)[1] / 2
            + np.log(roots).sum(axis=1)
        )
        return _Frame(roots, precision, factors, centre[..., 0], factor, log_volume)

    def _placed(self, frame: _Frame, centre: Array, scores: Array | float) -> tuple[Array, Array]:
        """Return the strata's prior means, and their coefficients at these scores."""
        means = self.hierarchy.means(centre)
        shift = _times(frame.precision, means) + self._shift[:, None]
        scaled = np.einsum("ijcs,jcs->ics", frame.factors, shift) + scores
        return means, np.einsum("jics,jcs->ics", frame.factors, scaled)

    def _point(self, frame: _Frame, top: Array, scores: Array) -> _Point:
        centre = frame.centre + (top[:, None] @ frame.centre_factor)[:, 0]
        means, theta = self._placed(frame, centre, scores)
        distance = _distance(frame, theta - means)
        return _Point(centre, means, theta, distance, self.likelihood.log_probability(theta))

    def _shared_height(self, frame: _Frame, centre: Array) -> Array:
        return frame.log_volume + self.hierarchy.log_prior(frame.roots**2, centre)

    def _height(self, frame: _Frame, point: _Point) -> Array:
        return self._shared_height(frame, point.centre) + point.heights.sum(axis=1)

    # The moves. Each turns its coordinates towards a fresh draw, which keeps a standard normal.

    def _turned(self, scores: Array, angle: Array | float, scale: Array | float = 1.0) -> Array:
        fresh = scale * self._rng.standard_normal(scores.shape)
        return np.cos(angle) * scores + np.sin(angle) * fresh

    def _accepts(self, gain: Array) -> Array:
        return gain > -self._rng.standard_exponential(gain.shape)

    def _move_strata(self) -> None:
        # Short turns let a stratum return from a tail that is heavier than the normal's.
        angles = np.minimum(self._rng.uniform(0.2, 2.5, self._scores.shape[1:]), np.pi / 2)
        scores = self._turned(self._scores, angles)
        new = self._point(self.frame, self._top, scores)
        gain = new.heights - self.point.heights + (scores**2 - self._scores**2).sum(axis=0) / 2
        accepted = self._accepts(gain)
        self._scores = np.where(accepted, scores, self._scores)
        own = (np.where(accepted, a, b) for a, b in zip(new[2:], self.point[2:], strict=True))
        self.point = _Point(new.centre, new.means, *own)

    def _move_top(self) -> float:
        top = self._turned(self._top, self._angles["top"])
        new = self._point(self.frame, top, self._scores)
        gain = self._height(self.frame, new) - self._height(self.frame, self.point)
        accepted = self._accepts(gain + (top**2 - self._top**2).sum(axis=1) / 2)
        self._top[accepted] = top[accepted]
        self.point = _chosen(accepted, new, self.point)
        return float(accepted.mean())

    def _move_roots(self) -> float:
        """Turn within a t distribution, by first drawing its variance given the present point."""
        factor, size = np.linalg.cholesky(self._spread), len(self._roots)
        old = np.linalg.solve(factor, (self.frame.roots - self._roots).T).T
        before = _FREEDOM + (old**2).sum(axis=1)
        scale = np.sqrt(before / self._rng.chisquare(_FREEDOM + size, len(old)))
        scores = self._turned(old, self._angles["roots"], scale[:, None])
        roots = self._roots + scores @ factor.T
        is_possible = ((roots > 0) & (roots < 2 * _ROOT_RANGE[1])).all(axis=1)
        frame = self._frame(np.where(is_possible[:, None], roots, self.frame.roots))
        new = self._point(frame, self._top, self._scores)
        gain = self._height(frame, new) - self._height(self.frame, self.point)
        gain += (_FREEDOM + size) / 2 * np.log((_FREEDOM + (scores**2).sum(axis=1)) / before)
        accepted = self._accepts(gain) & is_possible
        self.frame = _chosen(accepted, frame, self.frame)
        self.point = _chosen(accepted, new, self.point)
        return float(accepted.mean())

    def _draw_ranges(self) -> None:
        if any(block.ranged[0].size for block in self.likelihood.blocks):
            self.likelihood.draw_ranges(self.point.theta, self._rng)
            height = self.likelihood.log_probability(self.point.theta)
            self.point = self.point._replace(log_likelihood=height)


def _times(matrices: Array, vectors: Array) -> Array:
    """Multiply vectors (d, chains, strata) by each chain's matrix."""
    return (matrices @ vectors.swapaxes(0, 1)).swapaxes(0, 1)


def _distance(frame: _Frame, deviations: Array) -> Array:
    return (deviations * _times(frame.precision, deviations)).sum(axis=0)


def _chosen(accepted: Array, new: _State, old: _State) -> _State:
    """Give `new` the old values of the chains that did not accept it."""
    for name, values in new._asdict().items():
        chains = (slice(None),) * _AXIS_OF_CHAINS.get(name, 0) + (~accepted,)
        values[chains] = getattr(old, name)[chains]
    return new


def _inverse_cholesky(matrices: Array) -> Array:
    """Return the inverse lower Cholesky factors of matrices (d, d, ...).

    LAPACK takes small matrices one at a time, which is several times slower than this.
    """
    inverse = np.zeros_like(matrices)
    for row in range(len(matrices)):
        done = inverse[:row, :row]
        lower = np.einsum("ij...,j...->i...", done, matrices[row, :row])
        pivot = (matrices[row, row] - (lower**2).sum(axis=0)) ** -0.5
        inverse[row, :row] = -pivot * np.einsum("i...,ij...->j...", lower, done)
        inverse[row, row] = pivot
    return inverse
