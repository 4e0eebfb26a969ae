"""Estimates along random orderings of the people seen, continued to twice their number."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.writing import PathLike
from darkfigure.inference.options import whole_number
from darkfigure.inference.result import Failure, Notice, Result
from darkfigure.mse.call import Call, describe_run
from darkfigure.mse.loglinear.auto import sample_checked
from darkfigure.mse.loglinear.model import prepare
from darkfigure.mse.loglinear.networks import SHIPPED_LISTS, find_network
from darkfigure.mse.loglinear.posterior import Posterior
from darkfigure.mse.methods import METHODS, Keywords
from darkfigure.mse.poisson import draw_in_intervals
from darkfigure.mse.reliability.findings import Findings, figures_of
from darkfigure.mse.reliability.fits import (
    about_failures,
    about_unused,
    call_with,
    refuse_linkage_error,
)
from darkfigure.mse.results import Request, require_people
from darkfigure.mse.robust.features import independent_counts
from darkfigure.mse.table import MAX_DENSE_LISTS, Table, all_patterns, dense_bounds, recounted
from darkfigure.parallel.fingerprints import saved_as
from darkfigure.parallel.workers import Scheduler, Workers
from darkfigure.progress import Progress, silent

__all__ = ["completions", "growing_tables", "simulate_independent", "trajectory"]


_SIZES_IF_QUICK, _SIZES_IF_SLOW = (50, 100), (10, 16)
_QUICK_METHODS = ("robust", "nbe", "stepwise", "independence", "chao")
# Hundreds of fits average out each one's Monte Carlo error, so each can be cheap.
_ECONOMIES = {"bootstrap": 0, "draws": 400}

_DRAWS = 400
# NumPy's hypergeometric sampler takes no more.
_MAX_PEOPLE = 10**9 - 1


@saved_as("ordering")
class _Path(NamedTuple):
    """One ordering of one table's people."""

    source: str
    ordering: int
    table: Table


