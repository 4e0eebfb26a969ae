"""``robust``: the posterior of the hidden count when the kind of dependence is unknown too."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array, read_only
from darkfigure.inference.notices import Notice, check_failed
from darkfigure.inference.result import Failure, Result, summarise_draws
from darkfigure.mse.results import Request, about_overlaps, make_result
from darkfigure.mse.robust.features import Cells, describe
from darkfigure.mse.robust.model import RobustModel, counts_of
from darkfigure.mse.robust.prior import FEWEST_KNOWN, FEWEST_SEEN, MOST_SEEN
from darkfigure.mse.table import Table
from darkfigure.neural import store, typicality
from darkfigure.neural.inputs import present
from darkfigure.neural.network import Network
from darkfigure.neural.posterior import Posteriors

__all__ = ["estimate", "is_robust", "outside_range"]

_LEAST_TYPICALITY = 0.005
_DRAWS_A_BLOCK = 16_384
_ASSUMES = (
    "people are matched correctly across lists, and everybody could have been on one. The interval "
    "allows for lists that depend on each other, and for people who are easier or harder to find, "
    "as far as the prior does."
)
_REMEDY = "Make one with darkfigure train --recipe robust, or leave out --network."


def estimate(
    tables: Sequence[Table],
    requests: Sequence[Request],
    *,
    draws: int,
    network: Network | None,
) -> list[Result | Failure]:
    """Draw from p(hidden | table), the integral over worlds w of p(hidden | table, w) p(w | table).

    The worlds are those of `prior`, and their likelihood is never computed: a network that was
    trained on their simulations gives the posterior (Marsh et al., under a broader prior). It takes
    2 to 40 lists, 10 to 10 million people seen, and any interval cells.

    Returns
    -------
    list
        For each table its result, or why it is outside the range. A result does not depend on the
        order of the lists, or on the other tables.
    """
    network, notices = _chosen(network)
    reasons = list(map(outside_range, tables))
    rows = [row for row, reason in enumerate(reasons) if reason is None]
    inside = [tables[row] for row in rows], [requests[row] for row in rows]
    found = _estimate(*inside, draws, network, notices)
    return [Failure(reason) if reason else next(found) for reason in reasons]


def outside_range(table: Table) -> str | None:
    """Say why ``robust`` does not take a table, or return None if it does."""
    least, most = table.seen
    if most < FEWEST_SEEN or least > MOST_SEEN:
        remedy = "Merge small strata" if most < FEWEST_SEEN else "Split it with --by"
        return (
            f"The method robust takes tables in which {FEWEST_SEEN} to {MOST_SEEN:,} people were "
            f"seen, and this one has {'fewer' if most < FEWEST_SEEN else 'more'}. {remedy}, or "
            "use another method."
        )
    if least < FEWEST_KNOWN:
        return (
            f"The method robust needs {FEWEST_KNOWN} people or more who are known to be on a list, "
            "and nearly every count here may be zero. Use another method."
        )
    if table.patterns.any(axis=0).sum() < 2:
        return (
            "Only one list holds anybody, so there is no overlap, and only a prior could speak of "
            "the hidden population. Check that the right columns were read: darkfigure table "
            "shows them."
        )
    if np.isinf(table.upper).all():
        return (
            "No count has an upper bound, so nothing limits the total. Give the range that the "
            "suppressed counts lie in."
        )
    return None


def is_robust(network: Network) -> bool:
    """Whether a network is for this method, and not for the main model."""
    return network.model.get("name") == "robust"


def _chosen(network: Network | None) -> tuple[Network, list[Notice]]:
    if network is None:
        return store.shipped("robust"), []
    if not is_robust(network):
        # Beside other methods, as in a comparison, the network is meant for them.
        message = "The method robust does not use this --network, which is for another model."
        return store.shipped("robust"), [Notice("option_ignored", message)]
    differing = store.differences(network.model, RobustModel().description)
    store.refuse_other_design(network, differing, _REMEDY)
    return network, []


def _estimate(
    tables: list[Table],
    requests: list[Request],
    draws: int,
    network: Network,
    notices: list[Notice],
) -> Iterator[Result]:
    described = describe(list(map(_cells, tables)))
    posteriors = Posteriors(network, present(network, RobustModel(), described, None))
    p_values = typicality.p_values(posteriors)[0].tolist()
    targets = _draws(posteriors, [request.seed for request in requests], draws)
    for row, (table, request, p_value) in enumerate(zip(tables, requests, p_values, strict=True)):
        hidden, excess = counts_of(next(targets), described[row])
        samples = {"hidden": hidden, "total": hidden + excess + table.lower.sum()}
        failures = _failures(network, p_value)
        yield make_result(
            table,
            request,
            computed_by="robust",
            estimates=summarise_draws(samples, request.level),
            checks={"passed": not failures, "typicality": p_value},
            warnings=[*failures, *_about_overlaps(table), *notices],
            assumes=_ASSUMES,
            settings={"draws": draws},
            draws=samples,
        )


def _cells(table: Table) -> Cells:
    """Leave out the lists that hold nobody, as the simulations do."""
    patterns = table.patterns[:, table.patterns.any(axis=0)]
    n_lists = patterns.shape[1]
    return Cells(
        n_lists, patterns @ (1 << np.arange(n_lists, dtype=np.int64)), table.lower, table.upper
    )


def _draws(posteriors: Posteriors, seeds: list[int], draws: int) -> Iterator[Array]:
    """Yield each table's draws (draws, 2), making those of a few tables at a time."""
    step = max(_DRAWS_A_BLOCK // draws, 1)
    for rows in (slice(start, start + step) for start in range(0, len(seeds), step)):
        noise = np.array([_noise(seed, draws) for seed in seeds[rows]])
        yield from posteriors.take(rows).from_noise(noise)


@lru_cache(maxsize=2)
def _noise(seed: int, draws: int) -> Array:
    """Return normal scores (draws, 3) from a lattice, shifted and shuffled by the seed.

    Its points are spread so evenly that another seed moves an interval by only 1% or 2%.
    """
    rng = np.random.default_rng(seed)
    steps = np.array([(np.sqrt(5) - 1) / 2, np.sqrt(2) - 1, 1 / draws])
    uniform = (rng.permutation(draws)[:, None] * steps + rng.random(3)) % 1
    return read_only(ndtri(np.clip(uniform, 1e-6, 1 - 1e-6)))


def _failures(network: Network, p_value: float) -> list[Notice]:
    if not (network.record.get("accuracy") or {}).get("passed", True):
        message = (
            "This network failed its calibration when it was trained, so its intervals may not "
            "hold. Train it for more epochs, or leave out --network."
        )
        return [check_failed(message)]
    if p_value >= _LEAST_TYPICALITY:
        return []
    message = (
        "This table is unlike the simulations that the robust estimate was trained on, so that "
        "estimate may be far off. Check how the file was read with darkfigure table, and whether "
        "the way the lists were made rules some combinations out."
    )
    return [check_failed(message)]


def _about_overlaps(table: Table) -> list[Notice]:
    """Lists that never meet are within the prior, and two lists are not taken to be independent."""
    two_lists = Notice(
        "two_lists",
        "Two lists cannot show whether being on one makes the other more likely, so the width of "
        "the interval comes from the prior. A third list would help.",
    )
    return [
        two_lists if notice.code == "two_lists" else notice
        for notice in about_overlaps(table)
        if notice.code != "pair_never_overlaps"
    ]
