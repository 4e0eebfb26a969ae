"""Heads that are a Gaussian or a mixture of them. On a log scale, one Gaussian is a log-normal.

A component whitens scores x as ``(I + N) ((x - mean) / scale)`` with N strictly lower triangular.
That is a Cholesky factor of its precision, so the density needs no solve.

Summaries have the shape (n, summary_size); noise and scores have (n, points, d).
"""

from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.neural.layers import Weights, dense, limited, new_dense

__all__ = ["Mixture", "log_normal_density", "new_mixture"]

_MAX_LOG_SCALE = 12.0


def new_mixture(
    rng: np.random.Generator, summary_size: int, d: int, components: int
) -> dict[str, Any]:
    """Return the first weights: standard normals, set a little apart if there are several."""
    weights = new_dense(rng, "gaussian", summary_size, components * (1 + 2 * d + d * d), gain=0)
    if components > 1:
        weights["gaussian.b"].reshape(components, -1)[:, 1 : 1 + d] = 2 * rng.normal(
            size=(components, d)
        )
    return weights


def log_normal_density(xp: Any, noise: Any) -> Any:
    """Return the log density of a standard normal on the last axis."""
    return -0.5 * xp.sum(noise**2, axis=-1) - 0.5 * noise.shape[-1] * float(np.log(2 * np.pi))


class Mixture(NamedTuple):
    """For each of n data sets, K components."""

    log_shares: Any
    means: Any
    log_scales: Any
    mixing: Any

    @classmethod
    def of(cls, xp: Any, weights: Weights, summary: Any, d: int) -> "Mixture":
        n = len(summary)
        outputs = dense(weights, "gaussian", summary).reshape(n, -1, 1 + 2 * d + d * d) / 4
        logits = limited(xp, outputs[..., 0], 20.0)
        below = outputs[..., 1 + 2 * d :].reshape(n, -1, d, d) * np.tri(d, k=-1, dtype=np.float32)
        return cls(
            logits - xp.log(xp.sum(xp.exp(logits), axis=1, keepdims=True)),
            outputs[..., 1 : 1 + d],
            limited(xp, outputs[..., 1 + d : 1 + 2 * d], _MAX_LOG_SCALE),
            below / max(d**0.5 / 2, 1) + np.eye(d, dtype=np.float32),
        )

    def whiten(self, xp: Any, scores: Any) -> tuple[Any, Any]:
        """Return each component's noise (n, K, points, d), and log determinant (n, K, 1)."""
        scaled = (scores[:, None] - self.means[:, :, None]) * xp.exp(-self.log_scales[:, :, None])
        if xp is np:
            noise = scaled @ np.swapaxes(self.mixing, 2, 3)
        else:
            # Training has a few points for each of many data sets, too few for a matrix product.
            noise = xp.sum(scaled[:, :, :, None] * self.mixing[:, :, None], axis=-1)
        return noise, -xp.sum(self.log_scales, axis=-1, keepdims=True)

    def log_density(self, xp: Any, scores: Any) -> Any:
        """Return the log density (n, points)."""
        noise, log_determinant = self.whiten(xp, scores)
        terms = log_normal_density(xp, noise) + log_determinant + self.log_shares[:, :, None]
        largest = xp.max(terms, axis=1)
        return largest + xp.log(xp.sum(xp.exp(terms - largest[:, None]), axis=1))

    def colour(self, noise: Array, choice: Array | None = None) -> Array:
        """Invert `whiten`. A uniform `choice` (n, points) picks each point's component."""
        unmixing = np.swapaxes(np.linalg.inv(self.mixing), 2, 3)
        factors = unmixing * np.exp(self.log_scales)[:, :, None]
        n, components, d = self.means.shape
        if components == 1:
            return noise @ factors[:, 0] + self.means
        picks = np.repeat(np.arange(n)[:, None] * components, noise.shape[1], axis=1)
        for edge in np.exp(self.log_shares).cumsum(axis=1).T[:-1]:
            picks += choice > edge[:, None]
        picked = factors.reshape(-1, d, d).take(picks, axis=0)
        return np.einsum("npi,npij->npj", noise, picked) + self.means.reshape(-1, d).take(picks, 0)
