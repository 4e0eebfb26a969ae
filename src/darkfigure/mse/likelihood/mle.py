"""``mle``: maximum likelihood with interval cells, with Wald and profile intervals.

With the log rates of `mse.loglinear.model`, it maximises

    sum_x log P(lower_x <= Poisson(rate(x)) <= upper_x),

and the hidden count is exp(alpha) (Fienberg 1972; with censoring, Marsh et al. 2026). It takes 2 to
15 lists, if `existence` finds that the cells determine alpha. The intervals cover the expected
hidden count, and leave out its Poisson variation.
"""

from darkfigure.inference.options import one_of
from darkfigure.inference.result import Estimate, Result
from darkfigure.mse.likelihood import reporting
from darkfigure.mse.likelihood.fit import maximise
from darkfigure.mse.likelihood.profiles import poisson_profile, wald_limits
from darkfigure.mse.loglinear.model import prepare
from darkfigure.mse.loglinear.priors import Pairs
from darkfigure.mse.results import Request, about_fit, about_overlaps, make_result
from darkfigure.mse.table import Table

__all__ = ["estimate"]

_REMEDY = "Fit fewer pairs with --pairs, or use --method auto, whose prior keeps the answer finite."


def estimate(table: Table, request: Request, *, pairs: Pairs, interval: str) -> Result:
    """Fit the main effects and the interactions of `pairs`."""
    one_of(interval, "interval", ("wald", "profile"))
    analysis = prepare([table], None, None, pairs)
    problem = analysis.problems
    columns = problem.design.T * problem.in_model.T
    fit = maximise(columns, problem.lower[0], problem.upper[0], _REMEDY)
    z = reporting.normal_score(request.level)

    coefficients = reporting.coefficient_estimates(fit, analysis.positions(), z)
    limits = {"wald": wald_limits(fit, z), "profile": poisson_profile(fit, z)}
    intervals = {
        kind: {
            "hidden": reporting.hidden_estimate(fit, ends),
            "total": reporting.total_estimate(fit, ends, z),
            "intercept": coefficients["intercept"]._replace(lower=ends[0], upper=ends[1]),
        }
        for kind, ends in limits.items()
    }
    estimates = intervals[interval] | {k: v for k, v in coefficients.items() if k != "intercept"}

    p_value = reporting.goodness_of_fit(fit).p_value
    return make_result(
        table,
        request,
        computed_by="mle",
        estimates=estimates,
        checks={"passed": True, "log_likelihood": fit.log_likelihood, "fit_p_value": p_value},
        warnings=[
            *about_overlaps(table),
            *reporting.about_undetermined(estimates),
            *about_fit(p_value),
        ],
        settings={"pairs": analysis.priors[0].settings()["pairs"], "interval": interval},
        details={
            "remarks": [_about_other_interval(interval, intervals)],
            "intervals": {
                kind: {name: [value.lower, value.upper] for name, value in named.items()}
                for kind, named in intervals.items()
            },
        },
    )


def _about_other_interval(shown: str, intervals: dict[str, dict[str, Estimate]]) -> str:
    other, names = "profile" if shown == "wald" else "wald", {"wald": "Wald", "profile": "profile"}
    low, high = (
        "no limit" if end is None else f"{end:,.0f}" for end in intervals[other]["hidden"][1:3]
    )
    return (
        f"Those are {names[shown]} intervals. The {names[other]} interval for the hidden "
        f"population is {low} to {high}."
    )
