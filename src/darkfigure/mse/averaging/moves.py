"""Markov chains over models and coefficients, all moved as one array.

A Gibbs step on an indicator alone almost never moves, because a coefficient drawn from the slab
is impossible under the spike. Here the indicators are proposed with the coefficients integrated
out of a Gaussian surrogate, and the coefficients are carried along to the new model. Each move
ends in a Metropolis-Hastings test on the exact posterior, and so leaves it unchanged.

The arrays are small, so a move costs about as much as it has NumPy calls. Hence each chain flips
a term of its own choosing, and many redraws are proposed and weighed at once.
"""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.averaging.model import Model
from darkfigure.mse.averaging.proposals import Cascade, Catalogue
from darkfigure.mse.averaging.surrogate import Gaussians, Surrogate

__all__ = ["Flips", "Population", "States", "plan_flips"]

# Under a pair that never overlaps the posterior has the prior's tail, which no parabola reaches.
_SHARE_FROM_PRIOR = 0.25
_MAX_LEAPS = 60
# However unlikely a switch seems, it is tried this often beside a likely one.
_LEAST_WEIGHT = 0.08


class States(NamedTuple):
    """Coefficients (..., n, d), indicators (..., n, terms) and heights (..., n) of n chains."""

    coefficients: Array
    included: Array
    height: Array


class Flips(NamedTuple):
    """Terms of one width, with their columns (terms, width), and how many flips they get.

    A chain chooses a term in proportion to `to_add` if it is out, and to `to_drop` if it is in.
    """

    terms: Array
    columns: Array
    to_add: Array
    to_drop: Array
    tries: int


