"""``auto``: the network's draws weighted by the exact likelihood, or else ``exact``.

Each draw theta from the flow q has the weight

    w = prior(theta) likelihood(table | theta) / q(theta | table).

The draws are resampled by weight if enough of them are effective and the weights' Pareto k is at
most 0.7. A cheap sketch of the flow is tried first, and then the flow itself. If both fail, or no
network covers the table, the exact sampler runs. So it gives the posterior of `model` for 2 to 15
lists. The network is that of Marsh et al. (2026), anchored.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.inference.blas import one_blas_thread
from darkfigure.inference.importance import Proposal, importance_sample
from darkfigure.inference.normals import quick_normals
from darkfigure.inference.result import Notice, Result
from darkfigure.inference.truncated_normal import confine
from darkfigure.mse.loglinear.exact import sample_exactly
from darkfigure.mse.loglinear.model import prepare
from darkfigure.mse.loglinear.networks import NetworkSource, TableNetwork, find_network
from darkfigure.mse.loglinear.posterior import Posterior, Sample, fit_anchors
from darkfigure.mse.loglinear.priors import Pairs
from darkfigure.mse.results import Request
from darkfigure.mse.table import Table
from darkfigure.neural.architecture import Inputs
from darkfigure.neural.confirming import by_weights
from darkfigure.neural.heads.coupling import Sketch
from darkfigure.neural.network import Network
from darkfigure.progress import Progress, silent

__all__ = ["estimate", "sample_checked"]

_BLOCK = 2500


@one_blas_thread()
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
    anchors = fit_anchors(analyses) if found else [None] * len(tables)
    posteriors = map(Posterior, analyses, requests, anchors)
    return [each.result(sample_checked(each, found, draws, progress)) for each in posteriors]


def sample_checked(
    posterior: Posterior,
    found: TableNetwork | None,
    wanted: int,
    progress: Progress = silent,
    *,
    sketch: bool = True,
) -> Sample:
    """Return the network's weighted draws if they pass, and otherwise the exact sampler's."""
    attempt = _by_network(posterior, found, wanted, sketch)
    if isinstance(attempt, Sample):
        return attempt
    sample = sample_exactly(posterior, wanted, progress)
    notice = Notice(
        "used_exact", f"{attempt}, so the exact sampler was used. It is slower, and as accurate."
    )
    return sample._replace(warnings=[*sample.warnings, notice])


def _by_network(
    posterior: Posterior, found: TableNetwork | None, wanted: int, sketch: bool
) -> Sample | str:
    """Return the weighted draws, or the reason why there are none."""
    if found is None:
        return f"No network is shipped for {posterior.problem.n_lists} lists"
    found.network.require_head("npe")
    if gaps := found.gaps(posterior.analysis)[0]:
        return f"The network does not cover this table ({'; '.join(gaps)})"
    network, inputs = found.network, found.inputs(posterior.problem, posterior.fit)
    proposals: list[Proposal] = [partial(network.sample, inputs, posterior.rng)]
    if sketch and network.architecture.anchored:
        proposals.insert(0, _sketched(network, inputs, posterior.rng))
    for propose in proposals:
        try:
            weighted = importance_sample(propose, posterior.log_density, wanted=wanted)
        except NotEstimableError:
            return "The network's draws fell outside the prior"
        comparison = by_weights(weighted, weighted.passes(wanted))
        if comparison.agrees:
            return Sample.from_weighted(weighted, posterior.rng, wanted, "npe+importance")
    return f"The network's draws failed their check ({comparison.finding})"


def _sketched(network: Network, inputs: Inputs, rng: np.random.Generator) -> Proposal:
    """Propose from the flow's `Sketch`, in blocks that stay in the processor's cache."""
    d, anchor = network.n_parameters, inputs.anchor
    sketch = Sketch(network.weights, network.architecture, network.summarise(inputs), d)
    (low,), (high,) = anchor.standard_bounds()
    affine = np.column_stack([anchor.factor[0], anchor.centre[0]])

    def propose(n: int) -> tuple[Array, Array]:
        points, log_density = np.empty((d, n)), np.empty(n)
        for block in (slice(start, min(start + _BLOCK, n)) for start in range(0, n, _BLOCK)):
            size = block.stop - block.start
            # Mirrored pairs halve the random numbers, and give quantiles no more noise.
            noise = quick_normals(rng, (d, (size + 1) // 2))
            noise = np.hstack([noise, -noise[:, : size // 2]])
            scores = np.empty((d + 1, size))
            scores[d] = 1
            scores[:d], log_slope = sketch.from_noise(noise)
            first = confine(scores[0], low, high)
            log_density[block] = (
                scores[0] ** 2 - first**2 - np.einsum("dn,dn->n", noise, noise)
            ) / 2
            log_density[block] -= log_slope
            scores[0] = first
            np.matmul(affine, scores, out=points[:, block])
        points[0] = points[0].clip(*anchor.bounds[0])
        return points.T, log_density

    return propose
