"""Raking weights for one round, and the two classical estimates with their bootstrap.

Both correct the share p of positives as Rogan and Gladen (1978) do: (p + Sp - 1) / (Se + Sp - 1).
"""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.files.cells import quoted
from darkfigure.progress import Progress, silent
from darkfigure.selection.survey.design import RAKING_TOLERANCE, Accuracy, Cells, Counts, Design
from darkfigure.selection.survey.reading import Round

__all__ = ["Classical", "raking_weights"]

"""Whether people without a result are dropped before the raking, or after it."""

_NUMBERS_A_BLOCK = 200_000
_RESAMPLE_SWEEPS = 200


class Classical(NamedTuple):
    """An estimator: raked ``drop-first`` or ``rake-first``, or unweighted if `order` is None."""

    cells: Cells
    accuracy: Accuracy
    order: str | None

    def apparent(self, counts: Counts, **limits: int | float) -> Array:
        """Return each sample's share of positives, or NaN if it has none or cannot be raked."""
        weights, met = np.ones(counts.tested.shape), np.ones(len(counts.tested), bool)
        if self.order is not None:
            raked = self.cells.rake(self.raked_people(counts), **limits)  # type: ignore[arg-type]
            weights, met = self.cells.average(raked.weights), raked.error < RAKING_TOLERANCE
        tested = (weights * counts.tested).sum(axis=1)
        return (weights * counts.positive).sum(axis=1) / np.where(
            met & (tested > 0), tested, np.nan
        )

    def raked_people(self, counts: Counts) -> Array:
        """Return those whose weights must meet the margins."""
        return counts.tested + counts.untested if self.order == "rake-first" else counts.tested

    def estimate(self, counts: Counts) -> Array:
        """Return each sample's prevalence, kept within 0 and 1."""
        return _corrected(self.apparent(counts), *(rate.value for rate in self.accuracy))

    def bootstrap(
        self, counts: Counts, rng: np.random.Generator, n: int, progress: Progress = silent
    ) -> Array:
        """Resample one sample's people, rake afresh, and redraw an uncertain Se and Sp."""
        kinds = np.hstack([counts.positive, counts.tested - counts.positive, counts.untested])[0]
        block, parts = max(_NUMBERS_A_BLOCK // len(self.cells.levels), 1), []
        for done in range(0, n, block):
            progress("Resampling", done, n)
            drawn = rng.multinomial(kinds.sum(), kinds / kinds.sum(), min(block, n - done))
            positive, negative, untested = np.split(drawn, 3, axis=1)
            resamples = Counts(positive, positive + negative, untested)
            limits = {"tolerance": RAKING_TOLERANCE / 2, "sweeps": _RESAMPLE_SWEEPS}
            parts.append(self.apparent(resamples, **limits))
        return _corrected(np.concatenate(parts), *(rate.draw(rng, n) for rate in self.accuracy))


def raking_weights(design: Design, found: Round, people: Array) -> Array:
    """Return the weights (1, cells) that bring some of a round's people to the margins."""
    for place, variable in enumerate(design.variables):
        if not (counts := found.by_level(people, place, variable)).all():
            raise NotEstimableError(
                f"Nobody in {found.subject} with the level "
                f"{quoted(variable.levels[counts.argmin()])} of {quoted(variable.name)} has a "
                "result, so those with one cannot be raked. Merge that level with another."
            )
    weights, (error,) = found.cells.rake(people)
    if error < RAKING_TOLERANCE:
        return weights
    weighted, gaps = (found.cells.spread(people) * weights)[0], []
    for variable, codes in zip(design.variables, found.cells.levels.T, strict=True):
        ratios = np.bincount(codes, weighted) / variable.shares
        gaps.append((ratios.min(), variable.name, variable.levels[ratios.argmin()]))
    _, name, level = min(gaps)
    raise NotEstimableError(
        f"No weights bring {found.subject} to all the margins at once: the level {quoted(level)} "
        f"of {quoted(name)} stays below its share. Too few combinations of levels occur, or the "
        "margins contradict each other. Merge levels, or leave a variable out of the margins."
    )


def _corrected(apparent: Array, sensitivity: Array | float, specificity: Array | float) -> Array:
    youden = np.asarray(sensitivity + specificity - 1)
    return np.clip((apparent + specificity - 1) / np.where(youden > 0, youden, np.nan), 0, 1)
