"""Markov chains over models and coefficients, all moved as one array.

A Gibbs step on an indicator alone almost never moves, because a coefficient drawn from the slab
is impossible under the spike. Here the indicators are proposed with the coefficients integrated
out of a Gaussian surrogate, and the coefficients are carried along to the new model. Each move
ends in a Metropolis-Hastings test on the exact posterior, and so leaves it unchanged.
"""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.mcmc import leapfrog
from darkfigure.mse.averaging.model import Model
from darkfigure.mse.averaging.surrogate import Catalogue, Surrogate

__all__ = ["Population"]

# Under a pair that never overlaps the posterior has the prior's tail, which no parabola reaches.
_SHARE_FROM_PRIOR = 0.25
_MAX_LEAPS = 60


class Population:
    """The state of n chains: `coefficients` (n, d) and the indicators `included` (n, terms).

    A chain may have counts of its own in the exact cells. They multiply its likelihood by
    ``exp(tilt @ theta)``, where `tilt` (n, d) is their excess times the design.
    """

    def __init__(
        self,
        model: Model,
        surrogate: Surrogate,
        rng: np.random.Generator,
        coefficients: Array,
        included: Array,
        tilt: Array | None = None,
    ) -> None:
        self.model, self.surrogate, self.rng = model, surrogate, rng
        self.coefficients, self.included = coefficients.copy(), included.copy()
        self._tilt = np.zeros_like(coefficients) if tilt is None else tilt
        self._sd = model.prior_sd(included)
        self._fits = surrogate.posteriors(self._sd, self._tilt)
        self.height = model.log_likelihood(coefficients) + self._own(coefficients, self._sd)
        """The log likelihood, less half the squares of the coefficients in prior sds."""

    def flip(self, terms: Array) -> Array:
        """Try to switch each of these terms in turn, and return the share of chains that did."""
        if not len(terms):
            return np.zeros(0)
        covariance = self._fits.covariance()
        with np.errstate(all="ignore"):
            shares = np.array([self._flip(term, covariance) for term in terms])
        if shares.any():
            self._fits = self.surrogate.posteriors(self._sd, self._tilt)
        return shares

    def jump(self, catalogue: Catalogue) -> float:
        """Try a model from the catalogue, keeping the coefficients' standard scores."""
        included = catalogue.draw(self.rng, len(self.height))
        sd = self.model.prior_sd(included)
        fits = self.surrogate.posteriors(sd, self._tilt)
        proposal = fits.mean + fits.offsets(self._fits.scores(self.coefficients))
        gain = fits.log_volume - self._fits.log_volume
        gain -= np.log(sd[:, 1:] / self._sd[:, 1:]).sum(axis=1)
        gain += self.model.log_odds * (included.sum(axis=1) - self.included.sum(axis=1))
        gain += catalogue.log_chance_of(self.included) - catalogue.log_chance_of(included)
        with np.errstate(all="ignore"):
            moved = self._try(proposal, sd, gain)
        for stored, new in zip(
            (self.included, self._sd, *self._fits), (included, sd, *fits), strict=True
        ):
            stored[moved] = new[moved]
        return float(moved.mean())

    def glide(self, step: float) -> float:
        """Follow a Hamiltonian trajectory within each model, and return the share accepted."""
        leaps = int(min(np.ceil(self.rng.uniform(1.0, 2.2) / step), _MAX_LEAPS))
        # A chain at a steep wall sometimes needs a step far smaller than the others.
        n = len(self.height)
        steps = step * self.rng.uniform(0.6, 1.3, (n, 1))
        steps[self.rng.random(n) < 0.05] /= 8
        momentum = self.rng.standard_normal(self.coefficients.shape)
        energy = (momentum**2).sum(axis=1) / 2
        with np.errstate(all="ignore"):
            position = leapfrog(self.coefficients, momentum, steps, leaps, self._force, self._drift)
            moved = self._try(position, self._sd, energy - (momentum**2).sum(axis=1) / 2)
        return float(moved.mean())

    def _flip(self, term: int, covariance: Array) -> float:
        """Redraw one term under its other prior, moving the rest along their regression on it.

        That regression, and the surrogate's parabola along it, do not depend on the term's own
        prior or value. The move is therefore a shear, and its reverse uses the same one.
        """
        columns, was_in = self.model.terms[term], self.included[:, term]
        others = self._sd**-2
        others[:, columns] = 0
        shear = _regression(covariance, columns)
        bent = (shear.reshape(-1, shear.shape[2]) @ self.surrogate.precision).reshape(shear.shape)
        curvature, shear = _diagonalised(shear, bent + shear * others[:, None])
        value = (shear[:, :, columns] @ self.coefficients[:, columns, None])[..., 0]
        pull = self.surrogate.gradient(self.coefficients) + self._tilt - others * self.coefficients
        slope = (shear @ pull[:, :, None])[..., 0] + curvature * value

        old_sd = self._sd[:, columns.start, None]
        new_sd = np.where(was_in, self.model.spike_sd, self.model.slab_sd[columns.start])[:, None]
        old_variance, variance = 1 / (curvature + old_sd**-2), 1 / (curvature + new_sd**-2)
        noise = self.rng.standard_normal(value.shape)
        from_prior = self.rng.random(new_sd.shape) < _SHARE_FROM_PRIOR
        new = np.where(from_prior, new_sd * noise, slope * variance + np.sqrt(variance) * noise)
        proposal = self.coefficients + ((new - value)[:, None] @ shear)[:, 0]
        # The difference above would round a narrow spike's value away.
        proposal[:, columns] = (new[:, None] @ shear[:, :, columns])[:, 0]

        sd = self._sd.copy()
        sd[:, columns] = new_sd
        gain = np.where(was_in, -1, 1) * self.model.log_odds
        gain += _log_proposal(value / old_sd, slope * old_sd, old_variance / old_sd**2)
        gain -= _log_proposal(new / new_sd, slope * new_sd, variance / new_sd**2)
        moved = np.flatnonzero(self._try(proposal, sd, gain))
        if moved.size:
            self.included[moved, term] ^= True
            self._sd[moved] = sd[moved]
            covariance[moved] = _updated(
                covariance[moved], shear[moved], old_variance[moved], variance[moved], columns
            )
        return moved.size / len(gain)

    def _own(self, coefficients: Array, sd: Array) -> Array:
        """Return the part of the height that each chain's tilt and prior add."""
        return (self._tilt * coefficients - (coefficients / sd) ** 2 / 2).sum(axis=1)

    def _force(self, position: Array) -> Array:
        gradient = self.model.gradient(position) + self._tilt - position / self._sd**2
        return (self._fits.inverse @ gradient[:, :, None])[..., 0]

    def _drift(self, position: Array, momentum: Array, steps: Array) -> Array:
        """Move in a straight line, mirrored in the intercept's bounds in whitened coordinates."""
        position = position + steps * self._fits.offsets(momentum)
        overshoot = position[:, :1] - np.clip(position[:, :1], *self.model.bounds)
        if (hit := np.abs(overshoot) > 0).any():
            normal = self._fits.inverse[:, :, 0]
            scaled = 2 * hit * normal / (normal**2).sum(axis=1, keepdims=True)
            position -= overshoot * self._fits.offsets(scaled)
            momentum -= scaled * (normal * momentum).sum(axis=1, keepdims=True)
            # Refusing a trajectory that would bounce twice in one leap keeps the move reversible.
            position[position[:, 0] != np.clip(position[:, 0], *self.model.bounds)] = np.nan
        return position

    def _try(self, proposal: Array, sd: Array, gain: Array) -> Array:
        """Test proposals whose log acceptance ratio is the rise in height plus `gain`."""
        needed = self.height - gain - self.rng.standard_exponential(len(gain))
        own = self._own(proposal, sd)
        height = own + self.model.log_likelihood(proposal, needed - own)
        moved = (height > needed) & np.isfinite(height)
        self.coefficients[moved], self.height[moved] = proposal[moved], height[moved]
        return moved


