"""Simulations as a training loop takes them: scores, their scaling, and batches."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.neural import heads, matching
from darkfigure.neural.contract import Architecture, Inputs, Simulations

__all__ = ["Batch", "Examples", "in_batches", "passes_over", "scaling_of"]

_DRAWS_A_STEP = 8


class Examples(NamedTuple):
    """Data sets, and for each head the scores (n, draws, d) that it learns."""

    inputs: Inputs
    scores: tuple[Array, ...]

    @classmethod
    def of(cls, simulations: Simulations, architecture: Architecture) -> "Examples":
        inputs, parameters = simulations
        scores = (
            inputs.anchor.to_marginal_scores(parameters)
            if head == "nbe"
            else architecture.flow_anchor(inputs.anchor).to_scores(parameters)
            for head in architecture.heads
        )
        inputs = inputs._replace(features=inputs.features.astype(np.float32, copy=False))
        return cls(inputs, tuple(np.clip(each, -1e30, 1e30).astype(np.float32) for each in scores))


class Batch(NamedTuple):
    """One step's arrays. What the architecture does not use is None."""

    features: Array
    items: Array | None
    counts: Array | None
    scores: tuple[Array, ...]
    noise: Array | None


def passes_over(examples: Examples) -> int:
    """Return how many passes it takes to use every draw of each data set."""
    return max(examples.scores[0].shape[1] // _DRAWS_A_STEP, 1)


def in_batches(
    rng: np.random.Generator, examples: Examples, architecture: Architecture, batch_size: int
) -> Iterator[Batch]:
    """Yield shuffled batches. Each pass over the data sets takes other draws of theirs."""
    (features, _, items, counts), (n, _, d) = examples.inputs, examples.scores[0].shape
    size = min(batch_size, n)
    for index in range(passes_over(examples)):
        draws = slice(index * _DRAWS_A_STEP, (index + 1) * _DRAWS_A_STEP)
        for rows in rng.permutation(n)[: n // size * size].reshape(-1, size):
            noise = None
            if architecture.heads[0] in heads.MATCHED:
                shape = (size, matching.PATHS, d + 1)
                noise = matching.times_of(rng.standard_normal(shape, dtype=np.float32))
            yield Batch(
                features[rows],
                None if items is None else items[rows],
                None if counts is None else counts[rows],
                tuple(scores[rows, draws] for scores in examples.scores),
                noise,
            )


def scaling_of(examples: Examples, architecture: Architecture) -> dict[str, Any]:
    """Return the fixed weights that bring the inputs and the scores to a unit scale."""
    features, _, items, counts = examples.inputs
    scaling = _moments("input", features, architecture)
    if items is not None and counts is not None:
        scaling |= _moments("items", items[:256][counts[:256] > 0], architecture)
    if architecture.general:
        # Quantiles, because one wild anchor would inflate a standard deviation.
        low, median, high = np.quantile(examples.scores[0][:, 0], [0.05, 0.5, 0.95], axis=0)
        sd = np.where(high > low, (high - low) / 3.29, 1)
        scaling |= {"target.mean": median.astype(np.float32), "target.sd": sd.astype(np.float32)}
    return scaling


def _moments(name: str, values: Array, architecture: Architecture) -> dict[str, Array]:
    mean, sd = values.mean(axis=0, dtype=float), values.std(axis=0, dtype=float)
    # A user's features may have any unit, so only one that never varies is given a floor.
    varies = architecture.general & (sd > 1e-6 * np.abs(mean))
    sd = np.where(varies, sd, np.maximum(sd, 0.05))
    return {f"{name}.mean": mean.astype(np.float32), f"{name}.sd": sd.astype(np.float32)}
