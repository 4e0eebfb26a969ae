"""A Poisson log-linear model whose optional terms have spike-and-slab priors.

Cell c is Poisson with the log rate ``design[c] @ theta``, and is known to lie in an interval.
Given the indicators, coefficient j is normal around 0, with the sd ``slab_sd[j]`` if its term is
in the model and ``spike_sd`` if it is out. The indicators are independent.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaincc, gammaln, logit, logsumexp

from darkfigure.arrays import Array
from darkfigure.mse.poisson import NARROW_WIDTH, Intervals, rate_of

__all__ = ["Model"]


# In Poisson standard deviations from a bound: dense near it, and reaching far beyond.
_NODES = np.sinh(np.linspace(-4, 4, 65))
_STRETCH = 128.0
_MIN_LOG_RATE = -600.0
# Within these limits the plain difference of two distribution functions keeps six digits.
_MAX_PLAIN_COUNT = 10_000
_MIN_PLAIN_PROBABILITY = 1e-8
# With more people, the sufficient statistics and the rates are too large to subtract.
_MAX_PLAIN_PEOPLE = 1e7
_VALUES_IN_CACHE = 2**16
# A gradient only steers, so single precision will do while its error is far below an sd.
_MAX_PEOPLE_IN_SINGLE = 1e6
# Rates beyond these would overflow in single precision, or turn subnormal, which is slow.
_SINGLE_LOG_RATES = (np.float32(-60), np.float32(60))


class Ranges:
    """Cells (cells,) whose bounds differ. Methods take log rates (cells, n)."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.intervals = Intervals(lower, upper)
        self._lower, self._upper = lower[:, None], upper[:, None]
        ends = np.maximum(np.column_stack([lower, np.where(upper < np.inf, upper, lower)]), 1)
        self._is_plain = (upper - lower).max() > NARROW_WIDTH and ends.max() <= _MAX_PLAIN_COUNT
        self._shapes = ends[:, :1], ends[:, 1:] + 1

        nodes = np.log(ends)[..., None] + _NODES / np.sqrt(ends)[..., None]
        nodes = np.sort(nodes.reshape(len(lower), -1), axis=1)
        self._first, self._last = nodes[:, :1], nodes[:, -1:]
        mean, _ = self.intervals.moments(nodes)
        self._excess = (mean - np.clip(rate_of(nodes), self._lower, self._upper)).ravel()
        # Each cell has its own stretch of one axis, so that one interpolation serves all.
        self._offsets = _STRETCH * np.arange(len(lower))[:, None]
        self._nodes = (nodes + self._offsets).ravel()

    def ceiling(self, log_rates: Array) -> Array:
        """Return Chernoff's upper bound (n,) on `log_likelihood`."""
        rates = rate_of(np.maximum(log_rates, _MIN_LOG_RATE))
        nearest = np.clip(rates, self._lower, self._upper)
        return (nearest * np.log(rates / nearest) + (nearest - rates)).sum(axis=0)

    def log_likelihood(self, log_rates: Array) -> Array:
        """Return the log probability (n,) that every count lies in its interval."""
        if not self._is_plain:
            return self.intervals.log_probability(log_rates).sum(axis=0)
        below, within = (gammaincc(shape, rate_of(log_rates)) for shape in self._shapes)
        chances = np.where(self._upper < np.inf, within, 1) - below * (self._lower > 0)
        total = np.log(np.maximum(chances, _MIN_PLAIN_PROBABILITY)).sum(axis=0)
        if (far := chances.min(axis=0) <= _MIN_PLAIN_PROBABILITY).any():
            total[far] = self.intervals.log_probability(log_rates[:, far]).sum(axis=0)
        return total

    def slopes(self, log_rates: Array, rates: Array) -> Array:
        """Return nearly ``E(Y | lower <= Y <= upper) - rate``, the slope of each log probability.

        That mean is the rate clipped to the interval, plus a small excess that is interpolated.
        Its error is harmless, since every trajectory is tested on the exact density.
        """
        places = np.clip(log_rates, self._first, self._last) + self._offsets
        excess = np.interp(places, self._nodes, self._excess)
        return np.clip(rates, self._lower, self._upper) - rates + excess