def plan_flips(model: Model, chances: Array) -> list[Flips]:
    """Choose switches as often as they would succeed if terms were in with these `chances`.

    Chances of 1/2 try every term once on average, whatever the state.
    """
    larger = np.maximum(chances, 1 - chances)
    to_add, to_drop = (np.maximum(each / larger, _LEAST_WEIGHT) for each in (chances, 1 - chances))
    tried = (1 - chances) * to_add + chances * to_drop
    starts = np.array([term.start for term in model.terms], dtype=int)
    widths = np.array([term.stop for term in model.terms], dtype=int) - starts
    plans = []
    for width in np.unique(widths):
        terms = np.flatnonzero(widths == width)
        columns, tries = starts[terms, None] + np.arange(width), int(np.ceil(tried[terms].sum()))
        plans.append(Flips(terms, columns, to_add[terms], to_drop[terms], tries))
    return plans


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
        self._chains, self._tilt = np.arange(len(included)), tilt
        self._sd = model.prior_sd(included)
        self.height = model.log_likelihood(coefficients) + self._own(coefficients, self._sd)
        """The log likelihood, less half the squares of the coefficients in prior sds."""
        self._factors: Array | None = None

    def state(self) -> States:
        """Return a copy of where the chains are."""
        return States(self.coefficients.copy(), self.included.copy(), self.height.copy())

    def flip(self, plans: list[Flips]) -> None:
        """Let each chain try to switch terms in turn, as many of each width as is planned."""
        if not plans:
            return
        covariance = self._factor.transpose(0, 2, 1) @ self._factor
        with np.errstate(all="ignore"):
            for flips in plans:
                for _ in range(flips.tries):
                    self._flip(flips, covariance)

    def jump(self, catalogue: Catalogue) -> float:
        """Try a model from the catalogue, keeping the coefficients' standard scores.

        Returns the share accepted.
        """
        present, log_weight = catalogue.find(self.included)
        rows = catalogue.choose(self.rng, len(present))
        old, new = (self._tilted(catalogue.fits.take(each)) for each in (present, rows))
        proposal, sd = (
            new.mean + new.offsets(old.scores(self.coefficients)),
            catalogue.prior_sd[rows],
        )
        with np.errstate(all="ignore"):
            moved = self._try(proposal, sd, catalogue.log_weights[rows] - log_weight)
        self.included[moved], self._sd[moved] = catalogue.included[rows[moved]], sd[moved]
        self._factor[moved] = new.inverse[moved]
        return float(moved.mean())

    def redraw(self, source: Catalogue | Cascade, draws: int, spacing: int) -> tuple[float, States]:
        """Try ``draws * spacing`` new states in turn, which are all weighed beforehand.

        Returns the share accepted, and the states (draws, n, ...) after every `spacing` tries.
        """
        n, tries = len(self.height), draws * spacing
        with np.errstate(all="ignore"):
            proposed = source.propose(self.rng, tries * n)
            coefficients, included, sd, log_weight = (
                each.reshape(tries, n, *each.shape[1:]) for each in proposed
            )
            height = self.model.log_likelihood(proposed.coefficients).reshape(tries, n)
            height += self._own(coefficients, sd)
            present = self.height + source.log_weight(self.coefficients, self.included)
            accepted = _accepted_in_turn(self.rng, present, height + log_weight)
        held = np.maximum.accumulate(accepted * np.arange(1, tries + 1)[:, None])
        path = States(
            *(
                np.concatenate([old[None], new])[held[spacing - 1 :: spacing], self._chains]
                for old, new in zip(self.state(), (coefficients, included, height), strict=True)
            )
        )
        self.coefficients, self.included, self.height = (each[-1].copy() for each in path)
        self._sd = self.model.prior_sd(self.included)
        if self.model.terms:
            self._factors = None
        return float(accepted.mean()), path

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
            position, kick = self.coefficients, steps / 2 * self._force(self.coefficients)
            for _ in range(leaps):
                momentum += kick
                position = self._drift(position, momentum, steps)
                kick = steps / 2 * self._force(position)
                momentum += kick
            moved = self._try(position, self._sd, energy - (momentum**2).sum(axis=1) / 2)
        return np.count_nonzero(moved) / n

    @property
    def _factor(self) -> Array:
        """Each chain's covariance under the surrogate is ``factor.T @ factor``."""
        if self._factors is None:
            self._factors = self.surrogate.posteriors(self._sd).inverse
        return self._factors

    def _choose(self, flips: Flips) -> tuple[Array, Array]:
        """Return each chain's place among the terms, and the log ratio of choosing it back."""
        weights = np.where(self.included[:, flips.terms], flips.to_drop, flips.to_add)
        running = weights.cumsum(axis=1)
        total = running[:, -1]
        place = (running >= (self.rng.random(len(total)) * total)[:, None]).argmax(axis=1)
        forth = weights[self._chains, place]
        back = (flips.to_add + flips.to_drop)[place] - forth
        return place, np.log(back * total / (forth * (total - forth + back)))

    def _flip(self, flips: Flips, covariance: Array) -> None:
        """Redraw one term under its other prior, moving the rest along their regression on it.

        That regression, and the surrogate's parabola along it, do not depend on the term's own
        prior or value. The move is therefore a shear, and its reverse uses the same one.
        """
        place, gain = self._choose(flips)
        chains, terms, columns = self._chains[:, None], flips.terms[place], flips.columns[place]
        was_in = self.included[self._chains, terms]
        others = 1 / self._sd**2
        others[chains, columns] = 0
        shear = _regression(covariance[chains, columns], columns)
        bent = (shear.reshape(-1, shear.shape[2]) @ self.surrogate.precision).reshape(shear.shape)
        curvature, turn = _diagonalised(shear, bent + shear * others[:, None])
        value = self.coefficients[chains, columns]
        if turn is not None:
            shear, value = turn @ shear, _times(turn, value)
        pull = self.surrogate.gradient(self.coefficients) - others * self.coefficients
        slope = _times(shear, pull if self._tilt is None else pull + self._tilt) + curvature * value

        # The old and the new lie along a first axis, each in units of its own prior.
        are_in = np.array([was_in, ~was_in])[..., None]
        prior_sd = np.where(are_in, self.model.slab_sd[columns[:, :1]], self.model.spike_sd)
        variance = 1 / (curvature * prior_sd**2 + 1)
        mean, spread = slope * prior_sd * variance, np.sqrt(variance)
        noise = self.rng.standard_normal(value.shape)
        from_prior = self.rng.random(chains.shape) < _SHARE_FROM_PRIOR
        score = np.where(from_prior, noise, mean[1] + spread[1] * noise)
        back, forth = _log_proposal(np.array([value / prior_sd[0], score]), mean, variance)
        gain += back - forth + np.where(was_in, -self.model.log_odds, self.model.log_odds)

        new = score * prior_sd[1]
        proposal = self.coefficients + _combined(new - value, shear)
        # The difference above would round a narrow spike's value away.
        proposal[chains, columns] = new if turn is None else _combined(new, turn)
        sd = self._sd.copy()
        sd[chains, columns] = prior_sd[1]
        (moved,) = self._try(proposal, sd, gain).nonzero()
        if moved.size:
            self.included[moved, terms[moved]] ^= True
            self._sd[moved], self._factors = sd[moved], None
            variances = (variance * prior_sd**2)[:, moved]
            _update(covariance, moved, columns[moved], shear[moved], *variances)

    def _tilted(self, fits: Gaussians) -> Gaussians:
        return (
            fits if self._tilt is None else fits._replace(mean=fits.mean + fits.shift(self._tilt))
        )

    def _own(self, coefficients: Array, sd: Array) -> Array:
        """Return the part of the height that each chain's prior and tilt add."""
        scores = coefficients / sd
        own = np.einsum("...d,...d->...", scores, scores) / -2
        return own if self._tilt is None else own + (self._tilt * coefficients).sum(axis=-1)

    def _force(self, position: Array) -> Array:
        gradient = self.model.gradient(position) - position / self._sd**2
        return _times(self._factor, gradient if self._tilt is None else gradient + self._tilt)

    def _drift(self, position: Array, momentum: Array, steps: Array) -> Array:
        """Move in a straight line, mirrored in the intercept's bounds in whitened coordinates."""
        position = position + steps * _combined(momentum, self._factor)
        (low, high), intercept = self.model.bounds, position[:, :1]
        if np.count_nonzero(hit := (intercept < low) | (intercept > high)):
            overshoot = intercept - np.clip(intercept, low, high)
            normal = self._factor[:, :, 0]
            scaled = 2 * hit * normal / (normal**2).sum(axis=1, keepdims=True)
            position -= overshoot * _combined(scaled, self._factor)
            momentum -= scaled * (normal * momentum).sum(axis=1, keepdims=True)
            # Refusing a trajectory that would bounce twice in one leap keeps the move reversible.
            position[position[:, 0] != np.clip(position[:, 0], low, high)] = np.nan
        return position

    def _try(self, proposal: Array, sd: Array, gain: Array) -> Array:
        """Test proposals whose log acceptance ratio is the rise in height plus `gain`."""
        needed = self.height - gain - self.rng.standard_exponential(len(gain))
        own = self._own(proposal, sd)
        height = own + self.model.log_likelihood(proposal, needed - own)
        moved = (height > needed) & np.isfinite(height)
        np.copyto(self.coefficients, proposal, where=moved[:, None])
        np.copyto(self.height, height, where=moved)
        return moved


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[:, :, None])[..., 0]


