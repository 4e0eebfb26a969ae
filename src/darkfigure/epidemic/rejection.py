"""Approximate Bayesian computation: keep the prior's draws whose simulations match the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.priors import Prior
from darkfigure.errors import NotEstimableError
from darkfigure.inference.notices import check_failed
from darkfigure.inference.options import whole_number
from darkfigure.inference.result import Notice
from darkfigure.neural.model import Model
from darkfigure.progress import Progress

__all__ = ["rejection_sample"]

_FEWEST_DRAWS = 50
_NUMBERS_A_ROUND = 1 << 18


def rejection_sample(
    model: Model,
    data: Array,
    context: Mapping[str, Any],
    rng: np.random.Generator,
    *,
    draws: int,
    tolerance: int | None,
    simulations: int,
    far: int,
    priors: Mapping[str, Prior],
    progress: Progress,
) -> dict[str, Any]:
    """Return the fields of a result: draws within an L1 distance of the data, and their record.

    At a distance of 0 they are draws from the exact posterior (Tavare et al. 1997; Kypraios 2026).
    It needs Numba, and is slow for a large or rare outcome.

    Parameters
    ----------
    tolerance
        The greatest distance. None means the least that `simulations` allow: 0 if they can.
    far
        The distance of an outbreak that never spread. A tolerance that reaches it says nothing.
    """
    whole_number(simulations, "simulations", draws, 10**11)
    limit = np.inf if tolerance is None else tolerance
    kept: dict[str, Array] = {name: np.empty(0) for name in model.support}
    distances, nearest, done = np.empty(0), np.empty(0), 0
    while done < simulations and (distances <= (tolerance or 0)).sum() < draws:
        progress("Simulating", done, simulations)
        n = min(max(_NUMBERS_A_ROUND // int(np.sqrt(data.size)), 1), simulations - done)
        known = {key: np.broadcast_to(x, (n, *np.shape(x))) for key, x in context.items()}
        parameters = {name: prior.draw(rng, n) for name, prior in priors.items()}
        seen = model.observe(rng, model.population(rng, parameters, known), parameters, known)
        new, done = np.abs(seen - data).reshape(n, -1).sum(axis=1), done + n
        nearest = np.sort(np.append(nearest, new[new < _bound(nearest, draws)]))[:draws]
        if tolerance is None:
            limit = _bound(nearest, draws)
        close, still = new <= limit, distances <= limit
        distances = np.append(distances[still], new[close])
        kept = {name: np.append(x[still], parameters[name][close]) for name, x in kept.items()}

    accepted, used = len(distances), int(limit)
    remedy = f"Raise --simulations, or give --tolerance {nearest[-1]:.0f}."
    shortfall = f"Only {accepted:,} of {done:,} simulations came within {used} of the data"
    if accepted < _FEWEST_DRAWS:
        raise NotEstimableError(f"{shortfall}. {remedy}")
    warnings = []
    if is_loose := used >= max(far, 1):
        message = (
            f"A tolerance of {used} also accepts outbreaks that never spread, so this is not the "
            "posterior of these data. Lower --tolerance and raise --simulations."
        )
        warnings.append(check_failed(message))
    elif used:
        message = (
            f"Simulations within an L1 distance of {used} were accepted, so this posterior is "
            "wider than the exact one and may be shifted. More --simulations allow a smaller one."
        )
        warnings.append(Notice("abc_tolerance", message))
    if accepted < draws:
        warnings.append(Notice("few_draws", f"{shortfall}, so the figures are noisy. {remedy}"))
    return {
        "computed_by": "abc",
        "draws": {name: values[:draws] for name, values in kept.items()},
        "checks": {"passed": False if is_loose else None, "ess": min(accepted, draws)},
        "warnings": tuple(warnings),
        "details": {"tolerance": used, "simulations": done, "acceptance_rate": accepted / done},
    }


def _bound(nearest: Array, draws: int) -> float:
    return float(nearest[-1]) if len(nearest) == draws else np.inf
