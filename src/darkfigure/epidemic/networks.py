"""The network for an outbreak, whether it covers that outbreak, and its posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.requests import Request
from darkfigure.errors import InputError
from darkfigure.inference.notices import check_failed
from darkfigure.inference.result import Result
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
    "known_recipe",
    "network_fields",
    "network_for",
    "no_anchor",
    "refuse_uncovered",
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


def refuse_uncovered(gaps: Mapping[str, bool], training: str, methods: str) -> None:
    """Refuse data outside what a network was trained on. A gap's key says what is covered."""
    if missed := [covered for covered, is_outside in gaps.items() if is_outside]:
        raise InputError(
            f"The network covers {'; and '.join(missed)}. Use --method {methods}, or train a "
            f"network for these data and pass it with --network: darkfigure epidemic train "
            f"{training} -o FILE"
        )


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
    )
    settings = {"head": result.settings["head"], "network": network.model}
    warnings = result.warnings
    if warnings and result.checks["calibrated"] is not False:
        message = (
            "Outcomes like this one were too rare in the network's training for its answer to be "
            f"trusted. Compare it with --method {'mle' if np.ndim(data) else 'exact'}."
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

    found = check(network, model, data=data, context=context, seed=result.seed, progress=progress)
    return with_calibration(result, found)
