"""The hierarchical log-linear model of many strata.

Stratum s has coefficients theta_s of its own: one for each list and one for each pair. A person
there has the pattern x with a probability proportional to ``exp(theta_s . statistics(x))``, and

    theta_s ~ N(mean + trend * size_s, covariance(scales)).

`size_s` is the standardised log of the people seen. Strata are large partly because their lists
reach far, and large places are often recorded differently, so without that trend the sum is biased.

The covariance has a scale for all lists reaching further together, one for each list alone, one for
all pairs together, which is what more variety among people does, and one for single pairs.

The likelihood is that of the patterns, given the number seen. A list that does not cover a stratum
is summed over there. Where a count is a range, the stratum's expected number seen is a parameter
too, with the prior 1 / rate, and the cell is a censored Poisson count.

Arrays have the coefficients or cells first, then the chains, then the strata.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.loglinear.priors import MAIN_EFFECT_SD
from darkfigure.mse.poisson import Intervals, draw_in_intervals
from darkfigure.mse.table import all_patterns

__all__ = ["Block", "Hierarchy", "Likelihood"]

# The sds of the scales' half-normal priors, and of the trend's normal one.
_REACH_SCALE, _DEPENDENCE_SCALE = 1.0, 0.5
_REACH_TREND, _DEPENDENCE_TREND = 0.5, 0.15
# It keeps the covariance invertible, and is far below what any data can tell from zero.
_LEAST_SD = 0.01
_LEAST_SIZE_SD = 0.25
# A range is flat in the middle and steep at its ends, so on average it has at least this share of
# an exact count's information.
_LEAST_INFORMATION = 0.1


class Block(NamedTuple):
    """Neighbouring strata that the same lists cover.

    Attributes
    ----------
    strata
        Their places among all strata.
    merging : (cells, patterns)
        Whether each pattern of all lists, that of none first, shows as each of their cells.
    lower, upper : (cells, strata)
    ranged, intervals
        The cell and the stratum of each count that is a range, and those ranges.
    """

    strata: slice
    merging: Array
    lower: Array
    upper: Array
    ranged: tuple[Array, ...]
    intervals: Intervals

    @classmethod
    def of(cls, strata: slice, covering: int, lower: Array, upper: Array) -> "Block":
        """Take the bounds (strata, cells) of all lists, and the bits of those that cover them."""
        codes = np.arange(lower.shape[1] + 1)
        cells = np.flatnonzero(codes & covering == codes)[1:]
        merging = (codes & covering == cells[:, None]).astype(float)
        lower, upper = lower[:, cells - 1].T, upper[:, cells - 1].T
        ranged = np.nonzero(lower < upper)
        return cls(strata, merging, lower, upper, ranged, Intervals(lower[ranged], upper[ranged]))

    @property
    def guess(self) -> Array:
        """A count within each cell's bounds."""
        return np.where(self.upper < np.inf, (self.lower + self.upper) / 2, self.lower)


