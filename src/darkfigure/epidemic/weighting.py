"""Weight a network's draws by the exact likelihood, where that takes milliseconds.

That is so in the smallest outbreaks, which need it most: their posteriors are so wide that a
slight error in a network's tail shows in the mean and the sd. Each function returns the fields of
a result that change, or none.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.homogeneous.posterior import exact_posterior
from darkfigure.epidemic.outbreaks import Outbreak
from darkfigure.inference.importance import Weighted
from darkfigure.neural.confirming import by_weights, confirm
from darkfigure.neural.estimating import log_density
from darkfigure.neural.heads import WITH_DENSITY
from darkfigure.neural.model import Model, Values
from darkfigure.neural.network import Network

__all__ = ["for_final_size", "for_households"]

_POINTS = 256


def for_final_size(
    fields: Mapping[str, Any],
    network: Network,
    model: Model,
    outbreak: Outbreak,
    variance: float,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Weight the draws of an outbreak of at most 20 cases."""
    data, context = np.array([outbreak.infected]), outbreak.context(variance, 1)
    if not _can_weigh(network, model, data, context):
        return {}
    drawn, posterior = np.log(fields["draws"]["r0"]), exact_posterior(outbreak, variance)
    # Both densities are smooth, so their ratio at a few points gives it at every draw.
    logs = np.linspace(drawn.min(), drawn.max(), _POINTS)
    ratios = _log_weights(network, model, {"r0": np.exp(logs)[None]}, data, context)
    # Weights cannot show what the draws never reach, but the exact posterior can.
    ends = np.interp(logs[[0, -1]], posterior.logs, posterior.density.cumsum())
    is_covered = ends[1] - ends[0] > (0.99 - 5 / len(drawn)) * posterior.density.sum()
    return _resampled(fields, np.interp(drawn, logs, ratios), rng, "exact", is_covered)


def for_households(
    fields: Mapping[str, Any],
    network: Network,
    model: Model,
    table: Array,
    context: Mapping[str, Any],
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Weight the draws of an outbreak that never left its first household."""
    points, known = (
        {name: np.array([values]) for name, values in each.items()}
        for each in (fields["draws"], context)
    )
    if not _can_weigh(network, model, table[None], known):
        return {}
    log_weights = _log_weights(network, model, points, table[None], known)
    return _resampled(fields, log_weights, rng, "abc", True)


def _can_weigh(network: Network, model: Model, data: Array, context: Values) -> bool:
    has_density = network.architecture.heads[0] in WITH_DENSITY
    return has_density and bool(np.all(model.has_likelihood(data, context)))


def _log_weights(
    network: Network, model: Model, points: Values, data: Array, context: Values
) -> Array:
    proposed = log_density(network, points, data, context=context, model=model)
    return (model.log_posterior(points, data, context) - proposed)[0]


def _resampled(
    fields: Mapping[str, Any],
    log_weights: Array,
    rng: np.random.Generator,
    other: str,
    is_covered: bool,
) -> dict[str, Any]:
    draws, n = fields["draws"], len(log_weights)
    weighted = Weighted.from_log_weights(np.column_stack(list(draws.values())), log_weights)
    comparison = by_weights(weighted, is_covered and weighted.ess >= n / 2)
    remedy = f"Use --method {other}, or train the network for longer."
    checks, warnings = confirm(comparison, remedy, fields["checks"])
    return {
        "computed_by": "neural+importance",
        "draws": dict(zip(draws, weighted.resample(rng, n).T, strict=True)),
        "checks": checks,
        "warnings": tuple(warnings),
    }
