"""What the network sees of a cohort. Stored networks depend on these numbers.

People with the same outcome and similar times are one member of the set, with their count and
their means. So the set transformer costs the same for a cohort of any size.
"""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.neural.model import Features
from darkfigure.selection.multistate.anchor import DEAD, ENTRY, EXIT, HEALTHY, ILL, as_if_seen
from darkfigure.selection.multistate.design import Design

__all__ = ["summarise"]

_BINS = 3
_PAIRS = _BINS * (_BINS + 1) // 2
_MEMBERS = 4 * _PAIRS


def summarise(
    design: Design, records: Array, sizes: Array, centre: Array, factor: Array, *, aware: bool
) -> Features:
    """Return the groups of alike people, and the anchor and the counts of outcomes."""
    records = records if aware else as_if_seen(records, 1.0)
    n, people, columns = records.shape
    per_bin = _BINS / design.schedule.follow_up[-1]
    healthy, leaves = (
        np.minimum((records[..., each] - records[..., ENTRY]) * per_bin, _BINS - 1).astype(int)
        for each in (HEALTHY, EXIT)
    )
    outcome = (2 * records[..., ILL] + records[..., DEAD]).astype(int)
    member = outcome * _PAIRS + leaves * (leaves + 1) // 2 + healthy
    # Padding goes to one more member, which is dropped.
    member[np.arange(people) >= sizes[:, None]] = _MEMBERS
    places = (member + (_MEMBERS + 1) * np.arange(n)[:, None]).ravel()

    def sums(weights: Array | None) -> Array:
        return np.bincount(places, weights, n * (_MEMBERS + 1)).reshape(n, -1)[:, :_MEMBERS]

    counts = sums(None)
    items = np.dstack([sums(column) for column in records.reshape(-1, columns).T])
    items /= np.maximum(counts, 1)[..., None]
    items[..., HEALTHY : EXIT + 1] = np.diff(items[..., : EXIT + 1])
    items = np.dstack([items, np.log1p(counts)])
    outcomes = np.log1p(counts.reshape(n, 4, -1).sum(axis=2))
    # Counts enter by their roots, or the many healthy survivors would drown the rare outcomes.
    return Features(items, np.sqrt(counts), np.hstack([outcomes, _of_anchor(centre, factor)]))


def _of_anchor(centre: Array, factor: Array) -> Array:
    sd = np.linalg.norm(factor, axis=2)
    baseline = (np.arange(3)[:, None] * (centre.shape[1] // 3) + np.arange(2)).ravel()
    rows = (factor / sd[..., None])[:, baseline]
    first, second = np.tril_indices(len(baseline), -1)
    correlations = (rows @ rows.swapaxes(1, 2))[:, first, second]
    explained = np.log(np.diagonal(factor, axis1=1, axis2=2) / sd)[:, 1:]
    return np.hstack([centre, np.log(sd), explained, correlations])