class Likelihood:
    """The strata's likelihoods, with each chain's `rates` and its latest draw of the `counts`."""

    def __init__(
        self, n_lists: int, pairs: Sequence[tuple[int, int]], blocks: Sequence[Block], chains: int
    ) -> None:
        flags = np.vstack([np.zeros(n_lists), all_patterns(n_lists)])
        self.statistics = np.column_stack([flags, *(flags[:, a] * flags[:, b] for a, b in pairs)])
        self.blocks = blocks
        self.counts = [np.repeat(block.guess[:, None], chains, axis=1) for block in blocks]
        self.rates = self.seen()

    def seen(self) -> Array:
        """Return the people (chains, strata) on any list."""
        return np.concatenate([counts.sum(axis=0) for counts in self.counts], axis=-1)

    def shares(self, theta: Array) -> list[Array]:
        """Return, for each block, the share of the people seen who are in each cell."""
        weights = self._weights(theta)
        cells = (self._merged(block, weights[..., block.strata]) for block in self.blocks)
        return [each / each.sum(axis=0) for each in cells]

    def log_probability(self, theta: Array) -> Array:
        """Return the log likelihood (chains, strata) at the rates, up to terms free of `theta`."""
        parts = []
        for block, shares in zip(self.blocks, self.shares(theta), strict=True):
            terms = block.lower[:, None] * np.log(shares)
            if block.ranged[0].size:
                log_rates = self._log_rates(block, shares)
                # The cells' rates add up to the stratum's, so no term needs to subtract its own.
                own = block.intervals.log_probability(log_rates) + np.exp(log_rates)
                terms[block.ranged[0], :, block.ranged[1]] = own
            parts.append(terms.sum(axis=0))
        return np.concatenate(parts, axis=-1)

    def draw_ranges(self, theta: Array, rng: np.random.Generator) -> None:
        """Draw the counts that are ranges, and then the rates."""
        for block, counts, shares in zip(self.blocks, self.counts, self.shares(theta), strict=True):
            cell, stratum = block.ranged
            bounds = block.intervals.lower, block.intervals.upper
            counts[cell, :, stratum] = draw_in_intervals(
                rng, *bounds, self._log_rates(block, shares)
            )
            # Where every count may be zero, 1 / rate has no posterior, and Jeffreys' prior is used.
            shape = counts.sum(axis=0) + 0.5 * ~block.lower.any(axis=0)
            self.rates[:, block.strata] = rng.gamma(shape)

    def hidden_odds(self, theta: Array) -> Array:
        """Return the odds (chains, strata) of being on no list that covers the stratum."""
        weights, odds = self._weights(theta), []
        for block in self.blocks:
            own, is_seen = weights[..., block.strata], block.merging.any(axis=0)
            odds.append(own[~is_seen].sum(axis=0) / own[is_seen].sum(axis=0))
        return np.concatenate(odds, axis=-1)

    def gradient(self, theta: Array) -> Array:
        """Return the gradient of the log likelihood, were the `counts` exact."""
        weights, residuals = self._weights(theta), []
        for block, counts in zip(self.blocks, self.counts, strict=True):
            own = weights[..., block.strata]
            cells = self._merged(block, own)
            ratios = counts / cells - counts.sum(axis=0) / cells.sum(axis=0)
            residuals.append(own * np.tensordot(block.merging.T, ratios, 1))
        return np.tensordot(self.statistics.T, np.concatenate(residuals, axis=-1), 1)

    def information(self, theta: Array) -> Array:
        """Return the expected information (d, d, strata) at one point (d, strata) for each."""
        weights, parts = self._weights(theta), []
        for block, counts in zip(self.blocks, self.counts, strict=True):
            own = weights[:, block.strata]
            cells = self._merged(block, own)
            shares = cells / cells.sum(axis=0)
            means = np.array([self._merged(block, own * x[:, None]) for x in self.statistics.T])
            means /= cells
            means -= (means * shares).sum(axis=1, keepdims=True)
            people = shares * counts.sum(axis=0).mean(axis=0)
            rates = people[block.ranged][:, None]
            log_rates = np.log(np.maximum(rates, 1e-300))
            lost = block.intervals.moments(log_rates)[1]
            people[block.ranged] = np.maximum(rates - lost, _LEAST_INFORMATION * rates)[:, 0]
            parts.append(np.einsum("ics,jcs->ijs", means * people, means))
        return np.concatenate(parts, axis=-1)

    def _log_rates(self, block: Block, shares: Array) -> Array:
        """Return the log rates (ranges, chains) of a block's counts that are ranges."""
        cell, stratum = block.ranged
        rates = shares[cell, :, stratum] * self.rates[:, block.strata].T[stratum]
        return np.log(np.maximum(rates, 1e-300))

    def _weights(self, theta: Array) -> Array:
        logs = np.tensordot(self.statistics, theta, 1)
        return np.exp(np.maximum(logs - logs.max(axis=0), -300))

    @staticmethod
    def _merged(block: Block, weights: Array) -> Array:
        is_covered = len(block.merging) == len(weights) - 1
        return weights[1:] if is_covered else np.tensordot(block.merging, weights, 1)


class Hierarchy:
    """How the strata's coefficients are spread, and the priors of that.

    Attributes
    ----------
    design : (2, strata)
        Ones, and each stratum's size.
    shapes : (scales, d, d)
        The covariance that each scale's square multiplies.
    scale_sds : (scales,)
    centre_precision : (2 d,)
        The prior precision of the mean, and then of the trend.
    """

    def __init__(self, n_lists: int, n_pairs: int, interaction_sd: float, sizes: Array) -> None:
        is_list = np.arange(n_lists + n_pairs) < n_lists
        shapes = [np.outer(is_list, is_list), *map(np.diag, np.eye(len(is_list))[:n_lists])]
        shapes += [np.outer(~is_list, ~is_list)] * (n_pairs > 1)
        shapes += [np.diag(~is_list)] * (n_pairs > 0)
        self.shapes = np.array(shapes, float)
        # Lists that are held to be nearly independent are so in every stratum.
        dependence = min(_DEPENDENCE_SCALE, interaction_sd)
        self.scale_sds = np.where(np.arange(len(shapes)) <= n_lists, _REACH_SCALE, dependence)
        mean = np.where(is_list, MAIN_EFFECT_SD, interaction_sd)
        trend = np.where(is_list, _REACH_TREND, min(_DEPENDENCE_TREND, interaction_sd))
        self.centre_precision = np.concatenate([mean, trend]) ** -2.0
        self.resize(sizes)

    def resize(self, sizes: Array) -> None:
        """Set the strata's sizes from their numbers of people."""
        logs = np.log(sizes + 1)
        scaled = (logs - logs.mean()) / max(logs.std(), _LEAST_SIZE_SD)
        self.design = np.array([np.ones_like(scaled), scaled])

    def covariance(self, scales: Array) -> Array:
        """Return the covariances (chains, d, d) for scales (chains, scales)."""
        return np.tensordot(scales**2, self.shapes, 1) + _LEAST_SD**2 * np.eye(self.shapes.shape[1])

    def means(self, centre: Array) -> Array:
        """Return the prior means (d, chains, strata) for the mean and trend (chains, 2 d)."""
        return centre.reshape(len(centre), 2, -1).transpose(2, 0, 1) @ self.design

    def log_prior(self, scales: Array, centre: Array) -> Array:
        """Return the log prior density (chains,), up to a constant."""
        return (
            -(((scales / self.scale_sds) ** 2).sum(axis=1) + centre**2 @ self.centre_precision) / 2
        )
