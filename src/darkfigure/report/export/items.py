"""The tables and figures of an export.

They come from protected data, so none can give a count away. What would still look like a small
count, or like a total to subtract from, is left out as well: a checker judges by appearance too.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from darkfigure.errors import NotEstimableError
from darkfigure.files.sheet import unused_name
from darkfigure.inference.plots import plot_estimates
from darkfigure.inference.result import Estimate, Failure, Result
from darkfigure.mse.loglinear.plots import plot_predictive
from darkfigure.mse.reliability.findings import Findings, figures_of
from darkfigure.mse.strata import Strata
from darkfigure.report.evidence.gathering import Evidence, Fit, FullWay
from darkfigure.report.export.protection import released_count
from darkfigure.report.figures import (
    MOST_ROWS,
    Rows,
    plot_bands,
    plot_full_way,
    plot_totals,
    plot_upset,
    range_label,
    sensitivity_groups,
)

__all__ = ["Item", "Items"]

_TOTALS = ("total", "total_lower", "total_upper")
_SOURCES = {"observed": "These data", "independent": "Simulated independent lists"}


class Item(NamedTuple):
    """A CSV file and, under the same name, the figure that is drawn from it."""

    name: str
    about: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    draw: Callable[[], Figure] | None = None


class Items:
    """Makes the items of each section, with a method of that section's name."""

    def __init__(self, evidence: Evidence, least: int) -> None:
        self._evidence, self._least, self._level = evidence, least, evidence.job.level
        self._has_ranges = bool((evidence.table.lower < evidence.table.upper).any())

    def data(self) -> Iterator[Item]:
        data, least = self._evidence.job.first, self._least
        by = data.by if isinstance(data, Strata) else ()
        tables = {data.levels[k]: data[k] for k in data} if isinstance(data, Strata) else {(): data}
        absent = (
            {data.levels[k]: own for k, own in data.not_covered.items()}
            if isinstance(data, Strata)
            else {}
        )

        def flags(level: tuple[str, ...], pattern: Sequence[int]) -> Iterator[str]:
            for name, on in zip(data.lists, pattern, strict=True):
                yield "NA" if name in absent.get(level, ()) else "yes" if on else "no"

        rows = [
            (*level, *flags(level, pattern), released_count(low, high, least))
            for level, table in tables.items()
            for pattern, low, high in zip(table.patterns, table.lower, table.upper, strict=True)
        ]
        header = (*by, *data.lists, unused_name("count", (*by, *data.lists)))

        def label(lower: float, upper: float) -> str:
            return f"<{least}" if upper < least else range_label(lower, upper)

        about = "The people on each combination of lists. All other files are computed from this."
        # With strata the figure would show their sums, which are in no table.
        draw = None if by else partial(plot_upset, self._evidence.table, label)
        yield Item("counts", about, header, rows, draw)

    def robust(self) -> Iterator[Item]:
        """Give the robust estimate files of its own, so that the main model's keep their names."""
        own = Items(self._evidence._replace(headline=None), self._least)
        for item in (*own.estimate(), *(own.strata() if own._result().strata else ())):
            about = f"{item.about} It is the robust estimate, and the one to quote."
            yield item._replace(name=f"robust-{item.name}", about=about)

    def estimate(self) -> Iterator[Item]:
        result = self._result()
        figures = {
            name: Estimate(*map(self._rounded, result.estimates[name][:3]))
            for name in (("total",) if self._has_ranges else ("hidden", "total"))
        }
        check = _verdict(figures_of(result))
        rows = [(name, *map(self._written, each[:3]), check) for name, each in figures.items()]
        caution = "The check failed: see warnings.csv" if check == "failed" else ""
        # A figure prints its limits, so one below the least count is not drawn.
        drawn = {name: each for name, each in figures.items() if 0 not in each[:3]}
        yield Item(
            "estimate",
            f"The estimated population{' by the main model' * bool(self._evidence.beside)}, with "
            "its interval.",
            ("population", "estimate", "lower", "upper", "check"),
            rows,
            partial(plot_estimates, drawn, {}, level=self._level, caution=caution)
            if drawn
            else None,
        )

    def strata(self) -> Iterator[Item]:
        data, strata = self._evidence.job.data, self._result().strata
        rows = self._coarse(
            [{"stratum": name, **figures_of(each)} for name, each in strata.items() if name in data]  # type: ignore[operator]
        )
        if not rows:
            raise NotEstimableError("The method gives no figures for single strata.")
        largest = sorted(rows, key=lambda row: -(row["total"] or 0))[:MOST_ROWS]
        about = f"The estimated total in each stratum. At most {MOST_ROWS} are drawn."
        draw = partial(plot_totals, largest, "stratum", self._level)
        yield self._totals("strata", about, ("stratum",), rows, draw)

    def methods(self, found: Findings) -> Iterator[Item]:
        rows = self._coarse(found.rows)
        draw = partial(plot_totals, rows, "method", self._level)
        yield self._totals(
            "methods", "The estimated total by each method.", ("method",), rows, draw
        )

    def fit(self, found: Fit) -> Iterator[Item]:
        cells, p_value = found.check.summary(), round(found.check.p_value, 2)
        columns = ["lower", "predicted", "predicted_lower", "predicted_upper"]
        cells = cells[
            (cells["lower"] == cells["upper"]) & (cells[columns] >= self._least).all(axis=1)
        ]
        if cells.empty:
            raise NotEstimableError(
                "No count is shown exactly, with a prediction that may be shown."
            )
        where = "" if found.stratum is None else f", in the worst fitted stratum ({found.stratum})"
        yield Item(
            "fit",
            f"Large counts beside those that the model predicts{where}. The p-value is {p_value}.",
            ("lists", "count", *columns[1:]),
            [(name, *map(int, values)) for name, *values in cells[columns].itertuples()],
            partial(plot_predictive, list(cells.index), cells, level=self._level, p_value=p_value),
        )

    def sensitivity(self, found: Findings) -> Iterator[Item]:
        abouts = {"settings": "under other settings", "lists": "with the lists or ranges changed"}
        rounded = replace(found, rows=tuple(self._coarse(found.rows)))
        for group, part in sensitivity_groups(rounded).items():
            about, labels = (
                f"The estimated total {abouts[group]}.",
                ("analysis", "method", "setting"),
            )
            yield self._totals(f"sensitivity-{group}", about, labels, part.rows, part.plot)

    def linkage(self, found: Findings) -> Iterator[Item]:
        rounded = replace(found, rows=tuple(self._coarse(found.rows)))
        about = "The estimated total if some true matches were missed."
        yield self._totals("linkage", about, ("setting",), rounded.rows, rounded.plot)

    def untestable(self, found: FullWay) -> Iterator[Item]:
        rows, about = self._coarse(found.rows), "The estimated total at each full-way interaction."
        draw = partial(plot_full_way, rows, self._level)
        yield self._totals("untestable", about, ("gamma",), rows, draw)
        if points := found.conclusion:
            changes = [
                (
                    points["statement"],
                    name,
                    _yes(points[name]["holds"]),
                    _two(points[name]["gamma"]),
                )
                for name in ("estimate", "interval")
            ]
            about = "The full-way interaction at which the stated conclusion changes."
            yield Item("conclusion", about, ("statement", "judged_by", "holds", "gamma"), changes)

    def bias(self, found: Findings) -> Iterator[Item]:
        rows = [
            (f"{row['lists']} lists", _two(row["precision"]), _two(row["bias"]))
            for row in found.rows
        ]
        about = "The bias of the total if people differ. It is theory, and uses no data."
        yield Item("bias", about, ("lists", "precision", "bias"), rows, found.plot)

    def consistency(self, found: Findings) -> Iterator[Item]:
        rows = self._coarse(found.rows)
        about = (
            "Each list's size, which is a sum of shown counts, as estimated from the other lists."
        )
        draw = replace(found, rows=tuple(rows)).plot
        yield self._totals("consistency", about, ("list", "truth", "method"), rows, draw)

    def trajectory(self, found: Findings) -> Iterator[Item]:
        columns = ("share", "median", "lower", "upper")
        bands = {
            _SOURCES[source]: [
                {name: _two(band[name]) for name in columns} for band in each["bands"]
            ]
            for source, each in found.overview.items()
        }
        yield Item(
            "trajectory",
            f"The total by {found.settings['method']} as a multiple of the people seen, along "
            "random orderings. These are shares and ratios, not counts."
            + "".join(f" {notice.message}" for notice in found.warnings),
            ("source", "share_seen", "ratio_median", "ratio_lower", "ratio_upper"),
            [(source, *band.values()) for source, rows in bands.items() for band in rows],
            partial(plot_bands, bands, self._level),
        )

    def _result(self) -> Result:
        if isinstance(result := self._evidence.beside or self._evidence.result, Failure):
            raise NotEstimableError(result.error)
        return result

    def _rounded(self, value: float | None) -> float | None:
        """Round to three figures and to a multiple of the least count. Anything below it is 0."""
        if value is None:
            return None
        least = self._least
        return 0.0 if value < least else float(round(float(f"{value:.3g}") / least) * least)

    def _written(self, rounded: float | None) -> float | str | None:
        return f"<{self._least}" if rounded == 0 else rounded

    def _coarse(self, rows: Rows) -> list[dict[str, Any]]:
        """Round the totals. One below the least count is dropped, as a log axis cannot show it."""
        return [
            {**row, **{name: self._rounded(row[name]) or None for name in _TOTALS}} for row in rows
        ]

    def _totals(
        self, name: str, about: str, labels: Sequence[str], rows: Rows, draw: Callable[[], Figure]
    ) -> Item:
        cells = [(*(row[column] for column in (*labels, *_TOTALS)), _verdict(row)) for row in rows]
        return Item(name, about, (*labels, *_TOTALS, "check"), cells, draw)


def _verdict(row: Mapping[str, Any]) -> str:
    return (
        "no estimate"
        if row["error"]
        else {True: "passed", False: "failed", None: "none"}[row["passed"]]
    )


def _yes(value: bool | None) -> str:
    return {True: "yes", False: "no", None: ""}[value]


def _two(value: float | None) -> float | None:
    return None if value is None else round(float(value), 2)
