"""``latent-class``: lists that are independent within unobserved classes of people.

With the weight w_k of class k and its chance q_kj of being on list j, a person has the pattern x
with the probability

    sum_k w_k prod_j q_kj^x_j (1 - q_kj)^(1 - x_j).

The model and its priors, which `model` gives, are those of Manrique-Vallier (2016), with no cap on
the total. It takes any number of lists that a table can hold, and up to 30 classes.
"""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.result import Notice, Result, summarise_draws
from darkfigure.mse.latent_class.sampler import FIGURES, sample
from darkfigure.mse.results import Request, about_overlaps, make_result, prepared
from darkfigure.mse.table import Table
from darkfigure.progress import Progress

__all__ = ["estimate"]

_MAX_SHARE_AT_LIMIT = 0.5
_REMEDY = "Try more --draws, which allows a longer run, or fewer --classes."


def estimate(
    table: Table,
    request: Request,
    *,
    classes: int,
    draws: int,
    progress: Progress,
) -> Result:
    """Sample until there are `draws` effective draws, with at most `classes` classes."""
    run = sample(np.random.default_rng(request.seed), prepared(table), classes, draws, progress)
    figures = dict(zip(FIGURES, run.figures.reshape(-1, len(FIGURES)).T, strict=True))
    hidden, occupied = figures["hidden"], figures["classes"]
    samples = {"hidden": hidden.copy(), "total": hidden + figures["seen"]}
    shares = np.bincount(occupied.astype(int), minlength=classes + 1)[1:] / len(occupied)

    remarks = [
        f"The people seen most probably fall into {shares.argmax() + 1} of at most {classes} "
        "classes. The total has no cap."
    ]
    details = {"occupied_classes": shares.tolist(), "sweeps": run.sweeps}
    if (table.lower < table.upper).any():
        details["interval_cells"] = "censored likelihood"
        remarks.append("Counts known only as a range enter through the censored likelihood.")
    return make_result(
        table,
        request,
        computed_by="latent-class",
        estimates=summarise_draws(samples, request.level),
        checks=run.verdict.checks(),
        warnings=[
            *run.verdict.warnings(_REMEDY),
            *_about_overlaps(table),
            *_about_classes(shares),
        ],
        settings={"classes": classes, "draws": draws},
        details={"remarks": remarks, **details},
        draws=samples,
        chains=len(run.figures),
    )


def _about_overlaps(table: Table) -> list[Notice]:
    """The usual warning on two lists says that they are taken to be independent. Here not."""
    two_lists = Notice(
        "two_lists",
        "Two lists cannot show whether being on one makes the other more likely, so the prior on "
        "the classes decides. If they tend to find the same people, the estimate is too low; if "
        "different people, too high.",
    )
    notices = about_overlaps(table)
    return [two_lists if notice.code == "two_lists" else notice for notice in notices]


def _about_classes(shares: Array) -> list[Notice]:
    if len(shares) == 1 or shares[-1] <= _MAX_SHARE_AT_LIMIT:
        return []
    message = (
        f"All {len(shares)} classes are in use in {shares[-1]:.0%} of the draws, so that limit "
        "may shape the estimate. Compare with more --classes."
    )
    return [Notice("class_limit", message)]
