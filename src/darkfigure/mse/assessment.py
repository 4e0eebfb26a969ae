"""How close a network comes to the exact posterior, on tables that it has never seen."""

from typing import Any

import numpy as np

from darkfigure.errors import NotEstimableError
from darkfigure.inference.importance import importance_sample
from darkfigure.inference.progress import Progress, silent
from darkfigure.mse.loglinear import Problems
from darkfigure.mse.networks import TableNetwork
from darkfigure.mse.ordering import by_size
from darkfigure.neural.quantiles import interpolation

__all__ = ["measure_accuracy"]

_LEVELS = np.array([0.5, 0.025, 0.975])
_DRAWS = 4000


def measure_accuracy(
    found: TableNetwork, rng: np.random.Generator, n: int, progress: Progress = silent
) -> dict[str, Any]:
    """Score each head's intercept on n fresh tables from the network's own range.

    ``coverage`` is that of the 95% interval, and ``error_from_truth`` is the mean absolute error of
    the median. ``error_from_exact`` measures it from the exact median instead, on the
    ``share_confirmed`` of tables where weighting the flow's draws by the likelihood passes.
    """
    problems, truth = found.recipe.tables(rng, n)
    problems = by_size(problems).apply(problems)
    figures = np.empty((n, 7))
    for index in range(n):
        figures[index] = _quantiles(found, problems.take(slice(index, index + 1)), rng)
        progress("Measuring accuracy", index + 1, n)

    exact, intercept = figures[:, 6], truth[:, 0]
    confirmed = np.isfinite(exact)
    accuracy: dict[str, Any] = {"tables": n, "share_confirmed": float(confirmed.mean())}
    for head, (median, low, high) in (("npe", figures[:, :3].T), ("nbe", figures[:, 3:6].T)):
        if head in found.network.architecture.heads:
            answered = np.isfinite(median)
            accuracy[head] = {
                "coverage": float(((low <= intercept) & (intercept <= high)).mean()),
                "error_from_truth": _mean(np.abs(median - intercept)[answered]),
                "error_from_exact": _mean(np.abs(median - exact)[confirmed & answered]),
            }
    return accuracy


def _mean(values: Any) -> float | None:
    return float(values.mean()) if values.size else None


def _quantiles(found: TableNetwork, problem: Problems, rng: np.random.Generator) -> Any:
    """Return the flow's three quantiles, the quantile head's, and the exact median, or NaN."""
    network, figures = found.network, np.full(7, np.nan)
    inputs = found.inputs(problem)
    if "nbe" in network.architecture.heads:
        scores = network.quantiles(inputs)[:, :, 0] @ interpolation(_LEVELS).T
        figures[3:6] = inputs.anchor.first_parameter(scores)[0]
    if "npe" not in network.architecture.heads:
        return figures
    try:
        figures[:3] = np.quantile(network.sample(inputs, rng, 2 * _DRAWS)[0][:, 0], _LEVELS)
    except NotEstimableError:
        return figures
    # The plain recipe's tables hold counts beyond the likelihood's range, and its weights fail.
    if found.recipe.name == "anchored":
        weighted = importance_sample(
            lambda size: network.sample(inputs, rng, size),
            lambda draws: problem.log_posterior(draws[None])[0],
            wanted=_DRAWS,
        )
        if weighted.passes(_DRAWS):
            figures[6] = np.median(weighted.resample(rng, 2 * _DRAWS)[:, 0])
    return figures
