"""The selection paper's illness-death study, on synthetic cohorts in the Framingham design."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.calibration import Calibration, check_draws
from darkfigure.neural import batches, posterior
from darkfigure.neural.network import Network
from darkfigure.neural.presenting import present
from darkfigure.selection.multistate import framingham
from darkfigure.selection.multistate.model import IllnessDeath
from darkfigure.selection.multistate.recipe import recipe_for
from darkfigure.selection.networks import network_for
from darkfigure.studies import selection_illness_death_tables as tables
from darkfigure.studies.contract import Outcome, Run, Study
from darkfigure.studies.selection_illness_death_tables import ARMS, Arm

__all__ = ["STUDY"]

_COHORTS_A_TASK = 50
_DRAWS, _OBSERVED_DRAWS = 200, 1000


class Size(NamedTuple):
    people: int
    epochs: int
    simulations: int
    cohorts: int
    permutations: int


def _conduct(run: Run[Size]) -> Outcome:
    size = run.size
    networks = {aware: _network(run, aware) for aware in (True, False)}
    tasks = [
        (run.seed_for("cohorts", start), min(_COHORTS_A_TASK, size.cohorts - start))
        for start in range(0, size.cohorts, _COHORTS_A_TASK)
    ]
    parts = run.map("Analysing cohorts", partial(_analyse, networks), tasks)
    found = {name: batches.join([part[name] for part in parts]) for name in ARMS}
    checks = {
        name: _check(run, networks[arm.aware], run.seed_for("checks", name), arm, found[name])
        for name, arm in ARMS.items()
    }
    return tables.outcome(found, checks, tables.one_cohort(networks, size.people, run.seed))


def _network(run: Run[Size], aware: bool) -> Network:
    size = run.size
    model = IllnessDeath(framingham.design(size.people), aware=aware)
    training = {"epochs": size.epochs, "simulations": size.simulations}
    # The study makes a larger check of its own.
    recipe = recipe_for(model.design) | training | {"test_simulations": 0}
    path = run.kept(f"{'aware' if aware else 'uncensored'}.npz", size.people, recipe)
    return network_for(
        model,
        path,
        recipe,
        seed=run.seed_for("training", aware) >> 1,
        progress=run.progress,
        jobs=run.jobs,
        scheduler=run.scheduler,
    ).network


def _analyse(networks: Mapping[bool, Network], task: tuple[int, int]) -> dict[str, Any]:
    """Simulate some cohorts, see each in full and at its visits, and apply the networks."""
    seed, n = task
    rng = np.random.default_rng(seed)
    censored, full = (IllnessDeath.from_description(networks[x].model) for x in (True, False))
    truth = censored.prior(rng, n + n // 4 + 8, {})
    population = censored.population(rng, truth, {})
    data = {model.censored: model.observe(rng, population, truth, {}) for model in (censored, full)}
    rows = np.flatnonzero(censored.keep(data[True], {}))[:n]
    true = censored.stacked(truth)[rows]
    return {
        name: _answers(networks[arm.aware], batches.take(data[arm.censored], rows), rng, _DRAWS)
        | {"truth": true}
        for name, arm in ARMS.items()
    }


def _answers(network: Network, data: Any, rng: np.random.Generator, draws: int) -> dict[str, Array]:
    """Return the draws, the anchor and the classifier's view. The preset's units are all 1."""
    inputs = present(network, IllnessDeath.from_description(network.model), data, {})
    n = len(inputs.features)
    return {
        "draws": posterior.draws(network, inputs, rng, draws).reshape(n, draws, 3, -1),
        "anchor": inputs.anchor.centre.reshape(n, 3, -1),
        "summary": np.hstack([network.summarise(inputs), inputs.features]),
    }


def _check(
    run: Run[Size], network: Network, seed: int, arm: Arm, found: Mapping[str, Array]
) -> Calibration:
    model, observed = IllnessDeath.from_description(network.model), None
    if arm.censored:
        data = framingham.synthetic_data(run.seed, run.size.people)
        own = _answers(network, data, np.random.default_rng(seed), _OBSERVED_DRAWS)
        observed = model.named(own["draws"][0]), own["summary"][0]
    return check_draws(
        model.named(found["truth"]),
        model.named(found["draws"]),
        summaries=found["summary"],
        observed=observed,
        permutations=run.size.permutations,
        seed=seed,
        progress=run.progress,
    )


STUDY = Study(
    title="Illness hidden by death, on synthetic Framingham-like cohorts (the selection paper)",
    sizes={
        "tiny": Size(people=400, epochs=1, simulations=128, cohorts=30, permutations=19),
        "quick": Size(framingham.PEOPLE, epochs=8, simulations=512, cohorts=300, permutations=19),
        "full": Size(
            framingham.PEOPLE, epochs=20, simulations=1024, cohorts=1000, permutations=100
        ),
    },
    conduct=_conduct,
    limits={
        "people": (200, 100_000),
        "epochs": (1, 100_000),
        "simulations": (64, 10**6),
        "cohorts": (20, 10**5),
        "permutations": (19, 10**4),
    },
)
