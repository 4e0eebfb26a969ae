"""Farcomeni's simulated tables, and what each of his five procedures makes of them."""

from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.averaging.factors import Crossing
from darkfigure.mse.averaging.membership import read_membership
from darkfigure.mse.averaging.search import search
from darkfigure.mse.loglinear.priors import checked_prior
from darkfigure.mse.table import Table, all_patterns
from darkfigure.parallel.fingerprints import saved_as
from darkfigure.progress import silent

__all__ = [
    "PROCEDURES",
    "Analysis",
    "Scenario",
    "analyses",
    "cell_probabilities",
    "fit",
    "simulate",
]

PROCEDURES = ("INC-C", "IGN-C", "INC-B-C", "INC-B-EXT-C", "INC-B-EXT-C (wrong)")

_MAIN_EFFECTS = np.array([0.5, 0.5, -0.5, -1.5, -1.5, -1.5])
_FIRST_WITH_SECOND, _FIRST_WITH_THIRD = 2.0, -1.0
_TRIALS_A_PERSON = 5
_MISSPECIFICATION, _MAX_PROBABILITY = 0.2, 0.995
_SPIKE_SD, _INCLUSION_PRIOR = 0.001, 0.5


class Scenario(NamedTuple):
    """The paper's N, S and p_s."""

    population: int
    lists: int
    overcount: float


class Counts(NamedTuple):
    """The observable cells: whether each is censored, its count, and bounds on either side."""

    censored: Array
    true: Array
    lower: Array
    upper: Array


class Analysis(NamedTuple):
    """What a procedure is given: each cell's bounds, and perhaps external information."""

    lower: tuple[int, ...]
    upper: tuple[int, ...]
    membership: float | None = None


def cell_probabilities(n_lists: int) -> Array:
    """Return the probability of every pattern, that of no list first."""
    flags = np.vstack([np.zeros(n_lists), all_patterns(n_lists)])
    pairs = flags[:, 0] * (_FIRST_WITH_SECOND * flags[:, 1] + _FIRST_WITH_THIRD * flags[:, 2])
    odds = np.exp(flags @ _MAIN_EFFECTS[:n_lists] + pairs)
    return odds / odds.sum()


def simulate(rng: np.random.Generator, scenario: Scenario) -> Counts:
    """Draw a table of exactly N people. Every cell that is not on the last list is censored.

    Each bound of a count y lies a Binomial(max(5y, 1), p_s) from it, but never below 0.
    """
    true = rng.multinomial(scenario.population, cell_probabilities(scenario.lists))[1:]
    censored = all_patterns(scenario.lists)[:, -1] == 0
    trials = np.maximum(_TRIALS_A_PERSON * true, 1) * censored
    below, above = rng.binomial(trials, scenario.overcount, (2, len(true)))
    return Counts(censored, true, np.maximum(true - below, 0), true + above)


def analyses(
    rng: np.random.Generator, scenario: Scenario, external: str
) -> dict[tuple[str, str], Analysis]:
    """Simulate a table, and return its analysis for each of the paper's tables and procedures.

    In Table 2 the lower bounds are the true counts, and in Table 3 they lie below them.

    Parameters
    ----------
    external
        Whom the external probability is about. ``observed``: everyone counted in a censored cell,
        of whom 1 / (1 + 5 p_s) belong. That is the paper's p_x, and it leaves the lower bounds no
        part. ``unconfirmed``: the people above the lower bound, as ``--membership`` has it.
    """
    counts, excess = simulate(rng, scenario), _TRIALS_A_PERSON * scenario.overcount
    upper, nobody = tuple(counts.upper.tolist()), tuple((counts.true * ~counts.censored).tolist())
    luck = rng.random()
    found: dict[tuple[str, str], Analysis] = {}
    for source, bound, shortfall in (
        ("Table 2", counts.true, 0.0),
        ("Table 3", counts.lower, min(excess, 1.0)),
    ):
        lower = tuple(bound.tolist())
        confirmed, doubted = (nobody, 1.0) if external == "observed" else (lower, shortfall)
        right = doubted / (doubted + excess)
        low, high = right * (1 - _MISSPECIFICATION), right * (1 + _MISSPECIFICATION)
        wrong = low + luck * (min(high, _MAX_PROBABILITY) - low)
        given = (
            Analysis(nobody, upper),
            Analysis(upper, upper),
            Analysis(lower, upper),
            Analysis(confirmed, upper, right),
            Analysis(confirmed, upper, wrong),
        )
        found |= {(source, name): each for name, each in zip(PROCEDURES, given, strict=True)}
    return found


@saved_as("censored tables")
def fit(task: tuple[Analysis, int, int]) -> dict[str, float]:
    """Return the posterior mean of the total by ``ssvs``, its 95% limits, and the check.

    The method would go on to sample its median model, which the study has no use for.
    """
    (lower, upper, chance), draws, seed = task
    lists = ascii_uppercase[: len(lower).bit_length()]
    table = Table(lists, all_patterns(len(lists)), lower, upper)
    crossing = Crossing((), {(): table}, checked_prior(table.lists, None, None, None).pairs)
    membership = None if chance is None else read_membership(chance, crossing)
    model, rng = crossing.model(_SPIKE_SD, _INCLUSION_PRIOR), np.random.default_rng(seed)
    found = search(model, crossing.stratum, membership, rng, draws, silent)
    low, high = np.quantile(found.total, [0.025, 0.975]).tolist()
    passed = bool(found.draws.checks["passed"])
    return {"estimate": float(found.total.mean()), "lower": low, "upper": high, "passed": passed}