class Counts:
    """Exact cells, with their rows (cells, d) of the design. Methods take coefficients (n, d).

    They enter through their sufficient statistics and the sum of their rates.
    """

    def __init__(self, design: Array, counts: Array) -> None:
        self._design, self._counts = design, counts
        self._statistics, self._constant = counts @ design, gammaln(counts + 1).sum()
        self._ones = np.ones(len(counts))
        self._careful = Intervals(counts, counts) if counts.sum() > _MAX_PLAIN_PEOPLE else None
        self._single = design.astype(np.float32) if counts.sum() < _MAX_PEOPLE_IN_SINGLE else None

    def log_likelihood(self, coefficients: Array) -> Array:
        if len(coefficients) > (step := max(_VALUES_IN_CACHE // (len(self._counts) + 1), 64)):
            parts = (coefficients[at : at + step] for at in range(0, len(coefficients), step))
            return np.concatenate([self.log_likelihood(part) for part in parts])
        log_rates = np.dot(self._design, coefficients.T)
        if self._careful:
            return self._careful.log_probability(log_rates).sum(axis=0)
        with np.errstate(over="ignore"):
            expected = np.dot(self._ones, np.exp(log_rates, out=log_rates))
        return np.dot(coefficients, self._statistics) - self._constant - expected

    def gradient(self, coefficients: Array) -> Array:
        if self._single is None:
            return (self._counts - rate_of(coefficients @ self._design.T)) @ self._design
        rates = np.dot(coefficients.astype(np.float32), self._single.T)
        np.exp(rates.clip(*_SINGLE_LOG_RATES, out=rates), out=rates)
        return self._statistics - np.dot(rates, self._single)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """The data and the prior. Methods take coefficients (n, d) and indicators (n, terms).

    Attributes
    ----------
    design, hidden_design : (cells, d), (strata, d)
        The rows of the cells that can be seen, and of those that cannot.
    lower, upper : (cells,)
        The bounds of each count.
    slab_sd : (d,)
        The same within a term. It is infinite for the intercept, which comes first.
    terms
        The columns of each optional term. All other columns are always in the model.
    spike_sd, inclusion_prior
        The sd of a coefficient that is out, and the prior probability that a term is in.
    bounds
        The ends of the intercept's flat prior.
    unit : (interval cells,)
        How many people count as one in the derivatives, which only steer: see `softened`.
    """

    design: Array
    hidden_design: Array
    lower: Array
    upper: Array
    slab_sd: Array
    terms: tuple[slice, ...]
    spike_sd: float
    inclusion_prior: float
    bounds: tuple[float, float] = (-np.inf, np.inf)
    unit: Array | None = None

    @cached_property
    def log_odds(self) -> float:
        return float(logit(self.inclusion_prior))

    @cached_property
    def term_of(self) -> Array:
        """The term (d,) of each column, or -1 for one that is always in."""
        owner = np.full(len(self.slab_sd), -1)
        for term, columns in enumerate(self.terms):
            owner[columns] = term
        return owner

    def holds(self, included: Array) -> Array:
        """Return whether each coefficient (n, d) is in the model."""
        return np.column_stack([included, np.ones(len(included), dtype=bool)])[:, self.term_of]

    def prior_sd(self, included: Array) -> Array:
        """Return the prior sd (n, d) of every coefficient."""
        return np.where(self.holds(included), self.slab_sd, self.spike_sd)

    def fixed_at(self, included: Array) -> "Model":
        """Return the single model with these indicators (terms,)."""
        return replace(self, slab_sd=self.prior_sd(included[None])[0], terms=())

    def softened(self, coefficients: Array, sharpness: float) -> "Model":
        """Return the same model, with derivatives that suit the spread of these draws.

        The ends of a wide range of millions are walls too sharp for any leap or parabola. Counted
        in larger units, they blur to the spread of the cell's log rate over `sharpness`.
        The likelihood, on which every move is tested, stays as it is.
        """
        log_rates = self._range_design @ coefficients.T
        unit = rate_of(log_rates.mean(axis=1)) * log_rates.var(axis=1) / sharpness**2
        return replace(self, unit=np.maximum(unit, 1))

    def log_likelihood(self, coefficients: Array, floor: Array | float = -np.inf) -> Array:
        """Return the log likelihood (n,), or minus infinity outside the intercept's bounds.

        Minus infinity may also stand for a value that is certainly below `floor` (n,). Chernoff's
        bound shows that for most bad proposals, at a fraction of the cost of the intervals.
        """
        total, intercept = self._counts.log_likelihood(coefficients), coefficients[:, 0]
        possible = (intercept >= self.bounds[0]) & (intercept <= self.bounds[1])
        if self._inexact.size:
            log_rates = self._range_design @ coefficients.T
            possible &= total + self._ranges.ceiling(log_rates) >= floor
            if possible.any():
                total[possible] += self._ranges.log_likelihood(log_rates[:, possible])
        return np.where(possible, total, -np.inf)

    def derivatives(self, log_rates: Array) -> tuple[Array, Array]:
        """Return each cell's slope and minus its curvature, at log rates (cells, n)."""
        precision = rate_of(log_rates)
        slope = self.lower[:, None] - precision
        if (rows := self._inexact).size:
            unit, ranges = self._steering
            coarse, cells = log_rates[rows] - np.log(unit), ranges.intervals
            mean, variance = cells.moments(coarse)
            slope[rows], precision[rows] = mean - rate_of(coarse), rate_of(coarse) - variance
        return slope, precision

    def gradient(self, coefficients: Array) -> Array:
        """Return the gradient (n, d) of the log likelihood, approximate in the interval cells."""
        gradient = self._counts.gradient(coefficients)
        if self._inexact.size:
            unit, ranges = self._steering
            coarse = self._range_design @ coefficients.T - np.log(unit)
            gradient += ranges.slopes(coarse, rate_of(coarse)).T @ self._range_design
        return gradient

    def log_hidden(self, coefficients: Array) -> Array:
        """Return the log of the expected hidden count (n,), over all strata."""
        return logsumexp(coefficients @ self.hidden_design.T, axis=1)

    @cached_property
    def _counts(self) -> Counts:
        exact = self.lower == self.upper
        return Counts(self.design[exact], self.lower[exact])

    @cached_property
    def _range_design(self) -> Array:
        return self.design[self._inexact]

    @cached_property
    def _inexact(self) -> Array:
        return np.flatnonzero(self.lower < self.upper)

    @cached_property
    def _ranges(self) -> Ranges:
        return Ranges(self.lower[self._inexact], self.upper[self._inexact])

    @cached_property
    def _steering(self) -> tuple[Array, Ranges]:
        lower, upper = self.lower[self._inexact], self.upper[self._inexact]
        unit = np.ones_like(lower) if self.unit is None else self.unit
        return unit[:, None], Ranges(np.floor(lower / unit), np.ceil(upper / unit))
