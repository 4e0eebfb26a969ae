"""Whether a network is right near one data set.

Calibration over the whole prior averages away a fault in a small region, and says nothing of data
that the simulator never gives. Two tests cover those cases:

- Among the simulations whose data are nearest, the truth's normal score in the network's posterior
  must have mean 0 and variance 1. They are chosen by their data alone, so that holds exactly if
  the network is right. For the same reason no statistic of the data may predict the score, and a
  regression on some of them finds an error that the neighbours do not share.
- No value may stand further from the rest of its data set than in nearly every simulation. Beyond
  that, the network extrapolates, and no simulation can vouch for it.

The simulations are fresh ones aimed at the data, or else some that the network's file keeps.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr

from darkfigure.arrays import Array
from darkfigure.inference.notices import check_failed
from darkfigure.inference.options import whole_number
from darkfigure.inference.result import Notice
from darkfigure.neural.model import Model, Values
from darkfigure.neural.nearby import Neighbourhood, Statistics, Studies, studies_of
from darkfigure.neural.network import Network
from darkfigure.neural.posterior import Posteriors
from darkfigure.neural.simulating import in_chunks
from darkfigure.progress import Progress, silent

__all__ = [
    "LEAST_SIMULATIONS",
    "OUTLIER",
    "REFINE",
    "LocalCheck",
    "Misfit",
    "by_simulating",
    "checked_simulations",
    "from_file",
    "measure",
    "outlier_p_value",
    "worst_misfit",
]

LEAST_SIMULATIONS = 256
OUTLIER = 0.002
"""The p-value at or below which a data set has an outlier."""
REFINE = "Use neural.refine, which simulates further rounds aimed at these data."

_ALPHA = 0.005
_NEIGHBOURS = (16, 64, 256)
_REGRESSED, _ROWS_A_TERM, _FEW_FEATURES = (384, 1536), 12, 8
# The mean and sd of the size of a standard normal.
_SIZE_MEAN, _SIZE_SD = np.sqrt(2 / np.pi), np.sqrt(1 - 2 / np.pi)
# A smaller fault passes, however sure it is.
_MOST_SHIFT, _MOST_RATIO = 0.3, 1.25
_LEAST_BEYOND = 8
_DRAWS_TO_AIM = 500
_STORED = ("pooled", "centre", "log_sd", "extremes")


class Misfit(NamedTuple):
    """For one target: the mean and sd of the truth's scores, and the p-value of each."""

    target: int
    shift: float
    spread: float
    shift_p_value: float
    spread_p_value: float

    @property
    def p_value(self) -> float:
        return min(self.shift_p_value, self.spread_p_value)

    @property
    def is_fault(self) -> bool:
        """Whether the misfit is both sure and large."""
        is_shifted = self.shift_p_value <= _ALPHA and abs(self.shift) > _MOST_SHIFT
        is_near_one = 1 / _MOST_RATIO < self.spread < _MOST_RATIO
        return is_shifted or (self.spread_p_value <= _ALPHA and not is_near_one)


class LocalCheck(NamedTuple):
    """The figures of the check, and its warnings. ``passed`` is None if it could not judge."""

    figures: dict[str, Any]
    warnings: list[Notice]


def checked_simulations(given: int) -> int:
    """Return the option ``local_simulations``, which is 0 or enough to judge by."""
    least = LEAST_SIMULATIONS if given else 0
    return whole_number(given, "local_simulations", least, 10**6)


