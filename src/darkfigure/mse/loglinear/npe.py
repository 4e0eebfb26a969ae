"""``npe``: the flow's own draws. The likelihood only checks them.

Neural posterior estimation (Marsh et al. 2026): a flow q is trained on simulated tables to maximise

    E log q(theta | table),

whose best value is the posterior of `model`. Networks are shipped for 3 to 6 lists. A table or
prior outside a network's range gets a warning, and fails the check.
"""

import numpy as np

from darkfigure.inference.importance import Weighted
from darkfigure.inference.result import Result
from darkfigure.mse.loglinear.networks import NetworkSource, require_network
from darkfigure.mse.loglinear.posterior import Posterior, Sample
from darkfigure.mse.loglinear.priors import Pairs
from darkfigure.mse.results import Request
from darkfigure.mse.table import Table
from darkfigure.neural.confirming import by_weights, confirm

__all__ = ["estimate"]

_MIN_EFFICIENCY = 0.02
# How far weighting may move the intercept's median and its 95% limits, in standard deviations.
_MAX_SHIFTS = np.array([0.15, 0.4, 0.4])


def estimate(
    table: Table,
    request: Request,
    *,
    prior: str | None,
    interaction_sd: float | None,
    pairs: Pairs,
    network: NetworkSource,
    draws: int,
) -> Result:
    """Draw from the flow, and say whether weighting would move the answer."""
    found = require_network(network, len(table.lists), "npe")
    analysis = found.prepare([table], prior, interaction_sd, pairs)
    warnings = found.range_warnings(analysis)[0]
    posterior = Posterior(analysis, request)
    inputs = found.inputs(posterior.problem, posterior.fit)
    coefficients, log_density = found.network.sample(inputs, posterior.rng, draws)

    log_weights = posterior.log_density(coefficients) - log_density
    weighted = Weighted.from_log_weights(coefficients, log_weights)
    comparison = by_weights(weighted, _agrees(weighted, posterior.rng))
    in_range = {"passed": not warnings}
    checks, failed = confirm(comparison, "Use --method auto.", in_range, overrules=False)
    return posterior.result(Sample(coefficients, "npe", checks, warnings=[*warnings, *failed]))


def _agrees(weighted: Weighted, rng: np.random.Generator) -> bool:
    """Whether the weights are sound, and leave the intercept where the network put it."""
    own = weighted.draws[:, 0]
    if weighted.ess < _MIN_EFFICIENCY * len(own):
        return False
    corrected, levels = weighted.resample(rng, len(own))[:, 0], [0.5, 0.025, 0.975]
    shifts = np.abs(np.quantile(own, levels) - np.quantile(corrected, levels))
    return bool((shifts <= _MAX_SHIFTS * corrected.std()).all())
