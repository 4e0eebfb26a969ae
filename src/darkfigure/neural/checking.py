"""Check a network against a model's simulations, and on one observed data set."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.inference.calibration.ranks import Calibration, check_draws
from darkfigure.inference.options import checked_seed, whole_number
from darkfigure.neural import local_check
from darkfigure.neural.architecture import Inputs, Source
from darkfigure.neural.inputs import (
    ModelSource,
    as_batch,
    present,
    require_fit,
)
from darkfigure.neural.model import Model
from darkfigure.neural.network import Network
from darkfigure.neural.posterior import Posteriors
from darkfigure.neural.scales import Scales
from darkfigure.neural.store import NetworkSource, with_interface
from darkfigure.progress import Progress, silent

__all__ = ["check", "check_source"]

_SIMULATIONS_A_ROUND = 250
_OBSERVED_DRAWS = 1000


def check(
    network: NetworkSource,
    model: Model,
    *,
    data: Any = None,
    context: Mapping[str, Any] | None = None,
    simulations: int = 1000,
    draws: int = 200,
    classifier: bool = True,
    permutations: int = 100,
    seed: int = 0,
    progress: Progress | None = None,
    local_simulations: int = 4096,
) -> Calibration:
    """Test a network's own draws, unweighted, on fresh simulations of a model.

    The model need not be the one that it was trained on: one with another observation process
    shows what ignoring that process costs, and one with a fixed context checks that part of the
    range. It must have the same targets and features.

    Parameters
    ----------
    data, context
        One observed data set, as for `estimate`. The classifier test is then also made for it,
        and so is the local check, on `local_simulations` aimed at it.
    simulations, draws
        The fresh data sets, and the posterior draws for each.
    classifier, permutations
        Whether to make the classifier two-sample test, which needs ``darkfigure[train]``, and the
        classifiers with shuffled labels behind the observed data set's p-value.
    """
    network = with_interface(network)
    scales = Scales.stored(network.interface)
    observed, local = None, local_check.checked_simulations(local_simulations)
    if data is not None:
        batch, known = as_batch(network, data, context)
        observed = present(network, model, batch, known, same_design=False)
    elif context is not None:
        raise InputError(
            "context= describes the observed data=. To check the network at one context, pass a "
            "model whose context method returns only that."
        )
    calibration = check_source(
        network,
        ModelSource(model, network.architecture.summary, scales),
        scales,
        observed,
        simulations=simulations,
        draws=draws,
        classifier=classifier,
        permutations=permutations,
        seed=seed,
        progress=progress or silent,
    )
    if observed is None or not local:
        return calibration
    rng, posterior = np.random.default_rng([seed, 7]), Posteriors(network, observed)
    near = local_check.by_simulating(posterior, model, known, local, rng, progress or silent)
    return replace(calibration, local=near.figures, _local_warnings=tuple(near.warnings))


def check_source(
    network: Network,
    source: Source,
    scales: Scales,
    observed: Inputs | None,
    *,
    simulations: int,
    draws: int,
    classifier: bool,
    permutations: int,
    seed: int,
    progress: Progress,
) -> Calibration:
    """Do as `check` does, for any source of simulations."""
    whole_number(simulations, "simulations", 20, 10**6)
    whole_number(draws, "draws", 20, 10**5)
    whole_number(permutations, "permutations", 19, 10**4)
    if network.architecture.heads[0] == "nbe" and network.n_parameters > 1:
        # Marginal quantiles claim nothing about the joint posterior that the classifier sees.
        classifier = False
    if observed is not None and not classifier:
        raise InputError(
            "An observed data set is checked by the classifier, which is off or does not apply "
            "to marginal quantiles. Leave out the data."
        )
    rng, parts = np.random.default_rng([checked_seed(seed), 5]), []
    for done in range(0, simulations, _SIMULATIONS_A_ROUND):
        progress("Simulating for the check", done, simulations)
        inputs, truth = source.simulate(rng, min(_SIMULATIONS_A_ROUND, simulations - done))
        require_fit(network, inputs)
        posteriors = Posteriors(network, inputs)
        parts.append((truth[:, 0], posteriors.draws(rng, draws), _conditions(posteriors)))
    truth, drawn, conditions = map(np.concatenate, zip(*parts, strict=True))
    for_observed = None
    if observed is not None:
        own = Posteriors(network, observed)
        for_observed = scales.to_targets(own.draws(rng, _OBSERVED_DRAWS)[0]), _conditions(own)[0]
    return check_draws(
        scales.to_targets(truth),
        scales.to_targets(drawn),
        summaries=conditions,
        observed=for_observed,
        classifier=classifier,
        permutations=permutations,
        seed=seed,
        progress=progress,
    )


def _conditions(posteriors: Posteriors) -> Array:
    # A network that has learnt nothing has an empty summary, so the features go with it.
    return np.hstack([posteriors.summary, posteriors.inputs.features])