def _regression(covariance: Array, columns: slice) -> Array:
    """Return how every coefficient (n, k, d) moves with each of a term's k coefficients."""
    rows = covariance[:, columns]
    if rows.shape[1] == 1:
        return rows / rows[:, :, columns]
    shear = np.linalg.solve(rows[:, :, columns], rows)
    shear[:, :, columns] = np.eye(rows.shape[1])
    return shear


def _diagonalised(shear: Array, bent: Array) -> tuple[Array, Array]:
    """Turn a term's directions, which its prior allows, until their curvatures (n, k) separate."""
    curvature = shear @ bent.transpose(0, 2, 1)
    if shear.shape[1] == 1:
        return np.maximum(curvature[:, 0], 0), shear
    # The directions' signs are arbitrary, and no proposal's distribution depends on them.
    values, vectors = np.linalg.eigh(curvature)
    return np.maximum(values, 0), vectors.transpose(0, 2, 1) @ shear


def _log_proposal(value: Array, slope: Array, variance: Array) -> Array:
    """Return the log density (n,) of a term's proposal, with everything in units of its prior."""
    fitted = ((value - slope * variance) ** 2 / variance + np.log(variance)).sum(axis=1)
    return np.logaddexp(
        np.log1p(-_SHARE_FROM_PRIOR) - fitted / 2,
        np.log(_SHARE_FROM_PRIOR) - (value**2).sum(axis=1) / 2,
    )


def _updated(covariance: Array, shear: Array, old: Array, new: Array, columns: slice) -> Array:
    """Return the covariance after the variances (n, k) along a term's directions have changed."""
    across = shear.transpose(0, 2, 1)
    covariance += across @ ((new - old)[:, :, None] * shear)
    # Written afresh, because a spike's rows are far smaller than the rounding of that sum.
    covariance[:, columns] = rows = across[:, columns] @ (new[:, :, None] * shear)
    covariance[:, :, columns] = rows.transpose(0, 2, 1)
    return covariance
