"""The model from which missing covariates are imputed.

Among the people with the pattern of lists x and the same values of the covariates that have no
gaps, the chance of the complete stratum c is proportional to

    exp( sum_j a[j, c_j] + sum_j sum_(k in x) b[j, c_j, k] + d(c) + sum_j u[j, c_j, x] + v[c, x] ),

where j runs over the covariates with gaps, and d holds the terms between covariates. Without u and
v, a list may favour any group, and lists are related alike in all groups. The terms u and v free
every pattern from that, as far as the data demand: their prior sd is itself unknown. A pattern in
which a covariate is never recorded thus follows the other patterns, and no more closely than they
follow each other.

A person with gaps contributes the sum of the chances of the strata that they could be in, which is
right if values are missing at random. That likelihood is a Poisson one with a
composite link. It is maximised by Fisher scoring in sparse matrices, and
coefficients are drawn from the Gaussian at its peak.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.files.columns import grouped
from darkfigure.mse.poisson import Intervals

__all__ = ["GapModel", "GappyCounts"]

_LEVEL_SD, _EFFECT_SD, _SIZE_SD = 3.0, 1.0, 10.0
_DEPARTURE_SDS = (0.02, 0.1, 0.3, 0.9)
_MOST_CELLS = 300_000
_MOST_STEPS, _MOST_HALVINGS, _LONGEST_STEP = 1000, 30, 3.0
_TOLERANCE = 0.01


class GappyCounts(NamedTuple):
    """Counts of people by pattern and covariates, and the complete strata that they may be in.

    Attributes
    ----------
    patterns
        The distinct patterns, (patterns, lists).
    pattern, levels, lower, upper
        For each count: its row of `patterns`, its codes of the covariates with -1 for a gap,
        and its bounds.
    strata
        The codes of each complete stratum, (strata, covariates).
    possible
        Whether each pattern can occur in each stratum, (patterns, strata).
    """

    patterns: Array
    pattern: Array
    levels: Array
    lower: Array
    upper: Array
    strata: Array
    possible: Array


class _Peak(NamedTuple):
    """The posterior's peak at one sd of the departures, and what draws around it need."""

    centre: Array
    precision: Array
    factor: Any
    log_evidence: float


