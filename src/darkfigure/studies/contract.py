"""What a study gives to the framework, and gets from it.

A study is a module or package named in `registry`, with one attribute, ``STUDY``::

    class Size(NamedTuple):
        datasets: int
        shares: tuple[float, ...]

    def _conduct(run: Run[Size]) -> Outcome:
        tasks = [(run.seed_for("datasets", i), run.size.shares) for i in range(run.size.datasets)]
        errors = np.array(run.map("datasets", _analyse, tasks))
        bias, error = mean_and_error(errors)
        return Outcome(
            tables={"table-1": pd.DataFrame(...)},
            figures={"figure-2": figure},
            comparisons=[Comparison("Table 1", "bias, NPE", bias, 0.02, error)],
        )

    STUDY = Study(
        title="What it is, and the paper that it comes from",
        sizes={"tiny": Size(2, (0.1,)), "quick": Size(100, ...), "full": Size(1000, ...)},
        conduct=_conduct,
        limits={"datasets": (2, 10**6), "shares": (0, 1)},
    )

- ``tiny`` takes seconds and is run by the tests, ``quick`` takes minutes, and ``full`` is the
  paper's. Every number that sets the cost belongs in the size, because ``--set datasets=300``
  and ``--set shares=0.1,0.2`` change them. A field is an int, a float, a str, or a tuple of one
  of these, and is annotated so.
- Long work goes through `Run.map`, or ends in a file named by `Run.kept`. Both are keyed by what
  they depend on, so a killed run resumes, and ``--replace`` with another size repeats only the
  stages that the change touches. Neither notices a change to the code within one version:
  delete the folder's ``work`` then.
- `conduct` writes nothing else and prints nothing. The framework writes the `Outcome`.
- Results, times aside, depend on the seed and size alone. Never let them depend on the workers.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from darkfigure.studies.run import Run

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["Comparison", "Outcome", "Run", "Study", "Target"]


class Comparison(NamedTuple):
    """One of our figures beside the published one.

    Attributes
    ----------
    source, quantity
        The paper's table or figure, like ``"Table 1"``, and the entry in it.
    ours, published
        Either is None or NaN where there is no such figure.
    error
        The Monte Carlo standard error of ours.
    """

    source: str
    quantity: str
    ours: float | None
    published: float | None
    error: float | None = None


class Target(NamedTuple):
    """What the project aims at, what was measured, in words, and whether that meets it."""

    aim: str
    measured: str
    met: bool


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """All that a study found.

    Attributes
    ----------
    tables
        Each is written to ``NAME.csv``, without its index. Names are lower case with hyphens.
        Put ``seconds`` in the name of a column of times, and keep times out of the comparisons.
    figures
        Each is written to ``NAME.png``. Start from `darkfigure.inference.plots.new_figure`.
    comparisons, targets, notes
        Printed and put in the manifest. The comparisons also go to ``comparison.csv``. A note is
        a sentence or two that a reader needs: what was left out, or done otherwise, and why.
    """

    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    figures: Mapping[str, Figure] = field(default_factory=dict)
    comparisons: Sequence[Comparison] = ()
    targets: Sequence[Target] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Study:
    """A study and its sizes.

    Attributes
    ----------
    sizes
        A named tuple for each of ``tiny``, ``quick`` and ``full``.
    limits
        What ``--set`` may give a field, or each item of it: the least and the most for a number,
        which are otherwise 1 (0 for a float) and 10^9, or the choices for a str.
    takes_data
        Whether the study reads ``--data``. If it cannot run without, it raises `InputError`.
    """

    title: str
    sizes: Mapping[str, Any]
    conduct: Callable[[Run[Any]], Outcome]
    limits: Mapping[str, Collection[Any]] = field(default_factory=dict)
    takes_data: bool = False