def _combined(weights: Array, rows: Array) -> Array:
    return (weights[:, None] @ rows)[:, 0]


def _accepted_in_turn(rng: np.random.Generator, present: Array, offered: Array) -> Array:
    """Apply the Metropolis rule to log weights (tries, n), from those (n,) of the present state."""
    offered = np.where(np.isfinite(offered), offered, -np.inf)
    lenient = offered + rng.standard_exponential(offered.shape)
    present, accepted = present.copy(), np.empty(offered.shape, dtype=bool)
    for weight, raised, moved in zip(offered, lenient, accepted, strict=True):
        np.copyto(present, weight, where=np.greater(raised, present, out=moved))
    return accepted


def _regression(rows: Array, columns: Array) -> Array:
    """Return how every coefficient (n, k, d) moves with each of a term's k coefficients.

    `rows` (n, k, d) are those of its `columns` (n, k) in the covariance.
    """
    chains = np.arange(len(columns))[:, None]
    own = rows[chains, :, columns]
    if columns.shape[1] == 1:
        return rows / own
    shear = np.linalg.solve(own, rows)
    shear[chains, :, columns] = np.eye(columns.shape[1])
    return shear


def _diagonalised(shear: Array, bent: Array) -> tuple[Array, Array | None]:
    """Turn a term's directions, which its prior allows, until their curvatures (n, k) separate.

    Returns those and the rotations (n, k, k), which a single direction does not need.
    """
    curvature = shear @ bent.transpose(0, 2, 1)
    if shear.shape[1] == 1:
        return np.maximum(curvature[:, 0], 0), None
    # The directions' signs are arbitrary, and no proposal's distribution depends on them.
    values, vectors = np.linalg.eigh(curvature)
    return np.maximum(values, 0), vectors.transpose(0, 2, 1)


def _log_proposal(value: Array, mean: Array, variance: Array) -> Array:
    """Return the log density of a term's proposal, with everything in units of its prior."""
    fitted = ((value - mean) ** 2 / variance + np.log(variance)).sum(axis=-1)
    return np.logaddexp(
        np.log1p(-_SHARE_FROM_PRIOR) - fitted / 2,
        np.log(_SHARE_FROM_PRIOR) - (value**2).sum(axis=-1) / 2,
    )


def _update(
    covariance: Array, chains: Array, columns: Array, shear: Array, old: Array, new: Array
) -> None:
    """Change these chains' covariances for new variances (n, k) along a term's directions."""
    covariance[chains] += np.einsum("nki,nkj->nij", shear, (new - old)[:, :, None] * shear)
    # Written afresh, because a spike's rows are far smaller than the rounding of that sum.
    rows = shear[np.arange(len(chains))[:, None], :, columns] @ (new[:, :, None] * shear)
    covariance[chains[:, None], columns] = covariance[chains[:, None], :, columns] = rows
