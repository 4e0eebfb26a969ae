"""The method ``cox``: a Cox model for each transition, as if no illness were hidden."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError, import_extra
from darkfigure.inference.options import Choice
from darkfigure.inference.result import Estimate
from darkfigure.progress import Progress
from darkfigure.selection.multistate.answers import Answer, Request
from darkfigure.selection.multistate.cohort import TITLES, Cohort, Spells, effect_names
from darkfigure.selection.multistate.likelihood import Fit, Local, Maximum, maximise, wald
from darkfigure.selection.multistate.warnings import require_every_transition

__all__ = ["estimate", "fit"]

# Times that differ by less than this share of the largest are tied: subtraction parted them.
_TIED = 1e-11


def estimate(request: Request, choice: Choice, progress: Progress) -> Answer:
    """Maximise each transition's partial likelihood, for ``h_kl(t) exp(beta_kl . x)`` with any h.

    Onset is put at the diagnosis or midway to it. For onset, the undiagnosed are censored at their
    last healthy visit. For death without illness, they count as healthy to the end. This is the
    naive baseline of Arruda et al., and is right only where every onset is seen when it happens.
    """
    require_every_transition(request.cohort)
    return Answer.of(fit(request.cohort, request.grids, choice.level, choice["onset"]), choice)


def fit(cohort: Cohort, grids: Sequence[Array], level: float, onset: str) -> Fit:
    """Return the three fits, with Efron's rule for ties."""
    times = cohort.midpoints if onset == "midpoint" else cohort.diagnosis
    spells = cohort.spells(times, cohort.ill)
    spells[0] = spells[0]._replace(stop=np.where(cohort.ill, times, cohort.last_healthy))
    estimates: dict[str, Estimate] = {}
    curves, counts, maxima, units = [], {}, [], cohort.units
    for (transition, title), each, grid in zip(TITLES.items(), spells, grids, strict=True):
        start, stop = _ranks(np.array(each[:2]), _TIED * cohort.exit.max())
        kept = stop > start
        ranked, z = Spells(start[kept], stop[kept], each.event[kept]), cohort.standardised[kept]
        if not ranked.event.any():
            raise NotEstimableError(
                f"No one goes from {title} after any time at risk, so its Cox model has no events. "
                "Use --onset midpoint, or another method."
            )
        found = _regress(ranked, z)
        values = dict(zip(effect_names(transition, cohort.names), found.point / units, strict=True))
        estimates |= wald(values, np.sqrt(np.diag(found.covariance)) / units, units, level)
        curves.append(_curve(ranked, each.stop[kept], z, found, grid, level))
        maxima.append(found)
        counts[transition] = {
            "people": int(kept.sum()),
            "events": int(ranked.event.sum()),
            "partial_log_likelihood": found.value,
        }
    checks = {
        "passed": all(each.converged for each in maxima),
        "log_likelihood": sum(each.value for each in maxima),
    }
    return Fit(estimates, curves, checks, {"onset": onset}, {"transitions": counts})


def _ranks(times: Array, tolerance: float) -> Array:
    distinct, places = np.unique(times.ravel(), return_inverse=True)
    ranks = np.cumsum(np.diff(distinct, prepend=-np.inf) > tolerance)
    return ranks[places].reshape(times.shape)


def _regress(spells: Spells, z: Array) -> Maximum:
    if not z.shape[1]:
        value = -np.log(_risk_sums(spells, np.ones((len(z), 1)))).sum()
        return Maximum(np.zeros(0), float(value), np.zeros((0, 0)), converged=True)
    regression = import_extra(
        "statsmodels.duration.hazard_regression", extra="baselines", purpose="The method cox"
    )
    # statsmodels counts someone who enters at the moment of an event as at risk of it.
    model = regression.PHReg(
        spells.stop.astype(float), z, spells.event, entry=spells.start + 0.5, ties="efron"
    )

    def partial_likelihood(effects: Array) -> Local:
        with np.errstate(all="ignore"):
            return Local(model.loglike(effects), model.score(effects), -model.hessian(effects))

    # Its own search has no trust region, and stops with an error where an effect is infinite.
    return maximise(partial_likelihood, np.zeros(z.shape[1]))


def _risk_sums(spells: Spells, values: Array) -> Array:
    """Return, for each event in order, the sum of the values over those at risk, as Efron does."""

    def by_rank(ranks: Array, rows: Array) -> Array:
        sums = np.zeros((spells.stop.max() + 1, values.shape[1]))
        np.add.at(sums, ranks, rows)
        return sums

    changes = by_rank(spells.stop, values) - by_rank(spells.start, values)
    at_risk = np.cumsum(changes[::-1], axis=0)[::-1]
    tied = by_rank(spells.stop[spells.event], values[spells.event])
    ranks = np.sort(spells.stop[spells.event])
    first, after = (np.searchsorted(ranks, ranks, side) for side in ("left", "right"))
    gone = (np.arange(len(ranks)) - first) / (after - first)
    return at_risk[ranks] - gone[:, None] * tied[ranks]


def _curve(
    spells: Spells, stops: Array, z: Array, found: Maximum, grid: Array, level: float
) -> Array:
    """Return the cumulative hazard at the mean covariates. Its band allows for the effects."""
    risks = np.exp(z @ found.point)[:, None]
    sums = _risk_sums(spells, np.hstack([risks, risks * z]))
    steps = 1 / np.maximum(sums[:, :1], 1e-100)
    terms = np.hstack([steps, steps**2, steps**2 * sums[:, 1:]])
    totals = np.vstack([np.zeros(terms.shape[1]), np.cumsum(terms, axis=0)])
    reached = totals[np.searchsorted(np.sort(stops[spells.event]), grid[1:], "right")]
    accrued, slopes = reached[:, 0], reached[:, 2:]
    variance = reached[:, 1] + np.sum(slopes @ found.covariance * slopes, axis=1)
    reach = ndtri((1 + level) / 2) * np.sqrt(np.abs(variance)) / np.where(accrued > 0, accrued, 1)
    return accrued * np.exp(np.array([[0], [-1], [1]]) * np.minimum(reach, 300))
