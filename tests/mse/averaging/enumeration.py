"""Posteriors by brute force, sharing no code with the package.

Every model is fitted on its own, and its marginal likelihood found by importance sampling.
"""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import minimize
from scipy.special import gammaln, logsumexp


class Enumerated(NamedTuple):
    """Inclusion probabilities by name, and weighted draws with the model that each came from."""

    inclusion: dict
    hidden: np.ndarray
    total: np.ndarray
    weights: np.ndarray
    terms: np.ndarray

    def share_below(self, name, value):
        """The posterior probabilities of less than the value, and of at most the value."""
        weights, values = self.weights, getattr(self, name)
        return weights[values < value].sum(), weights[values <= value].sum()


def cross(levels, counts):
    """All cells (as rows of levels) with their bounds. `counts` maps a cell to a count or pair."""
    cells = np.array(list(product(*map(range, levels))))
    bounds = [np.broadcast_to(counts.get(tuple(cell), 0), 2) for cell in cells]
    return cells, *np.array(bounds, dtype=float).T


def counts_of(table, stratum=()):
    rows = zip(table.patterns.tolist(), table.lower, table.upper, strict=True)
    return {(*pattern, *stratum): (low, high) for pattern, low, high in rows}


def enumerate_ssvs(names, levels, n_lists, counts, *, prior=0.5, spike=0.001, size=4000, seed=0):
    """Equation 3 of Farcomeni's paper, with R's contr.sum columns and the full matrix."""
    cells, lower, upper = cross(levels, counts)
    coded = [np.vstack([np.eye(k - 1), -np.ones(k - 1)])[cells[:, f]] for f, k in enumerate(levels)]
    pairs = [p for p in combinations(range(len(levels)), 2) if n_lists > 2 or p != (0, 1)]
    crossed = [
        np.einsum("ci,cj->cij", coded[a], coded[b]).reshape(len(cells), -1) for a, b in pairs
    ]
    x = np.hstack(coded + crossed)
    root = np.linalg.cholesky(len(cells) * np.linalg.inv(x.T @ x))
    widths = [block.shape[1] for block in coded + crossed]

    def design(included):
        scale = np.repeat([1.0] * len(coded) + [1.0 if on else spike for on in included], widths)
        return np.column_stack([np.ones(len(cells)), (x * scale) @ root])

    unseen = ~cells[:, :n_lists].any(axis=1)
    terms = [f"{names[a]}:{names[b]}" for a, b in pairs]
    return _enumerate(terms, design, unseen, lower, upper, prior, (-np.inf, np.inf), size, seed)


def enumerate_average(table, *, prior=0.5, sd=4.0, bounds=(-2, 20), size=4000, seed=0):
    cells, lower, upper = cross([2] * len(table.lists), counts_of(table))
    pairs = list(combinations(range(len(table.lists)), 2))

    def design(included):
        kept = [pair for pair, on in zip(pairs, included, strict=True) if on]
        products = [sd * cells[:, a] * cells[:, b] for a, b in kept]
        return np.column_stack([np.ones(len(cells)), 4.0 * cells, *products])

    terms = [f"{table.lists[a]}:{table.lists[b]}" for a, b in pairs]
    return _enumerate(terms, design, ~cells.any(axis=1), lower, upper, prior, bounds, size, seed)


def _enumerate(terms, design, unseen, lower, upper, prior, bounds, size, seed):
    """`design` has a flat prior on its first coefficient, and standard normals on the others."""
    rng, parts = np.random.default_rng(seed), []
    for included in product([False, True], repeat=len(terms)):
        x = design(included)
        cells = _Cells(x[~unseen], lower[~unseen], upper[~unseen])
        theta, log_weight = _weighted(cells, bounds, size, rng)
        log_weight += np.log(np.where(included, prior, 1 - prior)).sum()
        hidden = rng.poisson(np.exp(np.minimum(theta @ x[unseen].T, 35))).sum(axis=1)
        total = hidden + cells.draw_seen(theta, rng)
        parts.append((hidden, total, log_weight, np.tile(included, (size, 1))))
    hidden, total, log_weight, included = map(np.concatenate, zip(*parts, strict=True))
    weights = np.exp(log_weight - logsumexp(log_weight))
    inclusion = dict(zip(terms, weights @ included, strict=True))
    return Enumerated(inclusion, hidden, total, weights, included)


class _Cells:
    """An interval's probability is the plain sum over its counts."""

    def __init__(self, x, lower, upper):
        self.x, self.lower, self.exact = x, lower, lower == upper
        self.ranges = {c: np.arange(lower[c], upper[c] + 1) for c in np.flatnonzero(~self.exact)}

    def masses(self, cell, log_rate):
        counts = self.ranges[cell]
        return counts * log_rate[:, None] - gammaln(counts + 1)

    def log_posterior(self, theta):
        eta = np.minimum(theta @ self.x.T, 50)
        total = eta @ (self.lower * self.exact) - np.exp(eta).sum(axis=1)
        for cell in self.ranges:
            total += np.logaddexp.reduce(self.masses(cell, eta[:, cell]), axis=1)
        return total + (-(theta[:, 1:] ** 2 + np.log(2 * np.pi)) / 2).sum(axis=1)

    def draw_seen(self, theta, rng):
        seen = np.full(len(theta), self.lower[self.exact].sum())
        for cell, counts in self.ranges.items():
            masses = self.masses(cell, theta @ self.x[cell])
            seen += counts[np.argmax(masses + rng.gumbel(size=masses.shape), axis=1)]
        return seen


def _weighted(cells, bounds, size, rng):
    """Fit a Student proposal: first at the mode, then twice to its own weighted draws."""
    x, middle = cells.x, cells.lower + 0.5
    precision = (x.T * middle) @ x + np.diag(np.arange(x.shape[1]) > 0)
    mean = np.linalg.solve(precision, x.T @ (middle * np.log(middle)))
    root = np.linalg.cholesky(np.linalg.inv(precision))

    def depth(z):
        steps = np.vstack([np.zeros(len(z)), 1e-5 * np.eye(len(z))])
        values = -cells.log_posterior(mean + (z + steps) @ root.T)
        return values[0], (values[1:] - values[0]) / 1e-5

    found = minimize(depth, np.zeros(len(mean)), jac=True, options={"gtol": 0.05})
    mean, covariance = mean + root @ found.x, root @ found.hess_inv @ root.T
    for _ in range(3):
        proposal = stats.multivariate_t(mean, covariance, df=8)
        theta = proposal.rvs(size, random_state=rng)
        log_weight = cells.log_posterior(theta) - proposal.logpdf(theta) - np.log(size)
        log_weight[(theta[:, 0] < bounds[0]) | (theta[:, 0] > bounds[1])] = -np.inf
        weights = np.exp(log_weight - logsumexp(log_weight))
        trust = 1 / (1 + 3 * len(mean) * (weights @ weights))
        mean = trust * weights @ theta + (1 - trust) * mean
        spread = ((theta - mean).T * weights) @ (theta - mean)
        covariance = trust * spread + (1 - trust) * covariance
    return theta, log_weight
