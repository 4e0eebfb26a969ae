"""A rough posterior that turns parameters into nearly standard normal scores, and back."""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference import truncated_normal

__all__ = ["Anchor"]


class Anchor(NamedTuple):
    """For each of n data sets, a Gaussian whose first coordinate is confined to bounds.

    Parameters are ``centre + factor @ u``. Each entry of u is a standard normal score, except
    that the first is mapped into the bounds. A network learns the scores, so it has only the
    anchor's error left to learn, and nothing that it returns can lie outside the bounds.

    Parameters and scores have the shape (n, points, d).

    Attributes
    ----------
    centre : (n, d)
        The mean before the bounds are applied.
    factor : (n, d, d)
        The lower Cholesky factor of the covariance before the bounds are applied.
    bounds : (n, 2)
        The least and greatest first coordinate, which may be infinite.
    """

    centre: Array
    factor: Array
    bounds: Array

    def standard_bounds(self) -> tuple[Array, Array]:
        """Return the bounds in units of the first score, each with the shape (n, 1)."""
        scaled = (self.bounds - self.centre[:, :1]) / self.factor[:, 0, :1]
        return scaled[:, :1], scaled[:, 1:]

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and the Cholesky factor of the covariance, with the bounds applied."""
        shift, shrink = truncated_normal.moments(*self.standard_bounds())
        factor = self.factor.copy()
        factor[:, :, 0] *= shrink
        return self.centre + self.factor[:, :, 0] * shift, factor

    def colour(self, scores: Array) -> Array:
        """Return ``centre + factor @ scores``, with no regard to the bounds."""
        parameters = scores @ self.factor.transpose(0, 2, 1)
        parameters += self.centre[:, None]
        return parameters

    def whiten(self, parameters: Array) -> Array:
        """Invert `colour`."""
        return (parameters - self.centre[:, None]) @ np.linalg.inv(self.factor).transpose(0, 2, 1)

    def log_volume(self, stretch: Array | float = 1.0) -> Array:
        """Return the log determinant (n, 1) of `colour`, after each score is stretched."""
        scales = np.diagonal(self.factor, axis1=1, axis2=2) * stretch
        return np.log(scales).sum(axis=1, keepdims=True)

    def to_parameters(self, scores: Array) -> tuple[Array, Array]:
        """Return the parameters, and the log determinant of the map at each point."""
        low, high = self.standard_bounds()
        confined = scores.astype(float)
        free = confined[..., 0].copy()
        first = confined[..., 0] = truncated_normal.confine(free, low, high)
        parameters = self.colour(confined)
        parameters[..., 0] = self._inside(parameters[..., 0])
        log_stretch = truncated_normal.log_mass(low, high) + (first**2 - free**2) / 2
        return parameters, self.log_volume() + log_stretch

    def to_scores(self, parameters: Array) -> Array:
        """Invert `to_parameters`."""
        scores = self.whiten(parameters)
        scores[..., 0] = self._first_score(parameters[..., 0])
        return scores

    def to_marginal_scores(self, parameters: Array) -> Array:
        """Standardise each parameter on its own, which keeps its quantiles in order."""
        mean, sd = self._marginals()
        scores = (parameters - mean) / sd
        scores[..., 0] = self._first_score(parameters[..., 0])
        return scores

    def from_marginal_scores(self, scores: Array) -> Array:
        """Invert `to_marginal_scores`."""
        mean, sd = self._marginals()
        parameters = mean + scores * sd
        parameters[..., 0] = self.first_parameter(scores[..., 0])
        return parameters

    def first_parameter(self, scores: Array) -> Array:
        """Return the first parameter at its scores, which have the shape (n, points)."""
        first = truncated_normal.confine(scores.astype(float), *self.standard_bounds())
        return self._inside(self.centre[:, :1] + self.factor[:, 0, :1] * first)

    def take(self, rows: Array | slice) -> "Anchor":
        """Return the anchors of some of the data sets."""
        return Anchor(self.centre[rows], self.factor[rows], self.bounds[rows])

    def _marginals(self) -> tuple[Array, Array]:
        mean, factor = self.moments()
        return mean[:, None], np.sqrt(np.einsum("nde,nde->nd", factor, factor))[:, None]

    def _first_score(self, first: Array) -> Array:
        confined = (first - self.centre[:, :1]) / self.factor[:, 0, :1]
        return truncated_normal.release(confined, *self.standard_bounds())

    def _inside(self, first: Array) -> Array:
        return np.clip(first, self.bounds[:, :1], self.bounds[:, 1:])