class GapModel:
    """The posterior of the chance that each pattern's people are in each complete stratum."""

    def __init__(self, counts: GappyCounts) -> None:
        self._counts = counts
        self._has_gaps: Array = np.asarray((counts.levels < 0).any(axis=0))
        self._pattern, self._stratum = self._cells()
        self._design, self._sd = self._terms()
        self._sums, self._groups, self._observed = self._observations()
        # Each group's size is a free coefficient, which starts where it fits.
        people = self._groups.T @ np.maximum(self._observed.lower, 0.1)
        self._offset = self._groups @ np.log(people / (self._groups.T @ self._sums.sum(axis=1)))

        self._peaks: list[_Peak] = []
        start = np.zeros(len(self._sd) + self._groups.shape[1])
        for departure_sd in _DEPARTURE_SDS:
            self._peaks.append(self._peak(departure_sd, start))
            start = self._peaks[-1].centre
        evidence = np.array([peak.log_evidence for peak in self._peaks])
        weights = np.exp(evidence - evidence.max())
        self._weights = weights / weights.sum()

    @property
    def departure_sd(self) -> float:
        """The posterior mean of the sd of u and v."""
        return float(self._weights @ _DEPARTURE_SDS)

    def draw(self, rng: np.random.Generator) -> Array:
        """Return the log chances (patterns, strata), up to a constant for each set of people."""
        peak = self._peaks[rng.choice(len(self._peaks), p=self._weights)]
        n_terms = len(peak.centre)
        # With noise of this covariance on its right, the scoring step has the posterior's.
        noise = rng.standard_normal(peak.factor.shape[0])
        noise[:n_terms] *= np.sqrt(peak.precision)
        coefficients = peak.centre + peak.factor.solve(noise)[:n_terms]
        log_chances = np.full(self._counts.possible.shape, -np.inf)
        log_chances[self._pattern, self._stratum] = self._design @ coefficients[: len(self._sd)]
        return log_chances

    def _cells(self) -> tuple[Array, Array]:
        """Return the pattern and the stratum of every cell that somebody seen could be in."""
        counts = self._counts
        both = np.concatenate([counts.levels, counts.strata])[:, ~self._has_gaps]
        setting = _numbered(np.zeros(len(both), int), *both.T)
        occurs = np.zeros((len(counts.patterns), setting.max() + 1), bool)
        occurs[counts.pattern, setting[: len(counts.levels)]] = True
        pattern, stratum = np.nonzero(occurs[:, setting[len(counts.levels) :]] & counts.possible)
        if len(pattern) > _MOST_CELLS:
            raise NotEstimableError(
                f"To impute, {len(pattern):,} combinations of lists and strata would be modelled, "
                f"and the limit is {_MOST_CELLS:,}. Use fewer strata, or --missing stratum."
            )
        return pattern, stratum

    def _terms(self) -> tuple[Any, Array]:
        """Return the design (cells, terms) and each term's prior sd, NaN for a departure."""
        levels, gaps = self._counts.strata[self._stratum].T, np.flatnonzero(self._has_gaps)
        on_lists = self._counts.patterns[self._pattern].T.astype(bool)
        terms = [(_indicators(levels[j]), _LEVEL_SD) for j in gaps]
        terms += [(_indicators(levels[j], on), _EFFECT_SD) for j in gaps for on in on_lists]
        terms.append((_indicators(np.arange(len(self._pattern))), np.nan))
        if len(levels) > 1:
            terms.append((_indicators(self._stratum), _EFFECT_SD))
            terms += [(_indicators(_numbered(levels[j], self._pattern)), np.nan) for j in gaps]
        for pair in combinations(range(len(levels)), 2) if len(levels) > 2 else ():
            if self._has_gaps[list(pair)].any():
                terms.append((_indicators(_numbered(*levels[list(pair)])), _EFFECT_SD))
        sd = np.concatenate([np.full(block.shape[1], each) for block, each in terms])
        return sparse.hstack([block for block, _ in terms], format="csr"), sd

    def _observations(self) -> tuple[Any, Any, Intervals]:
        """Return which cells each observation sums, which group it is in, and its bounds.

        A group is the people with one pattern, one set of gaps, and the same values of the
        covariates without gaps. Its observations include the zeros that no count spells out.
        """
        sums, groups, lower, upper = zip(*self._by_gaps(), strict=True)
        observed = Intervals(np.concatenate(lower), np.concatenate(upper))
        return sparse.vstack(sums, format="csr"), sparse.block_diag(groups, format="csr"), observed

    def _by_gaps(self) -> Iterator[tuple[Any, Any, Array, Array]]:
        counts, n_cells = self._counts, len(self._pattern)
        kinds, kind = np.unique(counts.levels < 0, axis=0, return_inverse=True)
        for number, is_gap in enumerate(kinds):
            if is_gap[self._has_gaps].all():
                continue  # These people say nothing about the chances.
            rows = kind.ravel() == number
            pattern = np.concatenate([self._pattern, counts.pattern[rows]])
            levels = np.concatenate([counts.strata[self._stratum], counts.levels[rows]]).T
            group = _numbered(pattern, *levels[~self._has_gaps])
            observation = _numbered(group, *levels[~is_gap])
            cells = np.flatnonzero(np.isin(group[:n_cells], group[n_cells:]))
            kept, first, place = np.unique(observation[cells], True, True)
            own = np.searchsorted(kept, observation[n_cells:])
            yield (
                sparse.csr_array((np.ones(len(cells)), (place, cells)), (len(kept), n_cells)),
                _indicators(group[cells[first]]),
                np.bincount(own, counts.lower[rows], len(kept)),
                np.bincount(own, counts.upper[rows], len(kept)),
            )

    def _peak(self, departure_sd: float, start: Array) -> _Peak:
        sd = np.nan_to_num(self._sd, nan=departure_sd)
        precision = np.append(sd, np.full(self._groups.shape[1], _SIZE_SD)) ** -2.0
        centre, value, gain = start, self._log_posterior(start, precision), np.inf
        for _ in range(_MOST_STEPS):
            gradient, factor = self._scoring(centre, precision)
            step = factor.solve(np.append(gradient, np.zeros(self._sums.shape[0])))[: len(centre)]
            # Where the model misfits, scoring zigzags long after its gains have ceased to matter.
            if min(gain, gradient @ step) < _TOLERANCE:
                volume = np.log(precision).sum() - np.log(np.abs(factor.U.diagonal())).sum()
                return _Peak(centre, precision, factor, value + volume / 2)
            step *= _LONGEST_STEP / np.abs(step).max(initial=_LONGEST_STEP)
            gain = 0.0
            for _ in range(_MOST_HALVINGS):
                if (higher := self._log_posterior(centre + step, precision)) > value:
                    centre, value, gain = centre + step, higher, higher - value
                    break
                step /= 2
        raise NotEstimableError(
            "The model that imputes the missing covariates did not converge. Use fewer covariates "
            "or broader groups, or --missing stratum."
        )

    def _log_rates(self, coefficients: Array) -> tuple[Array, Array]:
        """Return each cell's weight, and each observation's log rate as a column."""
        own, sizes = np.split(coefficients, [len(self._sd)])
        weights = np.exp(self._design @ own)
        log_rates = np.log(self._sums @ weights) + self._groups @ sizes + self._offset
        return weights, log_rates[:, None]

    def _log_posterior(self, coefficients: Array, precision: Array) -> float:
        log_likelihood = self._observed.log_probability(self._log_rates(coefficients)[1]).sum()
        return float(log_likelihood - precision @ coefficients**2 / 2)

    def _scoring(self, coefficients: Array, precision: Array) -> tuple[Array, Any]:
        """Return the gradient, and the factors of a system that solves for the information.

        The information is ``diag(precision) + R' R``. Forming it would fill whole blocks wherever
        one observation sums many cells, so ``[[diag(precision), R'], [R, -I]]`` is factored.
        """
        weights, log_rates = self._log_rates(coefficients)
        mean, variance = self._observed.moments(
            log_rates, self._observed.log_probability(log_rates)
        )
        rates = np.exp(log_rates)
        shares = _diagonal(1 / (self._sums @ weights)) @ self._sums @ _diagonal(weights)
        slopes = sparse.hstack([shares @ self._design, self._groups], format="csr")
        root = _diagonal(np.sqrt(np.maximum(rates - variance, 0)).ravel()) @ slopes
        system = sparse.bmat(
            [[_diagonal(precision), root.T], [root, _diagonal(-np.ones(len(rates)))]], format="csc"
        )
        factor = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        return slopes.T @ (mean - rates).ravel() - precision * coefficients, factor


def _numbered(*columns: Array) -> Array:
    return grouped(columns)[1]


def _indicators(keys: Array, among: Array | None = None) -> Any:
    """Return a column for each distinct key, with 1 in its rows, or in those `among` them."""
    rows = np.arange(len(keys)) if among is None else np.flatnonzero(among)
    distinct, column = np.unique(keys[rows], return_inverse=True)
    return sparse.csr_array((np.ones(len(rows)), (rows, column)), (len(keys), len(distinct)))


def _diagonal(values: Array) -> Any:
    return sparse.dia_array((values[None], [0]), (len(values), len(values)))
