"""The likeliest models, among which a chain may jump however many terms they differ in."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from darkfigure.arrays import Array
from darkfigure.mse.averaging.model import Model
from darkfigure.mse.averaging.surrogate import Surrogate

__all__ = ["Catalogue", "make_catalogue"]

_MAX_TERMS_ENUMERATED = 10
_VALUES_AT_ONCE = 2**19
# Flattened, the chances also reach a model that the surrogate underrates.
_POWER = 0.8


class Catalogue(NamedTuple):
    """Indicators (models, terms), sorted by their `keys`, and the log chance of proposing each."""

    included: Array
    keys: Array
    log_chance: Array

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Return the indicators of n models."""
        return self.included[rng.choice(len(self.keys), n, p=np.exp(self.log_chance))]

    def log_chance_of(self, included: Array) -> Array:
        """Return the log chance (n,) of drawing each model: minus infinity if it is not listed."""
        keys = _keys(included)
        rows = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[rows] == keys, self.log_chance[rows], -np.inf)


def make_catalogue(model: Model, surrogate: Surrogate, visited: Array) -> Catalogue:
    """Weigh all models if they are few, and otherwise those `visited` (n, terms)."""
    if (n_terms := len(model.terms)) <= _MAX_TERMS_ENUMERATED:
        visited = (np.arange(2**n_terms)[:, None] >> np.arange(n_terms)) & 1 > 0
    keys, rows = np.unique(_keys(visited), return_index=True)
    included = visited[rows]
    parts = np.array_split(included, len(rows) * len(model.slab_sd) ** 2 // _VALUES_AT_ONCE + 1)
    evidence = np.concatenate([surrogate.log_evidence(model.prior_sd(part)) for part in parts])
    weight = evidence + model.log_odds * included.sum(axis=1)
    weight = _POWER * (weight - weight.max())
    return Catalogue(included, keys, weight - logsumexp(weight))


def _keys(included: Array) -> Array:
    packed = np.ascontiguousarray(np.packbits(included, axis=1))
    return packed.view(f"S{packed.shape[1]}")[:, 0]