@METHODS.documented
def trajectory(
    table: Table,
    method: str = "auto",
    *,
    orderings: int | None = None,
    points: int | None = None,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[Keywords],
) -> Findings:
    """Follow the estimate from half of the people seen to twice as many, in random orders.

    The same is done for one table simulated from independent lists, which shows how steady the
    method is at its best. Each row is one fit, with ``ratio``, its total over the people seen.
    The overview holds the bands: for each size, the median ratio and the limits that hold `level`
    of the orderings, and the median limits of the method's own interval.

    Parameters
    ----------
    orderings, points
        How many orders, and how many sizes along each: 50 and 100 for quick methods, and 10 and
        16 for the others.

    The other arguments are those of `estimate`, except that ``bootstrap`` is 0 and ``draws`` is
    400 unless they are given.
    """
    if not isinstance(table, Table):
        raise InputError("A trajectory follows one table. Read the file without --by.")
    refuse_linkage_error("A trajectory", options)
    given = {name: value for name, value in options.items() if value is not None}
    if ranged := sorted({"membership", "comparator"} & set(given)):
        raise InputError(f"A trajectory fills in the ranges itself. Leave out --{ranged[0]}.")
    call = call_with(method, level, seed, _ECONOMIES | given)
    usual = _SIZES_IF_QUICK if method in _QUICK_METHODS else _SIZES_IF_SLOW
    orderings = whole_number(usual[0] if orderings is None else orderings, "orderings", 1, 1000)
    points = whole_number(usual[1] if points is None else points, "points", 2, 1000)
    require_people(table)

    paths = [_Path("observed", *each) for each in enumerate(completions(table, orderings, seed), 1)]
    overview: dict[str, Any] = {
        "observed": {"seen": float(np.mean([path.table.seen[0] for path in paths]))}
    }
    if len(table.lists) <= MAX_DENSE_LISTS:
        simulated, population = simulate_independent(table, seed)
        if seen := simulated.seen[0]:
            paths += [_Path("independent", index + 1, simulated) for index in range(orderings)]
            overview["independent"] = {"seen": seen, "true_ratio": population / seen}

    rows: list[dict[str, Any]] = []
    sizes = {"orderings": orderings, "points": points}
    run = describe_run("trajectory", table, given, **call.request._asdict(), **sizes)
    with Workers(jobs, scheduler, checkpoint, run) as workers:
        for found in _followed(call, np.linspace(0.5, 2, points), paths, workers):
            rows += found
            (progress or silent)("Following orderings", len(rows) // points, len(paths))
    if all(row["error"] for row in rows if row["source"] == "observed"):
        raise NotEstimableError(f"No point of any ordering has an estimate: {rows[0]['error']}")
    for source, figures in overview.items():
        figures["bands"] = _bands([row for row in rows if row["source"] == source], points, level)
    return Findings(
        analysis="trajectory",
        rows=tuple(rows),
        overview=overview,
        settings={"method": method, **sizes},
        seed=seed,
        level=level,
        warnings=(*_about(rows, table), *about_unused([method], given), *workers.notes),
    )


def _followed(
    call: Call, shares: Array, paths: list[_Path], workers: Workers
) -> Iterator[list[dict[str, Any]]]:
    """Yield the rows of a few orderings at a time. A checkpoint knows each ordering on its own."""
    if workers.sends_or_saves or not call.is_quick:
        return workers.map(partial(_follow, call, shares), paths)
    at_once = call.tables_a_task(len(paths) * len(shares), len(paths[0].table.lists))
    size = max(at_once // len(shares), 1)
    groups = [paths[start : start + size] for start in range(0, len(paths), size)]
    return workers.map(partial(_follow_together, call, shares), groups)


@saved_as("trajectory")
def _follow(call: Call, shares: Array, path: _Path) -> list[dict[str, Any]]:
    return _follow_together(call, shares, [path])


def _follow_together(call: Call, shares: Array, paths: list[_Path]) -> list[dict[str, Any]]:
    points = []
    for path in paths:
        seed = [call.request.seed, 3, path.source == "observed", path.ordering]
        tables = growing_tables(path.table, shares, np.random.default_rng(seed))
        points += [(path, *each) for each in zip(shares.tolist(), tables, strict=True)]
    # All orderings meet in the whole table, and again in its double.
    distinct = list(dict.fromkeys(table for *_, table in points))
    outcomes = dict(zip(distinct, call.many(distinct), strict=True))
    return [_row(*point, outcomes[point[-1]]) for point in points]


def _row(path: _Path, share: float, table: Table, outcome: Result | Failure) -> dict[str, Any]:
    seen, figures = table.seen[0], figures_of(outcome)
    total = (figures[f"total{end}"] for end in ("", "_lower", "_upper"))
    ratios = (None if value is None else value / seen for value in total)
    return {
        "source": path.source,
        "ordering": path.ordering,
        "share": share,
        "seen": seen,
        **dict(zip(("ratio", "ratio_lower", "ratio_upper"), ratios, strict=True)),
        "passed": figures["passed"],
        "error": figures["error"],
    }


def _bands(rows: list[dict[str, Any]], points: int, level: float) -> list[dict[str, Any]]:
    def quantiles(name: str, share: float) -> list[float | None]:
        """Return the quantile over the orderings at each size, of the fits that have a figure."""
        values = np.array([row[name] for row in rows], dtype=float).reshape(-1, points)
        if not np.isnan(values).any():
            return np.quantile(values, share, axis=0).tolist()
        known = (at_size[~np.isnan(at_size)] for at_size in values.T)
        return [float(np.quantile(each, share)) if each.size else None for each in known]

    columns = {
        "share": [row["share"] for row in rows[:points]],
        "seen": quantiles("seen", 0.5),
        "median": quantiles("ratio", 0.5),
        "lower": quantiles("ratio", (1 - level) / 2),
        "upper": quantiles("ratio", (1 + level) / 2),
        "interval_lower": quantiles("ratio_lower", 0.5),
        "interval_upper": quantiles("ratio_upper", 0.5),
        "failed": [sum(row["ratio"] is None for row in rows[at::points]) for at in range(points)],
    }
    return [dict(zip(columns, band, strict=True)) for band in zip(*columns.values(), strict=True)]


def _about(rows: list[dict[str, Any]], table: Table) -> list[Notice]:
    notices = about_failures(rows)
    if not np.array_equal(table.lower, table.upper):
        model = "the main model" if len(table.lists) <= MAX_DENSE_LISTS else "independent lists"
        message = f"Each ordering fills in the interval cells with its own draw from {model}."
        if (table.upper == np.inf).any():
            message += " One has no upper bound, so those draws may decide the whole picture."
        notices.append(Notice("cells_imputed", message))
    if len(table.lists) > MAX_DENSE_LISTS:
        message = (
            f"With more than {MAX_DENSE_LISTS} lists, no table of independent lists is simulated."
        )
        notices.append(Notice("no_independent_table", message))
    return notices


class Independent(NamedTuple):
    """A table simulated from independent lists, and the size of the population behind it."""

    table: Table
    population: int


def completions(table: Table, n: int, seed: int) -> list[Table]:
    """Return n tables of exact counts, the interval cells drawn from the main model's posterior."""
    if np.array_equal(table.lower, table.upper):
        return [table] * n
    if len(table.lists) > MAX_DENSE_LISTS:
        rates = independent_counts(table.patterns, table.lower, table.upper)
        log_rates = np.repeat(np.log(rates)[:, None], n, axis=1)
        rng = np.random.default_rng([seed, 1])
        counts = draw_in_intervals(rng, table.lower, table.upper, log_rates)
        return [Table(table.lists, table.patterns, column) for column in counts.T]
    # Many lists would need the slow sampler, and independence is enough to fill in a range.
    pairs = None if len(table.lists) <= max(SHIPPED_LISTS) else "none"
    rng, (lower,), (upper,) = np.random.default_rng([seed, 1]), *dense_bounds([table])
    counts = draw_in_intervals(rng, lower, upper, _log_rates(table, pairs, n, seed)[1:])
    return [Table(table.lists, all_patterns(len(table.lists)), column) for column in counts.T]


def simulate_independent(table: Table, seed: int) -> Independent:
    """Fit independent lists to a table, and simulate one population from that fit."""
    rates = np.exp(np.median(_log_rates(table, "none", _DRAWS, seed), axis=1))
    population = round(rates.sum())
    counts = np.random.default_rng([seed, 2]).multinomial(population, rates / rates.sum())
    return Independent(Table(table.lists, all_patterns(len(table.lists)), counts[1:]), population)


def growing_tables(table: Table, shares: Array, rng: np.random.Generator) -> list[Table]:
    """Return the table after each share of its people. Past 1, they come again in a new order."""
    if table.seen[0] > _MAX_PEOPLE:
        raise InputError(f"A trajectory takes tables of at most {_MAX_PEOPLE:,} people.")
    counts = table.lower.astype(np.int64)
    people, found, waiting, tables = int(counts.sum()), 0 * counts, counts.copy(), []
    for size in np.maximum(np.round(shares * people), 1).astype(int).tolist():
        if size - found.sum() > waiting.sum():
            found, waiting = found + waiting, counts.copy()
        arrivals = rng.multivariate_hypergeometric(waiting, size - found.sum())
        found, waiting = found + arrivals, waiting - arrivals
        tables.append(recounted(table, found))
    return tables


def _log_rates(table: Table, pairs: str | None, n: int, seed: int) -> Array:
    """Return posterior draws (2^K, n) of the log rates, the hidden cell's first."""
    analysis = prepare([table], None, None, pairs)
    posterior = Posterior(analysis, Request("auto", seed, 0.95))
    # Saved tasks are known by the tables that these draws lead to, which the sketch would change.
    sample = sample_checked(posterior, find_network(None, len(table.lists)), _DRAWS, sketch=False)
    draws = sample.coefficients[np.arange(n) * len(sample.coefficients) // n]
    log_rates = analysis.problems.log_rates(draws[None])[0]
    return np.vstack([draws[:, 0], log_rates[analysis.ordering.cells[0].argsort()]])
