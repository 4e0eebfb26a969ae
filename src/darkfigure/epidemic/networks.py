"""The network for an outbreak, whether it covers that outbreak, and its posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.requests import Request
from darkfigure.errors import InputError
from darkfigure.inference.notices import check_failed
from darkfigure.inference.result import Notice, Result
from darkfigure.neural.estimating import quiet_estimate
from darkfigure.neural.model import Model
from darkfigure.neural.network import Network
from darkfigure.neural.store import NetworkSource, network_of, shipped
from darkfigure.progress import Progress

__all__ = [
    "ANCHORED",
    "PLAIN",
    "RECIPES",
    "checked_on",
    "fallen_back",
    "gap_of",
    "known_recipe",
    "network_fields",
    "network_for",
    "no_anchor",
    "refusal",
    "span",
]


ANCHORED, PLAIN = "anchored-1", "plain-1"
RECIPES = {"anchored": ANCHORED, "plain": PLAIN}
"""The name in a network file of each recipe that a user can ask for."""

_DESCRIBED = {"final-size": "final-size", "households": "epidemic-households"}


def known_recipe(description: Mapping[str, Any]) -> str:
    """Return a stored network's recipe, if this version can follow it."""
    if (recipe := description.get("recipe")) not in RECIPES.values():
        raise InputError(
            f"The network has the recipe {recipe!r}, which this version does not know. "
            "Upgrade darkfigure."
        )
    return str(recipe)


def no_anchor(n: int, d: int) -> tuple[Array, Array]:
    """Return the anchor that leaves the log rates as they are."""
    return np.zeros((n, d)), np.ones((n, d))


def network_for(kind: str, source: NetworkSource | None) -> Network:
    """Return the user's network, or the shipped one, for ``final-size`` or ``households``."""
    remedy = f"Make one for this command with: darkfigure epidemic train {kind} -o FILE"
    return network_of(_DESCRIBED[kind], shipped(kind) if source is None else source, remedy)


def span(ends: tuple[float, float]) -> str:
    """Put a range into words."""
    return " to ".join(dict.fromkeys(f"{end:,.10g}" for end in ends))


def gap_of(gaps: Mapping[str, bool], request: Request) -> str:
    """Say how a call lies outside a network's training, if it does. A key says what is covered."""
    gaps = {**gaps, "only Exp(1) priors": bool(request.own_priors)}
    missed = [covered for covered, is_outside in gaps.items() if is_outside]
    return f"The network covers {'; and '.join(missed)}." if missed else ""


def refusal(gap: str, training: str | None, request: Request) -> InputError:
    """Return the error for a network that the user asked for, and that does not cover the call."""
    asked = ["--method neural"] * (request.method == "neural")
    asked += ["--network"] * (request.options["network"] is not None)
    remedy = f"Leave out {' and '.join(asked)}, and the best method that applies is used."
    if training and not request.own_priors:
        remedy += (
            " Or train a network for these data and pass it with --network: darkfigure epidemic "
            f"train {training} -o FILE"
        )
    return InputError(f"{gap} {remedy}")


def fallen_back(fields: Mapping[str, Any], reason: str, request: Request) -> dict[str, Any]:
    """Add to another method's fields why ``auto`` used it."""
    message = f"{reason} So the method {fields['computed_by']} was used."
    if request.options["check"]:
        message += " It has no network for --check to test."
    return {**fields, "warnings": (*fields.get("warnings", ()), Notice("fell_back", message))}


def network_fields(
    network: Network,
    model: Model,
    data: Any,
    context: Mapping[str, Any],
    request: Request,
) -> dict[str, Any]:
    """Return the fields of a result that the network gives."""
    result = quiet_estimate(
        network,
        data,
        context,
        model,
        draws=request.draws,
        level=request.level,
        seed=request.seed,
        stratified=True,
        weigh=False,
    )
    settings = {"head": result.settings["head"], "network": network.model}
    warnings = result.warnings
    if warnings and result.checks["calibrated"] is not False:
        message = (
            "Outcomes like this one were too rare in the network's training for its answer to be "
            f"trusted. Compare it with --method {'independent' if np.ndim(data) else 'exact'}."
        )
        warnings = (check_failed(message),)
    kept = {name: getattr(result, name) for name in ("computed_by", "draws", "checks")}
    return kept | {"warnings": warnings, "settings": settings}


def checked_on(
    result: Result,
    network: Network,
    model: Model,
    data: Any,
    context: Mapping[str, Any],
    progress: Progress,
) -> Result:
    """Add the calibration on this model's simulations, and the classifier test for the data."""
    from darkfigure.inference.calibration.ranks import with_calibration
    from darkfigure.neural.checking import check

    found = check(
        network,
        model,
        data=data,
        context=context,
        seed=result.seed,
        progress=progress,
        local_simulations=0,
    )
    return with_calibration(result, found)
