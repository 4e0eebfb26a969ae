"""Posteriors from a trained network, on NumPy alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, OptionError
from darkfigure.inference.importance import Weighted, importance_sample
from darkfigure.inference.notices import check_failed
from darkfigure.inference.options import checked_level, checked_seed, whole_number
from darkfigure.inference.result import Estimate, Notice, Result, summarise_draws, warn_if_failed
from darkfigure.neural import data_form, heads, local_check, typicality
from darkfigure.neural.confirming import by_weights, confirm
from darkfigure.neural.heads.quantiles import WIDEST_INTERVAL
from darkfigure.neural.inputs import as_batch, present, working_density
from darkfigure.neural.model import Data, Model, Values, defines
from darkfigure.neural.network import Network
from darkfigure.neural.posterior import Posteriors
from darkfigure.neural.scales import Scales
from darkfigure.neural.simulating import attempt, locating
from darkfigure.neural.store import NetworkSource, with_interface

__all__ = ["estimate", "log_density", "quiet_estimate", "sample"]


def estimate(
    network: NetworkSource,
    data: Any,
    *,
    context: Mapping[str, Any] | None = None,
    model: Model | None = None,
    draws: int = 4000,
    level: float = 0.95,
    seed: int = 0,
    local_simulations: int = 4096,
) -> Result:
    """Return the posterior of the targets for one data set.

    If the model has a `log_posterior`, the draws are weighted by it, and the weights are the
    check. Otherwise the check is that the network passed its calibration when it was trained,
    that these data are like its simulations, and that it is right on those nearest to them.
    Where that fails, use `refine`.

    Parameters
    ----------
    network
        A `Network`, or its file.
    data, context
        One data set as `Model.observe` gives it, and one value for each name in the context.
    model
        Needed if it has an anchor, features or a `log_posterior`.
    local_simulations
        The fresh simulations near the data on which the network is checked. With 0, or with no
        model, those that its file keeps are used, which lie further off.
    """
    local = local_check.checked_simulations(local_simulations)
    result = quiet_estimate(
        network, data, context, model, draws=draws, level=level, seed=seed, local_simulations=local
    )
    warn_if_failed([result])
    return result


def quiet_estimate(
    source: NetworkSource,
    data: Any,
    context: Mapping[str, Any] | None,
    model: Model | None,
    *,
    draws: int,
    level: float,
    seed: int,
    stratified: bool = False,
    weigh: bool = True,
    local_simulations: int | None = None,
) -> Result:
    """Do as `estimate` does, and leave the Python warning of a failed check to the caller.

    A caller that makes its own comparison with the likelihood turns `weigh` off. There is a local
    check only if `local_simulations` is given.
    """
    network, rng = with_interface(source), np.random.default_rng(checked_seed(seed))
    whole_number(draws, "draws", 100, 10**7)
    checked_level(level)
    batch, known = as_batch(network, data, context)
    posterior, scales = Posteriors(network, present(network, model, batch, known)), _scales(network)
    head, computed_by, drawn = network.architecture.heads[0], "neural", {}
    head_name = next(name for name, stored in heads.HEADS.items() if stored == head)
    strays = data_form.strays(network.interface.get("ranges", {}), batch, known)
    checks, notices, is_typical = _network_checks(posterior, strays)

    weighted = None
    if model is not None and weigh and defines(model, "log_posterior"):
        if head in heads.WITH_DENSITY:
            weighted = _weighted(posterior, model, batch, known, rng, draws)
        else:
            message = f"The {head_name} head has no density, so log_posterior was not used."
            notices.append(Notice("likelihood_unused", message))
    if weighted:
        remedy = "Check that log_posterior matches the simulator. Train for longer, or refine."
        checks, notices = confirm(by_weights(weighted, weighted.passes(draws)), remedy, checks)
        drawn, computed_by = scales.to_targets(weighted.resample(rng, draws)), "neural+importance"
    elif head != "nbe":
        drawn = scales.to_targets(posterior.draws(rng, draws, stratified=stratified)[0])
    estimates = summarise_draws(drawn, level) if drawn else _from_quantiles(posterior, level)

    if local_simulations is not None and not weighted:
        if is_typical:
            checks, notices = _with_local_check(
                checks, notices, posterior, model, known, local_simulations, seed
            )
        else:
            notices[0] = notices[0]._replace(message=f"{notices[0].message} {local_check.REFINE}")
    return Result(
        method="neural",
        computed_by=computed_by,
        seed=int(seed),
        level=level,
        estimates=estimates,
        checks=checks,
        warnings=tuple(notices),
        settings={"head": head_name, "summary": network.architecture.summary, "draws": draws},
        draws=drawn,
    )


def sample(
    network: NetworkSource,
    data: Data,
    *,
    context: Values | None = None,
    model: Model | None = None,
    draws: int = 1000,
    seed: int = 0,
) -> dict[str, Array]:
    """Return each target's draws (n, draws) for n data sets at once, unweighted and unchecked.

    The quantile head's draws have the right marginals, but no dependence.
    """
    network = with_interface(network)
    inputs = present(network, model, data, context)
    rng = np.random.default_rng(checked_seed(seed))
    working = Posteriors(network, inputs).draws(rng, whole_number(draws, "draws", 1, 10**7))
    return _scales(network).to_targets(working)


def log_density(
    network: NetworkSource,
    targets: Values,
    data: Data,
    *,
    context: Values | None = None,
    model: Model | None = None,
) -> Array:
    """Return the network's log density (n, points) of targets (n, points), for n data sets."""
    network = with_interface(network)
    inputs, scales = present(network, model, data, context), _scales(network)
    shape, *others = {np.shape(targets.get(name, ())) for name in scales.bounds}
    n = len(inputs.features)
    if others or shape[:-1] != (n,):
        raise InputError(f"Give {', '.join(scales.bounds)}, each with the shape ({n}, points).")
    working = scales.to_working(targets)
    inside = np.isfinite(working).all(axis=-1)
    working = np.where(np.expand_dims(inside, -1), working, 0)
    density = Posteriors(network, inputs).log_density(working) - scales.log_slope(working)
    return np.where(inside, density, -np.inf)


