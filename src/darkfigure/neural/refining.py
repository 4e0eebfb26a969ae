"""`neural.refine`: further rounds of simulation, aimed at one data set.

This is sequential posterior estimation, as Kypraios proposes for a diffuse prior, with the proposal
corrected by importance weights (Lueckmann et al. 2017; `nearby` has the weights). Each round fits

    theta = m(s) + exp(v(s)) e

to the weighted simulations nearest the data, where s are a few statistics, and m and v are
polynomials. The posterior is m + exp(v) e at the observed statistics, with the simulations' own
residuals e, so it may have any shape (Blum and Francois 2010).

More training of the whole network could not mend an outlier, since no round would ever simulate
one. A few statistics can be ordinary where the data are not. So plain ones are taken first, and the
network's own answer is added only if it predicts something that they do not.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.inference.importance import Weighted
from darkfigure.inference.notices import check_failed
from darkfigure.inference.options import checked_level, checked_seed, whole_number
from darkfigure.inference.result import Notice, Result, summarise_draws, warn_if_failed
from darkfigure.neural.inputs import as_batch, present
from darkfigure.neural.local_check import OUTLIER, outlier_p_value, worst_misfit
from darkfigure.neural.model import Model
from darkfigure.neural.nearby import Neighbourhood, Statistics
from darkfigure.neural.posterior import Posteriors
from darkfigure.neural.scales import Scales
from darkfigure.neural.simulating import require_model
from darkfigure.neural.store import NetworkSource, with_interface
from darkfigure.progress import Progress, silent

__all__ = ["refine"]

_LEAST_ROWS = 400
_SAME = 1e-8
_NEAREST_SHARE = 1 / 3
_ROWS_A_TERM = 25
# Leaving out a statistic that explains this share of the variance costs about 0.06 sd.
_LEAST_GAIN = 0.004
_LEAST_CHI_SQUARE = 18
_BY_CHANCE = 0.001
_SCALE_STEPS = 6
_DRAWS_TO_AIM = 1000

_LEAST_ESS = 200
_LEAST_ROUNDS = 3
_ENOUGH_ERROR, _MOST_ERROR = 0.025, 0.075


def refine(
    network: NetworkSource,
    data: Any,
    *,
    model: Model,
    context: Mapping[str, Any] | None = None,
    rounds: int = 10,
    simulations: int = 8192,
    draws: int = 4000,
    level: float = 0.95,
    seed: int = 0,
    progress: Progress | None = None,
) -> Result:
    """Return the posterior for one data set, from further rounds of simulation aimed at it.

    Use it where `estimate` fails its check: in the tail of the prior, under a diffuse prior, or
    with an outlier. It needs no likelihood and no JAX, and leaves the network as it is.

    Parameters
    ----------
    network, data, model, context
        As for `estimate`.
    rounds, simulations
        The most rounds, and the simulations in each. The first is from the prior, and each of the
        others is aimed at the posterior so far. After three, they stop once ``error`` is 0.025.
    progress
        Called with the name of the stage, the units done and the units in all.

    Returns
    -------
    Result
        ``checks`` has ``ess``, the effective simulations near the data, and ``error``, the Monte
        Carlo error of the centre in posterior sds. ``details["moved"]`` is how far each target's
        mean lies from the network's own, in the same unit.
    """
    network, rng = with_interface(network), np.random.default_rng([checked_seed(seed), 8])
    require_model(model)
    whole_number(rounds, "rounds", 1, 100)
    whole_number(simulations, "simulations", 2 * _LEAST_ROWS, 10**7)
    whole_number(draws, "draws", 100, 10**7)
    checked_level(level)
    batch, known = as_batch(network, data, context)
    observed = Statistics.of(Posteriors(network, present(network, model, batch, known)))

    around = Neighbourhood(network, model, known, rng, simulations, progress or silent)
    if len(around) < _LEAST_ROWS:
        raise NotEstimableError(
            f"{type(model).__name__}.keep barred all but {len(around)} simulations in this "
            "context, which are too few to refine on. Check the context, or raise simulations=."
        )
    fit = _fit(around, observed)
    done = 1
    while done < rounds and (done < _LEAST_ROUNDS or fit.error > _ENOUGH_ERROR):
        around.add_round(fit.posterior.resample(rng, _DRAWS_TO_AIM), simulations)
        fit, done = _fit(around, observed), done + 1

    scales, working = Scales.stored(network.interface), fit.posterior.resample(rng, draws)
    moved = (working.mean(axis=0) - observed.centre[0]) / working.std(axis=0)
    checks, warnings = _verdict(fit, outlier_p_value(around.studies().statistics, observed))
    drawn = scales.to_targets(working)
    result = Result(
        method="neural",
        computed_by="neural+refined",
        computation=f"{done} rounds of simulation aimed at these data",
        seed=int(seed),
        level=level,
        estimates=summarise_draws(drawn, level),
        checks=checks,
        warnings=tuple(warnings),
        settings={"rounds": done, "simulations": simulations, "draws": draws},
        details={"moved": dict(zip(scales.bounds, moved.tolist(), strict=True))},
        draws=drawn,
    )
    warn_if_failed([result])
    return result


class _Fit(NamedTuple):
    """One round's posterior, and what its check needs.

    Attributes
    ----------
    error
        The standard error of the posterior's centre, in its sds.
    is_surrounded, is_even
        Whether the observed statistics lie among the simulated ones, and whether the residuals of
        the very nearest simulations are like the others.
    uses_network
        Whether the network's own answer is among the statistics.
    """

    posterior: Weighted
    error: float
    is_surrounded: bool
    is_even: bool
    uses_network: bool = False


def _verdict(fit: _Fit, outlier: float) -> tuple[dict[str, Any], list[Notice]]:
    ess, problem = fit.posterior.ess, ""
    if outlier <= OUTLIER and fit.uses_network:
        problem = (
            "they hold an outlier, and only the network, which has not learnt such data, can "
            "summarise them. Write a model that can give outliers, or features that summarise them"
        )
    elif not fit.is_surrounded:
        problem = "no round gave data like them. The model or its prior does not fit them"
    elif ess < _LEAST_ESS or fit.error > _MOST_ERROR or not fit.is_even:
        problem = (
            f"too few simulations came near them ({ess:,.0f} effective ones, with an error of "
            f"{fit.error:.2f} sd). Raise rounds= or simulations="
        )
    warnings = []
    if problem:
        message = f"The refined posterior may be wrong for these data, since {problem}."
        warnings.append(check_failed(message))
    if outlier <= OUTLIER:
        message = (
            f"One value lies further from the rest than in {1 - outlier:.1%} of simulations. The "
            "model takes it at face value, so check that value, and whether the model can give it."
        )
        warnings.append(Notice("poor_fit", message))
    checks = {"passed": not problem, "ess": ess, "error": fit.error, "outlier_p_value": outlier}
    return checks, warnings


def _fit(around: Neighbourhood, observed: Statistics) -> _Fit:
    """Choose the statistics, and narrow the neighbourhood until one regression suits all of it."""
    (simulated, truth, _), weights = around.studies(), around.weights()
    features = simulated.features - observed.features
    standard = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-100)
    slopes = _solved(standard, truth - truth.mean(axis=0)) if features.size else features.T @ truth
    groups = [
        simulated.pooled - observed.pooled,
        # Each target's best linear predictor, and then the features one by one.
        features / (features.std(axis=0) + 1e-100) @ slopes,
        features,
        np.hstack([simulated.centre - observed.centre, simulated.log_sd - observed.log_sd]),
    ]
    offsets, uses_network = _chosen(groups, truth, weights)
    distances = _distances(offsets)
    rows = _within_reach(_nearest(distances), offsets, truth, weights)
    # Counts can match the data exactly, and then nothing needs adjusting.
    if len(same := np.flatnonzero(distances < _SAME)) >= _LEAST_ROWS:
        rows, offsets, distances = same, offsets[:, :0], np.zeros(len(distances))
    for _ in range(len(rows).bit_length()):
        fit = _adjusted(offsets[rows], truth[rows], weights[rows], distances[rows])
        if fit.is_even or len(rows) < 2 * _LEAST_ROWS:
            break
        rows = rows[: len(rows) // 2]
    return fit._replace(uses_network=uses_network)


def _chosen(groups: list[Array], truth: Array, weights: Array) -> tuple[Array, bool]:
    """Add the statistic that best predicts the truth's place or spread, one group after another.

    Statistics are offsets (n, columns) from the observed ones. Return those chosen, and whether
    any is from the last group.
    """
    chosen, d = np.zeros((len(truth), 0)), truth.shape[1]
    for group, most in zip(groups, (d + 3, d, d + 3, 2 * d), strict=True):
        before = chosen.shape[1]
        for _ in range(min(most, group.shape[1])):
            if (best := _best(chosen, group, truth, weights)) is None:
                break
            chosen = np.column_stack([chosen, group[:, best]])
        has_added = chosen.shape[1] > before
        # An earlier statistic may only have stood in for those just added.
        for column in reversed(range(before if has_added else 0)):
            others = np.delete(chosen, column, axis=1)
            if _best(others, chosen[:, [column]], truth, weights) is None:
                chosen = others
    return chosen, has_added


def _best(chosen: Array, candidates: Array, truth: Array, weights: Array) -> int | None:
    """Return the candidate that adds most to those chosen near the data, if any adds enough."""
    rows = _nearest(_distances(chosen)) if chosen.size else np.arange(len(truth))
    gains = _gains(chosen[rows], candidates[rows], truth[rows], weights[rows])
    least = max(_LEAST_GAIN, _LEAST_CHI_SQUARE / _effective(weights[rows]))
    return int(gains.argmax()) if gains.max() >= least else None


def _gains(chosen: Array, candidates: Array, truth: Array, weights: Array) -> Array:
    """Return the largest share that each candidate explains of a residual, or of its size."""
    terms, _ = _polynomials(chosen, weights)
    residuals, log_scale, _ = _regression(terms, truth, weights)
    scores = residuals / np.exp(terms @ log_scale)
    root = np.sqrt(weights)[:, None]
    responses, candidates = (
        root * (each - np.average(each, axis=0, weights=weights))
        for each in (np.hstack([scores, np.abs(scores)]), candidates)
    )
    size = (candidates**2).sum(axis=0)
    responses, candidates = (
        each - root * terms @ _solved(root * terms, each) for each in (responses, candidates)
    )
    left = (candidates**2).sum(axis=0)
    # What is left of a statistic that is constant, or is already chosen, is rounding error.
    left = np.where(left > 1e-8 * size + 1e-200, left, np.inf)
    shares = (candidates.T @ responses) ** 2 / ((responses**2).sum(axis=0) + 1e-200)
    return shares.max(axis=1) / left


def _within_reach(rows: Array, offsets: Array, truth: Array, weights: Array) -> Array:
    """Drop the rows whose own posteriors lie far from the observed one, where the aim is thin."""
    terms, observed = _polynomials(offsets[rows], weights[rows])
    residuals, log_scale, slopes = _regression(terms, truth[rows], weights[rows])
    sd = np.sqrt(np.average((residuals / np.exp(terms @ log_scale)) ** 2, 0, weights[rows]))
    sd *= np.exp(np.clip(observed @ log_scale, -100, 100))
    radii = (((terms - observed) @ slopes / sd) ** 2).sum(axis=1)
    least = np.sort(radii)[min(4 * _LEAST_ROWS, len(rows)) - 1]
    return rows[radii <= max(chdtri(truth.shape[1], 0.01), least)]


def _adjusted(offsets: Array, truth: Array, weights: Array, distances: Array) -> _Fit:
    """Move each simulation's truth to where it would lie with the observed statistics."""
    terms, observed = _polynomials(offsets, weights)
    residuals, log_scale, slopes = _regression(terms, truth, weights)
    draws = observed @ slopes + residuals * np.exp(np.clip((observed - terms) @ log_scale, -5, 5))
    share = weights / weights.sum()
    # The centre is a weighted sum of the truths, and these are its weights.
    influence = share * (terms @ np.linalg.pinv(terms.T * share @ terms) @ observed)
    order = draws.argsort(axis=0)
    ranks = np.take_along_axis(share[order].cumsum(0) - share[order] / 2, order.argsort(0), 0)
    # Ranks folded at the median show a change of shape that leaves the mean and the sd alone.
    ranks = np.hstack([ranks, np.abs(2 * ranks - 1)])
    misfit = worst_misfit(ndtri(np.clip(ranks, 1e-6, 1 - 1e-6)), weights, [distances])
    centre = offsets.mean(axis=0)
    radii = _distances(np.vstack([offsets - centre, -centre]), like=offsets)
    return _Fit(
        Weighted.from_log_weights(draws, np.log(weights)),
        float(np.linalg.norm(influence)),
        bool(radii[-1] <= radii[:-1].max()),
        not misfit.is_fault,
    )


