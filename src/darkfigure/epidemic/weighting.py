"""Weight a network's draws by the exact likelihood, where that takes milliseconds.

That is so in the smallest outbreaks, which need it most: their posteriors are so wide that a
slight error in a network's tail shows in the mean and the sd. Each function returns the fields of
a result that change, or none.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.homogeneous.posterior import exact_posterior, most_cases
from darkfigure.epidemic.outbreaks import Outbreak
from darkfigure.epidemic.periods import log_escape
from darkfigure.epidemic.recursion import final_size_chances
from darkfigure.inference.importance import Weighted
from darkfigure.neural.confirming import by_weights, confirm
from darkfigure.neural.estimating import log_density
from darkfigure.neural.heads import WITH_DENSITY
from darkfigure.neural.model import Model
from darkfigure.neural.network import Network

__all__ = ["for_final_size", "for_households"]

_MOST_CASES = 20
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
    if most_cases(outbreak) > _MOST_CASES or network.architecture.heads[0] not in WITH_DENSITY:
        return {}
    drawn, posterior = np.log(fields["draws"]["r0"]), exact_posterior(outbreak, variance)
    # Both densities are smooth, so their ratio at a few points gives it at every draw.
    logs = np.linspace(drawn.min(), drawn.max(), _POINTS)
    given = {"r0": np.exp(logs)[None]}, np.array([outbreak.infected])
    proposed = log_density(network, *given, context=outbreak.context(variance, 1), model=model)[0]
    ratios = np.log(np.interp(logs, posterior.logs, posterior.density)) - proposed - logs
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
    """Weight the draws of an outbreak that never left its first household.

    Given that everyone outside escaped, the cases' periods are still gamma but shorter, and the
    household is a homogeneous population with the local and the global rate for each pair.
    """
    if table[:, 1:].sum() > 1 or network.architecture.heads[0] not in WITH_DENSITY:
        return {}
    size, cases = (np.argwhere(table[:, 1:])[0] + 1).tolist()
    people, variance = (
        context["structure"] @ np.arange(1, len(table) + 1),
        context["period_variance"],
    )
    draws = fields["draws"]
    between, within = draws["lambda_global"], draws["lambda_local"]
    outside = between * (1 - size / people)
    drawn = np.log(size * (within + between / people) / (1 + variance * outside))
    logs = np.linspace(drawn.min(), drawn.max(), _POINTS)
    chances = final_size_chances(np.exp(logs), size, variance, cases)[:, cases]
    exact = cases * log_escape(outside, variance) + np.interp(drawn, logs, np.log(chances + 1e-300))
    points, known = ({key: np.array([x]) for key, x in each.items()} for each in (draws, context))
    proposed = log_density(network, points, table[None], context=known, model=model)[0]
    return _resampled(fields, exact - between - within - proposed, rng, "abc", True)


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
