"""What a comparison or a reliability analysis returns: rows, as a table, JSON or a plot."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from darkfigure.inference.display import Displayed, Section, as_text
from darkfigure.inference.mappings import frozen
from darkfigure.inference.result import SCHEMA, Failure, Notice, Result, to_plain
from darkfigure.mse.reliability.text import findings_sections
from darkfigure.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["Findings", "figures_of", "findings_text"]

_POPULATION_COLUMNS = [
    f"{name}{end}" for name in ("hidden", "total") for end in ("", "_lower", "_upper")
]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Findings(Displayed):
    """The outcome of `compare`, `sensitivity`, `consistency`, `trajectory`, `bias` or `plan`.

    ``print`` and a notebook show it as the command line does.

    Attributes
    ----------
    analysis
        The name of the function that made it.
    rows
        One mapping for each fit or point, all with the same keys. A fit that failed has its
        reason under ``error``.
    overview
        What the rows come to. It is the JSON's ``summary``.
    settings, warnings
        The options that were used, and what a reader must know.
    results
        For `compare`, each method's `Result` or `Failure`.
    """

    analysis: str
    rows: tuple[Mapping[str, Any], ...]
    overview: Mapping[str, Any]
    settings: Mapping[str, Any]
    seed: int | None = None
    level: float | None = None
    warnings: tuple[Notice, ...] = ()
    results: Mapping[str, Result | Failure] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "rows", tuple(map(frozen, self.rows)))
        for name in ("overview", "settings", "results"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def __repr__(self) -> str:
        codes = ", ".join(dict.fromkeys(notice.code for notice in self.warnings))
        warned = f"; warnings: {codes}" if codes else ""
        return f"<Findings: {self.analysis}; {len(self.rows):,} rows{warned}>"

    def _sections(self) -> list[Section]:
        return findings_sections(self._without_results())

    def to_frame(self) -> pd.DataFrame:
        """Return the rows."""
        import pandas as pd

        return pd.DataFrame([dict(row) for row in self.rows])

    def summary(self) -> pd.DataFrame:
        """Return the table to publish: the rows, or for `consistency` one row for each method."""
        import pandas as pd

        if self.analysis != "consistency":
            return self.to_frame()
        return pd.DataFrame.from_dict(dict(self.overview), orient="index").rename_axis("method")

    def plot(self) -> Figure:
        """Draw the rows."""
        from darkfigure.mse.reliability.plots import PLOTS

        return PLOTS[self.analysis](self._without_results())

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        content = self._without_results()
        if self.results:
            content["results"] = {
                name: each._asdict() if isinstance(each, Failure) else each.to_dict()
                for name, each in self.results.items()
            }
        return content

    def _without_results(self) -> dict[str, Any]:
        content = {
            "schema": SCHEMA,
            "version": __version__,
            "analysis": self.analysis,
            "seed": self.seed,
            "level": self.level,
            "settings": self.settings,
            "summary": self.overview,
            "rows": self.rows,
            "warnings": [notice._asdict() for notice in self.warnings],
        }
        return to_plain(content)


def findings_text(findings: Findings) -> str:
    """Return what the command line prints."""
    return as_text(findings._sections())


def figures_of(outcome: Result | Failure) -> dict[str, Any]:
    """Return the part of a row that describes one fit."""
    if isinstance(outcome, Failure):
        return dict.fromkeys([*_POPULATION_COLUMNS, "passed", "warnings"]) | outcome._asdict()
    values = (value for name in ("hidden", "total") for value in outcome.estimates[name][:3])
    return dict(zip(_POPULATION_COLUMNS, values, strict=True)) | {
        "passed": outcome.checks["passed"],
        "warnings": " ".join(dict.fromkeys(notice.code for notice in outcome.warnings)),
        "error": None,
    }
