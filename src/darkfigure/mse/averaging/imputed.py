"""The posterior when external information alone decides some counts.

Nothing flows back from the model to those counts, so the posterior is the average, over tables
drawn from the external information, of each table's own posterior. Redrawing the counts inside
one chain would not give it, because the chain would always lag behind its table. Here every draw
has a table of its own, and a chain that runs until it has settled there.
"""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.progress import Progress, silent
from darkfigure.mse.averaging.model import Model
from darkfigure.mse.averaging.moves import Population
from darkfigure.mse.averaging.sampler import Draws, Kernel, watched

__all__ = ["drift", "settle"]

_ITERATIONS = (4, 40)
_MAX_ROUNDS = 5
_MAX_DRIFT = 4.0
_MAX_SHARE_STUCK = 0.01
_VALUES_AT_ONCE = 2**17


def settle(
    model: Model,
    kernel: Kernel,
    central: Draws,
    tilt: Array,
    rng: np.random.Generator,
    progress: Progress = silent,
) -> Draws:
    """Return one draw for each table, from the draws of the `central` table that `model` holds.

    `tilt` (tables, d) is each table's excess over that one, times the design. A round is longer
    than the central chains' memory, and rounds are added until one no longer shifts the draws.
    """
    n, d = tilt.shape
    rows = rng.permutation(np.arange(n) * len(central.included) // n)
    coefficients, included = central.coefficients[rows], central.included[rows]
    size = max(_VALUES_AT_ONCE // max(d * d, len(model.lower)), 16)
    batches = [slice(start, start + size) for start in range(0, n, size)]
    for batch in batches:
        fits = kernel.surrogate.posteriors(model.prior_sd(included[batch]))
        coefficients[batch] += fits.offsets((fits.inverse @ tilt[batch, :, None])[..., 0])

    memory = central.iterations / max(central.checks["min_ess"], 1)
    length, height = int(np.clip(np.ceil(1.5 * memory), *_ITERATIONS)), np.empty(n)
    states: list[Array] = []
    for round_number in range(_MAX_ROUNDS):
        for batch in batches:
            start = coefficients[batch], included[batch], tilt[batch]
            chains = Population(model, kernel.surrogate, rng, *start)
            for _ in range(length):
                kernel.advance(chains)
            coefficients[batch], included[batch] = chains.coefficients, chains.included
            height[batch] = chains.height
            progress(f"Completed tables, round {round_number + 1}", min(batch.stop, n), n)
        states = [*states[-1:], np.column_stack([watched(model, coefficients), height, included])]
        if round_number:
            if (shift := drift(*states)) <= _MAX_DRIFT:
                break
            length *= 2
    checks = central.checks | {
        "passed": central.checks["passed"] and shift <= _MAX_DRIFT,
        "ess": float(n),
        "min_ess": float(n),
        "inclusion_error": float(included.std(axis=0).max(initial=0) / np.sqrt(n)),
        "drift": shift,
    }
    return Draws(coefficients, included, 1, n, checks)


def drift(before: Array, after: Array) -> float:
    """Return the largest mean change of a column (chains, columns), in standard errors.

    Chains that did not move at all show no change and prove nothing, so they give infinity.
    """
    change = after - before
    if np.mean(change[:, 0] == 0) > _MAX_SHARE_STUCK:
        return np.inf
    return float((np.abs(change.sum(axis=0)) / np.sqrt((change**2).sum(axis=0) + 1e-300)).max())