def by_simulating(
    observed: Posteriors,
    model: Model,
    context: Values,
    simulations: int,
    rng: np.random.Generator,
    progress: Progress = silent,
) -> LocalCheck:
    """Check on fresh simulations, of which most are aimed at the network's own answer."""
    first = max(simulations // 16, LEAST_SIMULATIONS // 2)
    around = Neighbourhood(observed.network, model, context, rng, first, progress)
    if len(around):
        around.add_round(observed.draws(rng, _DRAWS_TO_AIM)[0], simulations - first)
    if len(around) < LEAST_SIMULATIONS // 2:
        message = "The model keeps too few simulations in this context to check the network on."
        return LocalCheck({"passed": None}, [Notice("not_compared", message)])
    statistics, _, scores = around.studies()
    return _judged(observed, statistics, scores, around.weights())


def measure(
    network: Network, model: Model, simulations: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Return the arrays that let a network's file make the check without the model."""
    parts = [studies_of(network, model, part, rng) for part in in_chunks(model, rng, simulations)]
    statistics, _, scores = Studies.join(parts)
    arrays = {name: getattr(statistics, name) for name in _STORED} | {"scores": scores}
    return {f"nearby.{name}": values.astype(np.float32) for name, values in arrays.items()}


def from_file(observed: Posteriors) -> LocalCheck | None:
    """Check on the simulations that the network keeps, if it keeps any."""
    weights = observed.network.weights
    if "nearby.scores" not in weights:
        return None
    scores = weights["nearby.scores"].astype(float)
    stored = {name: weights[f"nearby.{name}"].astype(float) for name in _STORED}
    statistics = Statistics(features=np.zeros((len(scores), 0)), **stored)
    figures, warnings = _judged(observed, statistics, scores, np.ones(len(scores)))
    (centre,), _ = observed.moments()
    beyond = np.minimum(*((sign * (statistics.centre - centre) >= 0).sum(0) for sign in (1, -1)))
    if figures["passed"] and beyond.min() < min(_LEAST_BEYOND, len(scores) / 250):
        message = (
            "Data like these were too rare in training for the network's file to check its answer. "
            "Pass the model as model=, which checks it on fresh simulations near them."
        )
        return LocalCheck(figures | {"passed": None}, [Notice("not_compared", message)])
    return LocalCheck(figures, warnings)


def _judged(
    observed: Posteriors, simulated: Statistics, scores: Array, weights: Array
) -> LocalCheck:
    own = Statistics.of(observed)
    columns = ["centre", "log_sd", "pooled"]
    everything, observed_row = (
        np.hstack([getattr(each, name) for name in columns]) for each in (simulated, own)
    )
    # Nearness in the answer alone finds a fault along the prior, and in everything, one elsewhere.
    distances = [_distances(simulated.centre, own.centre), _distances(everything, observed_row)]
    offsets = everything - observed_row
    if 0 < simulated.features.shape[1] <= _FEW_FEATURES:
        offsets = np.hstack([offsets, simulated.features - own.features])
    misfit = worst_misfit(scores, weights, distances, offsets)
    outlier = outlier_p_value(simulated, own)
    problems = []
    if outlier <= OUTLIER:
        problems.append(
            "These data hold an outlier: one value lies further from the rest than in "
            f"{1 - outlier:.1%} of {len(scores):,} simulations. The network has not learnt such "
            "data, so its answer may be far off. Check that value, and whether the model can give "
            f"it. If both stand: {REFINE}"
        )
    if misfit.is_fault:
        name = list(observed.network.interface["targets"])[misfit.target]
        problems.append(
            f"The network is wrong on simulations near these data: the true {name} lies about "
            f"{abs(misfit.shift):.2f} sd {'above' if misfit.shift > 0 else 'below'} its answer, "
            f"and varies {misfit.spread:.2f} times as much as it says. {REFINE}"
        )
    figures = {
        "passed": not problems,
        "local_shift": misfit.shift,
        "local_spread": misfit.spread,
        "local_p_value": misfit.p_value,
        "outlier_p_value": outlier,
    }
    return LocalCheck(figures, [check_failed(problem) for problem in problems])


def worst_misfit(
    scores: Array, weights: Array, distances: Sequence[Array], offsets: Array | None = None
) -> Misfit:
    """Test scores (n, d) against a standard normal, among the nearest few by each distance.

    With `offsets` (n, columns) from the observed statistics, test also what a regression predicts
    there. The p-values allow for every test that is made, by Bonferroni's rule.
    """
    orders = [np.argsort(each) for each in distances]
    groups = [_best_part(order[:size], weights) for order in orders for size in _NEIGHBOURS]
    tables = [_averaged(scores[rows], weights[rows]) for rows in groups]
    if offsets is not None:
        groups = [_best_part(orders[0][:size], weights) for size in _REGRESSED]
        usable = (rows for rows in groups if len(rows) >= _ROWS_A_TERM * offsets.shape[1])
        tables += [_regressed(scores[rows], weights[rows], offsets[rows]) for rows in usable]
    figures, tests = np.array(tables), 2 * len(tables) * scores.shape[1]
    figures[..., 2:] = np.minimum(tests * figures[..., 2:], 1)
    # Among equals the last is reported, which rests on the most simulations.
    found = [Misfit(i, *row) for table in figures[::-1].tolist() for i, row in enumerate(table)]
    return min(found, key=lambda each: (not each.is_fault, each.p_value))


def _best_part(rows: Array, weights: Array) -> Array:
    """Stop short of the rim of the aim, where a few heavy weights would outvote the rest."""
    effective = weights[rows].cumsum() ** 2 / (weights[rows] ** 2).cumsum()
    return rows[: effective.argmax() + 1]


def _averaged(scores: Array, weights: Array) -> Array:
    """Return each target's shift, spread and their p-values (d, 4), from the rows' average."""
    share = weights / weights.sum()
    size, shift = 1 / (share @ share), share @ scores
    freedom = max(size - 1, 1)
    squares = share @ (scores - shift) ** 2 * size
    of_spread = 2 * np.minimum(chdtr(freedom, squares), chdtrc(freedom, squares))
    of_shift = 2 * ndtr(-np.abs(shift) * np.sqrt(size))
    return np.column_stack([shift, np.sqrt(squares / freedom), of_shift, of_spread])


def _regressed(scores: Array, weights: Array, offsets: Array) -> Array:
    """Do as `_averaged` does, by a linear regression that is read where the offsets are 0."""
    centre, sd = offsets.mean(axis=0), offsets.std(axis=0)
    varies = sd > 1e-6 * np.abs(centre) + 1e-12
    terms = np.vstack([offsets - centre, -centre])[:, varies] / sd[varies]
    terms, root = np.column_stack([np.ones(len(terms)), terms]), np.sqrt(weights)
    influence = terms[-1] @ np.linalg.pinv(root[:, None] * terms[:-1], 1e-4) * root
    error, shift, size = np.linalg.norm(influence), influence @ scores, influence @ np.abs(scores)
    of_shift, of_spread = 2 * ndtr(-np.abs([shift, (size - _SIZE_MEAN) / _SIZE_SD]) / error)
    return np.column_stack([shift, np.maximum(size, 0) / _SIZE_MEAN, of_shift, of_spread])


def outlier_p_value(simulated: Statistics, observed: Statistics) -> float:
    """Return the share of simulations in which some value stands out as far as in the data."""
    if not observed.extremes.size:
        return 1.0
    # Rounded as a file's are, so that equal counts tie.
    known, own = (each.extremes.astype(np.float32) for each in (simulated, observed))
    usual, high = np.quantile(known, [0.75, 0.99], axis=0)
    known, own = (((each - usual) / (high - usual + 0.05)).max(axis=1) for each in (known, own))
    return float((1 + (known >= own[0] - 1e-4).sum()) / (1 + len(known)))


def _distances(simulated: Array, observed: Array) -> Array:
    low, high = np.quantile(simulated, [0.05, 0.95], axis=0)
    varies = high - low > 1e-6 * np.abs(high)
    return (((simulated - observed)[:, varies] / (high - low)[varies]) ** 2).sum(axis=1)
