"""Farcomeni's posterior: from the cells of all strata to draws of their populations.

Where external information decides some counts, nothing flows back to them from the model. So the
posterior is the average, over tables drawn from that information, of each table's own posterior.
Redrawing the counts inside one chain would not give it, because the chain would always lag behind
its table. Here every draw has a table of its own, and a chain that runs until it has settled there.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.mse.averaging.membership import Membership
from darkfigure.mse.averaging.model import Model
from darkfigure.mse.averaging.moves import Population
from darkfigure.mse.averaging.sampler import Draws, Kernel, sample, warm_up, watched
from darkfigure.mse.loglinear.predictive import fit_p_value, some_draws
from darkfigure.mse.poisson import draw_counts, draw_in_intervals
from darkfigure.progress import Progress, silent

__all__ = ["Populations", "drift", "search"]


_VALUES_AT_ONCE = 2**18
_CENTRAL_DRAWS = 2000

_ITERATIONS = (4, 40)
_MAX_ROUNDS = 5
_MAX_DRIFT = 4.0
_MAX_SHARE_STUCK = 0.01
_IMPUTED_AT_ONCE = 2**17


class Populations(NamedTuple):
    """The chains' draws, the counts (strata, draws) that go with them, and the fit's p-value."""

    draws: Draws
    hidden: Array
    total: Array
    fit_p_value: float

    def summed(self) -> dict[str, Array]:
        """Return the draws for all strata together."""
        return {"hidden": self.hidden.sum(axis=0), "total": self.total.sum(axis=0)}


def search(
    model: Model,
    stratum: Array,
    membership: Membership | None,
    rng: np.random.Generator,
    wanted: int,
    progress: Progress,
) -> Populations:
    """Sample the model, and fill in every count. `stratum` (cells,) says where each cell is."""
    if membership is None:
        _require_proper(model)
        draws = sample(*warm_up(model, rng, wanted, progress), wanted, progress)
        seen = np.zeros((len(model.hidden_design), len(draws.included)))
    else:
        model, draws, seen = _informed(model, stratum, membership, rng, wanted, progress)

    exact = model.lower == model.upper
    seen += np.bincount(stratum, model.lower * exact)[:, None]
    cells, step = np.flatnonzero(~exact), max(_VALUES_AT_ONCE // seen.shape[1], 1)
    for rows in (cells[start : start + step] for start in range(0, len(cells), step)):
        log_rates = model.design[rows] @ draws.coefficients.T
        counts = draw_in_intervals(rng, model.lower[rows], model.upper[rows], log_rates)
        np.add.at(seen, stratum[rows], counts)
    hidden = draw_counts(rng, model.hidden_design @ draws.coefficients.T)
    log_rates = model.design @ some_draws(draws.coefficients, len(stratum)).T
    p_value = fit_p_value(rng, model.lower, model.upper, log_rates)
    return Populations(draws, hidden, hidden + seen, p_value)


def _informed(
    model: Model,
    stratum: Array,
    membership: Membership,
    rng: np.random.Generator,
    wanted: int,
    progress: Progress,
) -> tuple[Model, Draws, Array]:
    """Return the model of the expected table, the draws, and their excess (strata, n) over it."""
    cells, expected = membership.cells, np.round(membership.expected())
    lower, upper = model.lower.copy(), model.upper.copy()
    lower[cells] = upper[cells] = lower[cells] + expected
    central = replace(model, lower=lower, upper=upper)
    _require_proper(central)

    tilt = np.zeros((wanted, len(model.slab_sd)))
    excess = np.zeros((len(model.hidden_design), wanted))
    step = max(16 * _VALUES_AT_ONCE // len(cells), 1)
    for part in (slice(start, start + step) for start in range(0, wanted, step)):
        counts = membership.draw(rng, len(tilt[part])) - expected[:, None]
        tilt[part] = counts.T @ model.design[cells]
        np.add.at(excess[:, part], stratum[cells], counts)
    if (lower.sum() + excess.sum(axis=0)).min() <= 0:
        raise NotEstimableError(
            "By --membership it is quite possible that nobody seen is in the population, which "
            "leaves nothing to estimate from. Give the confirmed people as lower bounds."
        )

    first = min(wanted, _CENTRAL_DRAWS)
    # The completed tables make no redraws, and these chains must measure their memory.
    chains, kernel = warm_up(central, rng, first, progress, redraws=False)
    kernel = kernel.thorough(central)
    draws = sample(chains, kernel, first, progress)
    return (
        central,
        _settle(chains.model, kernel, draws, tilt, rng, progress),
        excess,
    )


def _require_proper(model: Model) -> None:
    """Refuse data that leave the flat prior of the intercept unbounded on either side."""
    if not model.lower.any():
        raise NotEstimableError(
            "Every count may be 0, and ssvs has a flat prior on the size of the population, so "
            "it has no posterior. Give lower bounds or --membership, or use the method average."
        )
    if np.isinf(model.upper).all():
        raise NotEstimableError(
            "No count has an upper bound, and ssvs has a flat prior on the size of the "
            "population, so it has no posterior. Give upper bounds, or use the method average."
        )


def _settle(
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
    size = max(_IMPUTED_AT_ONCE // max(d * d, len(model.lower)), 16)
    batches = [slice(start, start + size) for start in range(0, n, size)]
    for batch in batches:
        fits = kernel.surrogate.posteriors(model.prior_sd(included[batch]))
        coefficients[batch] += fits.shift(tilt[batch])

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
