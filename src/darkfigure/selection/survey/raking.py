"""The methods ``raking`` and ``unadjusted``, and the raking weights that every method uses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.files.cells import quoted
from darkfigure.inference.options import Choice
from darkfigure.inference.result import Estimate, Notice
from darkfigure.progress import Progress, silent
from darkfigure.selection.survey.answers import Answer, Answers, Request
from darkfigure.selection.survey.design import RAKING_TOLERANCE, Accuracy, Cells, Counts, Design
from darkfigure.selection.survey.reading import Round
from darkfigure.selection.survey.warnings import about_groups, about_sample, about_weights

__all__ = ["Classical", "estimate", "raking_weights"]

_NUMBERS_A_BLOCK = 200_000
_RESAMPLE_SWEEPS = 200
_MAX_FAILED_RESAMPLES = 0.02


def estimate(requests: Sequence[Request], choice: Choice, progress: Progress) -> Answers:
    """Correct the share p of positives for the test's errors, as Rogan and Gladen (1978) do::

        prevalence = (p + Sp - 1) / (Se + Sp - 1),    kept within 0 and 1.

    For ``raking``, p is weighted so that the sample meets the margins (Deming and Stephan 1940).
    The interval holds the percentiles of a bootstrap that rakes afresh and redraws an uncertain Se
    and Sp. It is too narrow with fewer than about 10 positives or negatives. Both methods are
    baselines in Arruda et al.
    """
    return Answers([_answer(each, choice.own.get("raking_order"), progress) for each in requests])


def _answer(request: Request, order: str | None, progress: Progress) -> Answer:
    design, found, groups, seed, level, size = request
    estimator = Classical(found.cells, design.accuracy, order, groups.members(found.cells.patterns))
    warnings = [
        *about_sample(design, found, is_bayesian=False),
        *about_groups(request, is_bayesian=False),
    ]
    if order is None:
        warnings = [each for each in warnings if each.code != "many_covariates_missing"]
    else:
        people = estimator.raked_people(found.counts)
        warnings += about_weights(found, people, raking_weights(design, found, people))
    (values,) = estimator.estimate(found.counts)
    resampled = estimator.bootstrap(found.counts, np.random.default_rng(seed), size, progress)
    estimates = [_summary(*each, level) for each in zip(values, resampled.T, strict=True)]
    if (failed := np.isnan(resampled[:, 0]).sum()) > _MAX_FAILED_RESAMPLES * size:
        outcome = "the interval may be too narrow" if 2 * failed < size else "there is no interval"
        message = (
            f"{failed:,} of {size:,} resamples of {found.subject} gave no estimate, so "
            f"{outcome}. Merge the levels that few people with a result have."
        )
        warnings.append(Notice("resamples_failed", message))
    named = dict(zip(groups.levels, estimates, strict=True))
    return Answer(named, "bootstrap", {"passed": None}, warnings)


def _summary(value: float, resampled: Array, level: float) -> Estimate:
    kept = resampled[np.isfinite(resampled)]
    if np.isnan(value) or 2 * len(kept) <= len(resampled):
        return Estimate(None if np.isnan(value) else float(value))
    lower, upper = np.quantile(kept, [(1 - level) / 2, (1 + level) / 2])
    # Percentiles of a skewed bootstrap can miss the estimate, above all at a low level.
    ends = float(min(lower, value)), float(max(upper, value))
    return Estimate(float(value), *ends, sd=float(kept.std(ddof=1)))


class Classical(NamedTuple):
    """An estimator: raked ``"drop-first"`` or ``"rake-first"``, or unweighted if `order` is None.

    Given the `members` (patterns, groups) of some groups, its figures have a column for each.
    """

    cells: Cells
    accuracy: Accuracy
    order: str | None
    members: Array | None = None

    def apparent(self, counts: Counts, **limits: int | float) -> Array:
        """Return each sample's share of positives, or NaN if it has none or cannot be raked."""
        weights = np.ones(counts.tested.shape)
        if self.order is not None:
            raked = self.cells.rake(self.raked_people(counts), **limits)  # type: ignore[arg-type]
            weights = self.cells.average(raked.weights) * (raked.error < RAKING_TOLERANCE)[:, None]
        members = np.ones(len(self.cells.patterns)) if self.members is None else self.members
        positive, tested = ((weights * each) @ members for each in (counts.positive, counts.tested))
        return positive / np.where(tested > 0, tested, np.nan)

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
        rates = (rate.resampled(rng, n) for rate in self.accuracy)
        return _corrected(np.concatenate(parts).T, *rates).T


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
