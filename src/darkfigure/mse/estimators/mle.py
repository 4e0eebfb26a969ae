"""``mle``: maximum likelihood with interval cells, with Wald and profile intervals.

The intervals cover the expected hidden count, and leave out its Poisson variation.
"""

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.inference.options import one_of
from darkfigure.inference.result import Estimate, Notice, Result
from darkfigure.mse import cautions
from darkfigure.mse.analysis import Request, make_result, prepare
from darkfigure.mse.existence import Support, find_support
from darkfigure.mse.likelihood_fit import LikelihoodFit, maximise
from darkfigure.mse.loglinear import Problems
from darkfigure.mse.poisson import Intervals
from darkfigure.mse.priors import Pairs
from darkfigure.mse.table import Table

__all__ = ["estimate"]


def estimate(
    table: Table, request: Request, *, pairs: Pairs = None, interval: str = "wald"
) -> Result:
    one_of(interval, "interval", ("wald", "profile"))
    analysis = prepare([table], None, None, pairs)
    support = find_support(analysis.problems)
    fit = maximise(analysis.problems, support)
    z = float(ndtri((1 + request.level) / 2))

    sd = np.linalg.norm(fit.factor, axis=1)
    determined = support.determines(np.eye(len(sd)))
    wald = np.column_stack([fit.coefficients, fit.coefficients - z * sd, fit.coefficients + z * sd])
    coefficients = {
        name: Estimate(*wald[place].tolist())._replace(sd=float(sd[place]))
        if determined[place]
        else Estimate(None)
        for name, place in analysis.positions().items()
    }
    limits = {"wald": tuple(wald[0, 1:].tolist()), "profile": fit.profile_limits(z)}
    total = _Total(analysis.problems, support, fit)
    intervals = {
        kind: {
            "hidden": Estimate(*(_exp(value) for value in (wald[0, 0], *ends))),
            "total": total.estimate(ends, z),
            "intercept": coefficients["intercept"]._replace(lower=ends[0], upper=ends[1]),
        }
        for kind, ends in limits.items()
    }
    estimates = intervals[interval] | {k: v for k, v in coefficients.items() if k != "intercept"}

    p_value = float(cautions.deviance_p_value(fit.problem, fit.coefficients[None])[0])
    return make_result(
        table,
        request,
        computed_by="mle",
        estimates=estimates,
        checks={"passed": True, "log_likelihood": fit.log_likelihood, "fit_p_value": p_value},
        warnings=[
            *cautions.about_overlaps(table),
            *_about_undetermined(estimates),
            *cautions.about_fit(p_value),
        ],
        settings={"pairs": analysis.priors[0].settings()["pairs"], "interval": interval},
        details={
            "remarks": [_about_other_interval(interval, intervals)],
            "intervals": {
                kind: {name: [value.lower, value.upper] for name, value in figures.items()}
                for kind, figures in intervals.items()
            },
        },
    )


class _Total:
    """The total as the people known to be seen, the hidden, and the excess in interval cells."""

    def __init__(self, problem: Problems, support: Support, fit: LikelihoodFit) -> None:
        lower, upper, design = problem.lower[0], problem.upper[0], problem.design * problem.in_model
        cells = (lower < upper) & ~support.vanishing
        self._known, self._fit = float(lower.sum()), fit
        self._determined = bool(support.determines(design[cells]).all())
        self._design, self._cells = design[cells], Intervals(lower[cells], upper[cells])

    def estimate(self, ends: tuple[float | None, ...], z: float) -> Estimate:
        """Follow the intercept to its limits, and add the uncertainty that does not follow it."""
        if not self._determined:
            return Estimate(None)
        centre, factor = self._fit.coefficients, self._fit.factor
        excess, gradient = self._excess(centre)
        apart = z * float(np.linalg.norm(gradient @ factor[:, 1:])) / excess
        limits: list[float | None] = []
        for sign, end in zip((-1, 1), ends, strict=True):
            if end is None:
                limits.append(self._known if sign < 0 else None)
                continue
            moved, _ = self._excess(centre + factor[:, 0] * (end - centre[0]) / factor[0, 0])
            reach = min(float(np.hypot(np.log(moved / excess), apart)), 200)
            limits.append(self._known + excess * float(np.exp(sign * reach)))
        return Estimate(self._known + excess, *limits)

    def _excess(self, coefficients: Array) -> tuple[float, Array]:
        """Return the expected people beyond the lower bounds, and the interval cells' gradient."""
        log_rate = self._design @ coefficients[:, None]
        mean, variance = self._cells.moments(log_rate, self._cells.log_probability(log_rate))
        in_cells = (mean[:, 0] - self._cells.lower).sum()
        return float(np.exp(coefficients[0]) + in_cells), variance[:, 0] @ self._design


def _about_other_interval(shown: str, intervals: dict[str, dict[str, Estimate]]) -> str:
    other, names = "profile" if shown == "wald" else "wald", {"wald": "Wald", "profile": "profile"}
    low, high = (
        "no limit" if end is None else f"{end:,.0f}" for end in intervals[other]["hidden"][1:3]
    )
    return (
        f"Those are {names[shown]} intervals. The {names[other]} interval for the hidden "
        f"population is {low} to {high}."
    )


def _exp(value: float | None) -> float | None:
    return None if value is None else float(np.exp(value))


def _about_undetermined(estimates: dict[str, Estimate]) -> list[Notice]:
    notices = []
    names = [
        name for name, value in estimates.items() if value.estimate is None and name != "total"
    ]
    if names:
        shown = ", ".join(names[:6]) + (f" and {len(names) - 6} more" if names[6:] else "")
        message = (
            f"The likelihood has no finite best value for {shown}. The cells that this empties are "
            "fitted as zero (the extended MLE), and the hidden count comes from the others."
        )
        notices.append(Notice("extended_mle", message))
    if estimates["total"].estimate is None:
        message = (
            "The likelihood does not determine a cell that has no upper bound, so it gives no "
            "total. Give that cell an upper bound, or use --method auto."
        )
        notices.append(Notice("total_undetermined", message))
    return notices