def _scales(network: Network) -> Scales:
    return Scales.stored(network.interface)


def _from_quantiles(posterior: Posteriors, level: float) -> dict[str, Estimate]:
    if level > WIDEST_INTERVAL:
        raise OptionError(
            f"The quantile head gives intervals of up to {WIDEST_INTERVAL:.0%}. Lower the "
            "level, or train another head."
        )
    tail = (1 - level) / 2
    (working,) = posterior.marginal_quantiles(np.array([0.5, tail, 1 - tail]))
    figures = _scales(posterior.network).to_targets(working)
    return {name: Estimate(*values.tolist()) for name, values in figures.items()}


def _network_checks(
    posterior: Posteriors, strays: list[str]
) -> tuple[dict[str, Any], list[Notice], bool]:
    """Return the checks and warnings, and whether the data are like the network's simulations."""
    p_values, beyond = typicality.p_values(posterior)
    accuracy, problems = posterior.network.record.get("accuracy"), []
    if strays:
        problems.append(
            f"These data are unlike any that the network was trained on ({'; '.join(strays)}), so "
            "its answer may be far off. Train one whose simulations cover them."
        )
    elif beyond[0]:
        problems.append(
            "These data are unlike any that the network was trained on, so its answer may be "
            "far off. The model, its prior or its design does not fit them."
        )
    if accuracy and not accuracy["passed"]:
        names = [name for name, each in accuracy["quantities"].items() if not each["passed"]]
        problems.append(
            f"When it was trained, the network failed its calibration for {', '.join(names)}, so "
            "its intervals may not hold. Train it for more epochs."
        )
    calibrated = accuracy["passed"] if accuracy else None
    checks = {"passed": False if problems else calibrated, "calibrated": calibrated}
    notices = [check_failed(problem) for problem in problems]
    return checks | {"typicality": float(p_values[0])}, notices, not (strays or beyond[0])


def _with_local_check(
    checks: dict[str, Any],
    notices: list[Notice],
    posterior: Posteriors,
    model: Model | None,
    context: Values,
    simulations: int,
    seed: int,
) -> tuple[dict[str, Any], list[Notice]]:
    local: local_check.LocalCheck | None
    if model is not None and simulations:
        rng = np.random.default_rng([seed, 7])
        local = local_check.by_simulating(posterior, model, context, simulations, rng)
    else:
        local = local_check.from_file(posterior)
    if local is None:
        return checks, notices
    # It can take a pass away, and never gives one.
    verdicts = checks["passed"], local.figures["passed"]
    passed = False if False in verdicts else None if None in verdicts else True
    return checks | local.figures | {"passed": passed}, [*local.warnings, *notices]


def _weighted(
    posterior: Posteriors,
    model: Model,
    data: Data,
    context: Values,
    rng: np.random.Generator,
    n: int,
) -> Weighted | None:
    """Return the network's draws weighted by the model's density, if it has one for these data."""
    scales = _scales(posterior.network)

    def propose(size: int) -> tuple[Array, Array]:
        working = posterior.draws(rng, size)
        return working[0], posterior.log_density(working)[0]

    def exact(working: Array) -> Array:
        return working_density(model, scales, working[None], data, context)[0]

    if not np.all(
        locating(model, {}, 1, lambda _: attempt(model, "has_likelihood", data, context))
    ):
        return None
    return importance_sample(propose, exact, wanted=n)
