"""``auto``: the network's draws weighted by the exact likelihood, or else ``exact``.

Each draw theta from the flow q has the weight

    w = prior(theta) likelihood(table | theta) / q(theta | table).

The draws are resampled by weight if enough of them are effective and the weights' Pareto k is at
most 0.7. Otherwise, and where no network covers the table, the exact sampler runs. So it gives the
posterior of `model` for 2 to 15 lists. The network is that of Marsh et al. (2026), anchored.
"""

from collections.abc import Sequence
from functools import partial

from darkfigure.errors import NotEstimableError
from darkfigure.inference.importance import importance_sample
from darkfigure.inference.result import Notice, Result
from darkfigure.mse.loglinear.exact import sample_exactly
from darkfigure.mse.loglinear.model import prepare
from darkfigure.mse.loglinear.networks import NetworkSource, TableNetwork, find_network
from darkfigure.mse.loglinear.posterior import Posterior, Sample, fit_anchors
from darkfigure.mse.loglinear.priors import Pairs
from darkfigure.mse.results import Request
from darkfigure.mse.table import Table
from darkfigure.neural.confirming import by_weights
from darkfigure.progress import Progress, silent

__all__ = ["estimate", "sample_checked"]


def estimate(
    tables: Sequence[Table],
    requests: Sequence[Request],
    *,
    prior: str | None,
    interaction_sd: float | None,
    pairs: Pairs,
    network: NetworkSource,
    draws: int,
    progress: Progress,
) -> list[Result]:
    """Estimate tables that have as many lists, each with its own seed."""
    found = find_network(network, len(tables[0].lists))
    arrange = found.prepare if found else prepare
    analyses = [arrange([table], prior, interaction_sd, pairs) for table in tables]
    posteriors = map(Posterior, analyses, requests, fit_anchors(analyses))
    return [each.result(sample_checked(each, found, draws, progress)) for each in posteriors]


def sample_checked(
    posterior: Posterior, found: TableNetwork | None, wanted: int, progress: Progress = silent
) -> Sample:
    """Return the network's weighted draws if they pass, and otherwise the exact sampler's."""
    attempt = _by_network(posterior, found, wanted)
    if isinstance(attempt, Sample):
        return attempt
    sample = sample_exactly(posterior, wanted, progress)
    notice = Notice(
        "used_exact", f"{attempt}, so the exact sampler was used. It is slower, and as accurate."
    )
    return sample._replace(warnings=[*sample.warnings, notice])


def _by_network(posterior: Posterior, found: TableNetwork | None, wanted: int) -> Sample | str:
    """Return the weighted draws, or the reason why there are none."""
    if found is None:
        return f"No network is shipped for {posterior.problem.n_lists} lists"
    found.network.require_head("npe")
    if gaps := found.gaps(posterior.analysis)[0]:
        return f"The network does not cover this table ({'; '.join(gaps)})"
    propose = partial(
        found.network.sample, found.inputs(posterior.problem, posterior.fit), posterior.rng
    )
    try:
        weighted = importance_sample(propose, posterior.log_density, wanted=wanted)
    except NotEstimableError:
        return "The network's draws fell outside the prior"
    comparison = by_weights(weighted, weighted.passes(wanted))
    if comparison.agrees:
        return Sample.from_weighted(weighted, posterior.rng, wanted, "npe+importance")
    return f"The network's draws failed their check ({comparison.finding})"
