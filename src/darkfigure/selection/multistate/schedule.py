"""Who enters a study, when people are examined, and how long they are followed.

Columns with two values keep their joint shares. The others, the time of entry among them, follow
a Gaussian copula whose means are linear in the first.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from darkfigure.arrays import Array
from darkfigure.errors import OptionError
from darkfigure.selection.multistate.cohort import Cohort

__all__ = ["SCORES", "STRETCH", "Plan", "Roster", "Schedule", "rounded"]


SCORES = np.linspace(-2.5, 2.5, 11)
"""The normal scores at which a column's quantiles are kept."""

STRETCH = 1.35
"""The most by which a simulated study lengthens or shortens the gaps of an assumed schedule."""

_MAX_VISITS = 60
_FOLLOW_UP_LEVELS = np.linspace(0.01, 0.99, 15)


def rounded(values: Any, unit: float = 1.0) -> Any:
    """Return plain numbers, to about a thousandth of the unit."""
    return (np.round(values, 3 - math.floor(math.log10(unit))) + 0.0).tolist()


class Roster(NamedTuple):
    """The joint distribution of some columns.

    Attributes
    ----------
    discrete, patterns, shares
        The columns with at most two values, the combinations of them that occur, and how often.
    quantiles, slopes, spread
        For the other columns: their quantiles at `SCORES`, the regression of their normal scores
        on 1 and the discrete columns, and the covariance of what it leaves.
    """

    discrete: list[bool]
    patterns: list[list[float]]
    shares: list[float]
    quantiles: list[list[float]]
    slopes: list[list[float]]
    spread: list[list[float]]

    @classmethod
    def of(cls, values: Array) -> "Roster":
        """Summarise rows (people, columns)."""
        discrete = np.array([len(np.unique(column)) <= 2 for column in values.T])
        patterns, counts = np.unique(values[:, discrete], axis=0, return_counts=True)
        others = values[:, ~discrete]
        scores = np.empty_like(others)
        for index, column in enumerate(others.T):
            ranks = sum(np.searchsorted(np.sort(column), column, s) for s in ("left", "right"))
            scores[:, index] = ndtri(ranks / (2 * len(column)))
        scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
        design = np.column_stack([np.ones(len(values)), values[:, discrete]])
        slopes = np.linalg.lstsq(design, scores, rcond=1e-9)[0]
        left = scores - design @ slopes
        return cls(
            discrete.tolist(),
            np.round(patterns, 9).tolist(),
            rounded(counts / len(values), 1e-3),
            [rounded(np.quantile(column, ndtr(SCORES)), column.std()) for column in others.T],
            rounded(slopes, 1e-3),
            rounded(left.T @ left / len(values)),
        )

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Return n new rows."""
        discrete, shares, size = np.array(self.discrete), np.array(self.shares), len(self.quantiles)
        rows = np.empty((n, len(discrete)))
        chosen = rng.choice(len(shares), n, p=shares / shares.sum())
        rows[:, discrete] = np.array(self.patterns)[chosen]
        if size:
            variances, directions = np.linalg.eigh(self.spread)
            root = directions * np.sqrt(np.maximum(variances, 0)) @ directions.T
            slopes = np.array(self.slopes)
            scores = slopes[0] + rows[:, discrete] @ slopes[1:] + rng.normal(size=(n, size)) @ root
            pairs = zip(scores.T, self.quantiles, strict=True)
            rows[:, ~discrete] = np.column_stack([np.interp(z, SCORES, q) for z, q in pairs])
        return rows


class Plan(NamedTuple):
    """What the user says of the schedule. None leaves it to the records."""

    visits: Sequence[float] | None = None
    visit_sd: Sequence[float] | float | None = None
    dropout: float | None = None
    follow_up: float | None = None


class Schedule(NamedTuple):
    """The observation of a cohort, in time since entry.

    Attributes
    ----------
    visits, visit_sd
        The planned time of each visit, and how much it varies between people.
    dropout
        The chance, before each visit, of never coming again. Death is still recorded.
    closing
        The chance that a survivor who has not dropped out is examined when follow-up ends.
    follow_up
        Evenly spaced quantiles of the time for which someone who never died would be followed.
    assumed
        Whether the visits are a guess, which simulated studies then vary.
    """

    visits: list[float]
    visit_sd: list[float]
    dropout: float
    closing: float
    follow_up: list[float]
    assumed: bool

    @classmethod
    def of(cls, cohort: Cohort, plan: Plan) -> "Schedule":
        """Complete a plan from the records."""
        longest = float((cohort.exit - cohort.entry).max())
        follow_up = _follow_up(cohort)
        if plan.follow_up is not None:
            follow_up = _numbers(plan.follow_up, "--follow-up", 1, longest / 2, 2 * longest)
        if plan.visits is None:
            gap = max(_usual_gap(cohort), STRETCH * longest / _MAX_VISITS)
            visits = gap * np.arange(1, max(STRETCH * follow_up.max() // gap, 1) + 1)
        else:
            visits = _numbers(plan.visits, "--visits", None, 0, 2 * longest)
            visits = visits[1:] if visits[0] == 0 else visits
            if not 0 < len(visits) <= _MAX_VISITS or (np.diff(visits, prepend=0) <= 0).any():
                raise OptionError(
                    f"--visits must be 1 to {_MAX_VISITS} rising times after entry, like 2,4,6."
                )
        gap = float(visits[-1] / len(visits))
        spread = np.array([gap / 8])
        if plan.visit_sd is not None:
            count = 1 if np.size(plan.visit_sd) == 1 else len(visits)
            spread = _numbers(plan.visit_sd, "--visit-sd", count, 0, longest)
        dropout, closing = _attendance(cohort, visits, gap)
        if plan.dropout is not None:
            dropout = _numbers(plan.dropout, "--dropout", 1, 0, 0.9)[0]
        return cls(
            rounded(visits, gap),
            rounded(np.broadcast_to(spread, visits.shape), gap),
            rounded(dropout),
            rounded(closing),
            rounded(follow_up, longest),
            assumed=plan.visits is None,
        )


def _numbers(value: object, option: str, count: int | None, low: float, high: float) -> Array:
    try:
        values = np.atleast_1d(np.array(value, float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    inside = values.size and values.ndim == 1 and ((values >= low) & (values <= high)).all()
    if not inside or count not in (None, len(values)):
        what = "a number" if count == 1 else f"{count or 'a list of'} numbers"
        unit = "" if option == "--dropout" else " Times count from entry, in the data's unit."
        raise OptionError(f"{option} must be {what} from {low:g} to {high:g}, not {value!r}.{unit}")
    return values


def _usual_gap(cohort: Cohort) -> float:
    # Only for the diagnosed do the records hold two visits in a row.
    return float(np.median((cohort.diagnosis - cohort.last_healthy)[cohort.ill]))


def _follow_up(cohort: Cohort) -> Array:
    """Return quantiles of the reverse Kaplan-Meier curve, in which death is the censoring."""
    times = cohort.exit - cohort.entry
    order = np.lexsort([~cohort.dead, times])
    followed = np.cumprod(1 - ~cohort.dead[order] / np.arange(len(times), 0, -1))
    places = np.searchsorted(1 - followed, _FOLLOW_UP_LEVELS)
    return times[order][np.minimum(places, len(times) - 1)]


def _attendance(cohort: Cohort, visits: Array, gap: float) -> tuple[float, float]:
    """Return the chances of dropout and of a closing visit, from the undiagnosed survivors."""
    rows = ~cohort.ill & ~cohort.dead
    seen, end = ((each - cohort.entry)[rows] for each in (cohort.last_healthy, cohort.exit))
    attended = np.searchsorted(visits, seen + gap / 2)
    left = (np.searchsorted(visits, end - gap / 2) > attended) & (end - seen > 1.5 * gap)
    dropout = left.sum() / (attended.sum() + left.sum() + 1)
    return float(dropout), float((end - seen < gap / 50).sum() / max((~left).sum(), 1))