def _regression(terms: Array, truth: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return the residuals, and the coefficients (terms, d) of their log size and of the mean."""
    root = np.sqrt(weights)[:, None]
    projection = np.linalg.pinv(root * terms, 1e-8) * root.T
    mean = np.average(truth, axis=0, weights=weights)
    slopes = projection @ (truth - mean)
    # A trend that chance could give is dropped: its noise would blur a posterior of narrow modes.
    explained = np.average((terms @ slopes) ** 2, axis=0, weights=weights)
    left = np.average((truth - mean - terms @ slopes) ** 2, axis=0, weights=weights)
    slopes *= explained * _effective(weights) > left * chdtri(terms.shape[1], _BY_CHANCE)
    slopes[0] += mean
    residuals = truth - terms @ slopes
    sizes, log_scale = np.abs(residuals) + 1e-100, np.zeros_like(slopes)
    log_scale[0] = np.log(np.average(sizes, axis=0, weights=weights))
    for _ in range(_SCALE_STEPS):
        # Fisher scoring for a log link, with a cap that keeps one wild residual from steering it.
        ratios = sizes / np.exp(np.clip(terms @ log_scale, -300, 300))
        log_scale += projection @ (np.minimum(ratios, 8) - 1)
    return residuals, log_scale, slopes


def _polynomials(offsets: Array, weights: Array) -> tuple[Array, Array]:
    """Return the richest polynomial terms that the rows can bear, and those of the observed."""
    centre = np.average(offsets, axis=0, weights=weights) if offsets.size else 0
    linear = (np.vstack([offsets, np.zeros(offsets.shape[1])]) - centre) / (offsets.std(0) + 1e-100)
    first, second = np.triu_indices(offsets.shape[1], 1)
    columns = [np.ones((len(linear), 1)), linear]
    for more in (linear**2, linear[:, first] * linear[:, second]):
        if sum(each.shape[1] for each in (*columns, more)) * _ROWS_A_TERM > _effective(weights):
            break
        columns.append(more)
    terms = np.hstack(columns)
    return terms[:-1], terms[-1]


def _distances(offsets: Array, like: Array | None = None) -> Array:
    """Return squared Mahalanobis lengths, under the spread of these rows or of those `like`."""
    like = offsets if like is None else like
    sd = like.std(axis=0) + 1e-100
    scaled = (like - like.mean(axis=0)) / sd
    precision = np.linalg.inv(scaled.T @ scaled / len(like) + 1e-3 * np.eye(len(sd)))
    return ((offsets / sd) @ precision * (offsets / sd)).sum(axis=1)


def _nearest(distances: Array) -> Array:
    """Return the rows of the neighbourhood, nearest first."""
    size = max(int(_NEAREST_SHARE * len(distances)), _LEAST_ROWS)
    return np.argsort(distances, kind="stable")[:size]


def _solved(terms: Array, responses: Array) -> Array:
    return np.linalg.lstsq(terms, responses, rcond=1e-8)[0]


def _effective(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))
