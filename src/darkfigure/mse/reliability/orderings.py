"""The tables that would have been seen had the people been found one by one, in random order."""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.mse.analysis import Request, prepare
from darkfigure.mse.estimators.auto import sample_checked
from darkfigure.mse.imputation import draw_in_intervals
from darkfigure.mse.networks import SHIPPED_LISTS, find_network
from darkfigure.mse.posterior import Posterior
from darkfigure.mse.table import Table, all_patterns, dense_bounds

__all__ = ["Independent", "completions", "growing_tables", "simulate_independent"]

_DRAWS = 400
# NumPy's hypergeometric sampler takes no more.
_MAX_PEOPLE = 10**9 - 1


class Independent(NamedTuple):
    """A table simulated from independent lists, and the size of the population behind it."""

    table: Table
    population: int


def completions(table: Table, n: int, seed: int) -> list[Table]:
    """Return n tables of exact counts, the interval cells drawn from the main model's posterior."""
    if np.array_equal(table.lower, table.upper):
        return [table] * n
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
        tables.append(Table(table.lists, table.patterns, found))
    return tables


def _log_rates(table: Table, pairs: str | None, n: int, seed: int) -> Array:
    """Return posterior draws (2^K, n) of the log rates, the hidden cell's first."""
    analysis = prepare([table], None, None, pairs)
    posterior = Posterior(analysis, Request("auto", seed, 0.95))
    sample = sample_checked(posterior, find_network(None, len(table.lists)), _DRAWS)
    draws = sample.coefficients[np.arange(n) * len(sample.coefficients) // n]
    log_rates = analysis.problems.log_rates(draws[None])[0]
    return np.vstack([draws[:, 0], log_rates[analysis.ordering.cells[0].argsort()]])
