"""``nbe``: the network's quantiles, for many tables at once and with no sampling."""

import math
from collections.abc import Sequence

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.inference.mappings import Deferred
from darkfigure.inference.result import Estimate, Result
from darkfigure.mse import cautions
from darkfigure.mse.analysis import Request, coefficient_names, make_result
from darkfigure.mse.lattice import INTERCEPT_LEVELS, population_quantiles
from darkfigure.mse.networks import NetworkSource, require_network
from darkfigure.mse.newton import combine
from darkfigure.mse.priors import Pairs, Prior
from darkfigure.mse.propagation import fit_gaussian
from darkfigure.mse.table import Table
from darkfigure.neural.quantiles import WIDEST_INTERVAL, interpolation

__all__ = ["estimate", "estimate_batch"]


def estimate(
    table: Table,
    request: Request,
    *,
    prior: str | None = None,
    interaction_sd: float | None = None,
    pairs: Pairs = None,
    network: NetworkSource = None,
) -> Result:
    return estimate_batch(
        [table], [request], prior=prior, interaction_sd=interaction_sd, pairs=pairs, network=network
    )[0]


def estimate_batch(
    tables: Sequence[Table],
    requests: Sequence[Request],
    *,
    prior: str | None = None,
    interaction_sd: float | None = None,
    pairs: Pairs = None,
    network: NetworkSource = None,
) -> list[Result]:
    """Estimate tables that have the same number of lists."""
    level = requests[0].level
    if level > WIDEST_INTERVAL:
        raise InputError(
            f"nbe gives intervals up to --level {WIDEST_INTERVAL}. For more, use --method auto."
        )
    found = require_network(network, len(tables[0].lists), "nbe")
    analysis = found.prepare(list(tables), prior, interaction_sd, pairs)
    outside, problems = found.range_warnings(analysis), analysis.problems
    fit = fit_gaussian(problems)
    inputs = found.inputs(problems, fit)
    scores = found.network.quantiles(inputs)

    levels = np.array([0.5, (1 - level) / 2, (1 + level) / 2])
    coefficients = inputs.anchor.from_marginal_scores(interpolation(levels) @ scores)
    intercepts = inputs.anchor.first_parameter(scores[:, :, 0] @ interpolation(INTERCEPT_LEVELS).T)
    hidden, total = population_quantiles(problems, fit.anchor, intercepts, levels)

    # Keeping the cells' parabolas makes the other scale one solve instead of a second fit.
    other = combine(cautions.at_other_scale(analysis), fit.sites)
    about_overlaps = cautions.about_all_overlaps(analysis)
    about_priors = cautions.about_priors(analysis, fit.anchor, other)
    p_values = cautions.deviance_p_value(problems, fit.sites.coefficients).tolist()

    coefficients = np.where(problems.in_model[:, None], coefficients, np.nan)
    coefficients = np.take_along_axis(coefficients, analysis.places[:, None], axis=2)
    figures = np.dstack([hidden, total, coefficients])
    results = []
    for index, (table, chosen) in enumerate(zip(tables, analysis.priors, strict=True)):
        names = coefficient_names(table.lists)
        warnings = [
            *outside[index],
            *about_overlaps[index],
            *about_priors[index],
            *cautions.about_fit(p_values[index]),
        ]
        results.append(
            make_result(
                table,
                requests[index],
                computed_by="nbe",
                hidden=Estimate(*hidden[index].tolist()),
                estimates=Deferred(_estimates, names, figures[index]),
                checks={
                    "passed": False if outside[index] else None,
                    "fit_p_value": p_values[index],
                },
                warnings=warnings,
                settings=Deferred(Prior.settings, chosen),
            )
        )
    return results


def _estimates(names: tuple[str, ...], figures: Array) -> dict[str, Estimate]:
    """Name the columns of `figures`. A pair that is not in the model has NaN."""
    named = zip(("hidden", "total", *names), figures.T.tolist(), strict=True)
    return {name: Estimate(*values) for name, values in named if not math.isnan(values[0])}
