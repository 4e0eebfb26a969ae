"""The test tables, and each method's quantiles of their intercepts."""

import json
import time
from collections.abc import Iterable
from pathlib import Path
from string import ascii_uppercase
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from darkfigure import mse
from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.files.writing import atomic_write
from darkfigure.inference.mcmc import r_hat
from darkfigure.inference.result import Result
from darkfigure.mse.call import Call
from darkfigure.mse.loglinear.model import Problems
from darkfigure.mse.loglinear.networks import require_network
from darkfigure.mse.loglinear.nuts import CHAINS, run_chains
from darkfigure.mse.loglinear.simulation import Recipe, Simulated, suppress_range
from darkfigure.mse.table import MAX_COUNT, Table, all_patterns
from darkfigure.neural.heads.quantiles import interpolation
from darkfigure.neural.network import Network
from darkfigure.parallel.workers import parallel_map
from darkfigure.studies.contract import Run

__all__ = [
    "COVERAGES",
    "Batch",
    "Design",
    "Trained",
    "by_generic_nuts",
    "by_method",
    "by_plain_network",
    "plain_networks",
]


COVERAGES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)

_LEVELS = np.array([0.5, *((1 + side * level) / 2 for level in COVERAGES for side in (-1, 1))])
_NO_ANSWER = np.full(len(_LEVELS), np.nan)
_GENERIC_START = 2.0

Row = dict[str, Any]

_TABLES_AN_EPOCH = 10_000
# With many lists, the paper's epoch would not fit in memory.
_CELLS_AN_EPOCH = 2**25
_PATIENCE = 15


class Batch(NamedTuple):
    """Some of the test tables. A table's counts depend on the seed, its lists and its number."""

    seed: int
    start: int
    stop: int
    lists: int
    censored: tuple[int, int]

    def simulate(self) -> Simulated:
        """Draw from the paper's prior, keeping every table however large."""
        recipe = Recipe("plain", self.lists, ("paper",), (4.0, 4.0), None)
        parts = [recipe.tables(self.rng(number, 0), 1) for number in range(self.start, self.stop)]
        problems = Problems.join([part.problems for part in parts])
        lower, upper = suppress_range(self.censored)(self.rng(0, 0), problems.lower)
        coefficients = np.concatenate([part.coefficients for part in parts])
        return Simulated(problems._replace(lower=lower, upper=upper), coefficients)

    def rng(self, number: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.lists, number, purpose])


def by_plain_network(network: Network, head: str, draws: int, batch: Batch) -> list[Row]:
    """Run a plain network, which unlike `mse.estimate` takes counts of any size."""
    simulated, found = batch.simulate(), require_network(network, batch.lists, head)
    rows = []
    for place, number in enumerate(range(batch.start, batch.stop)):
        start = time.process_time()
        inputs = found.inputs(simulated.problems.take(slice(place, place + 1)))
        if head == "nbe":
            scores = network.quantiles(inputs)[:, :, 0] @ interpolation(_LEVELS).T
            quantiles = inputs.anchor.first_parameter(scores)[0]
        else:
            try:
                sample = network.sample(inputs, batch.rng(number, 1), draws)[0]
                quantiles = np.quantile(sample[:, 0], _LEVELS)
            except NotEstimableError:
                quantiles = _NO_ANSWER
        rows.append(_row(batch, simulated, place, quantiles, time.process_time() - start))
    return rows


def by_method(method: str, draws: int | None, batch: Batch) -> list[Row]:
    """Run a method as a user would, with the paper's prior, on the tables that it accepts."""
    simulated, rows = batch.simulate(), []
    problems, options = simulated.problems, {"prior": "paper", "draws": draws}
    places = np.flatnonzero(problems.lower.max(axis=1) <= MAX_COUNT).tolist()
    lists, patterns = ascii_uppercase[: batch.lists], all_patterns(batch.lists)
    tables = [Table(lists, patterns, problems.lower[row], problems.upper[row]) for row in places]
    if method == "nbe":
        quantiles, seconds = _by_nbe(tables)
        return [
            _row(batch, simulated, *each, seconds) for each in zip(places, quantiles, strict=True)
        ]
    for place, table in zip(places, tables, strict=True):
        # Two methods that share a sampler must not share its Monte Carlo error.
        seed = int(batch.rng(batch.start + place, sum(method.encode())).integers(2**63))
        start = time.process_time()
        result = Call(method, 0.95, seed, options).many([table])[0]
        seconds = time.process_time() - start
        if not isinstance(result, Result):
            rows.append(_row(batch, simulated, place, _NO_ANSWER, seconds))
            continue
        row = _row(
            batch, simulated, place, np.quantile(result.draws["intercept"], _LEVELS), seconds
        )
        checks = {name: result.checks.get(name) for name in ("passed", "r_hat")}
        rows.append(row | checks | {"computed_by": result.computed_by})
    return rows


def by_generic_nuts(warm_up: int, length: int, batch: Batch) -> list[Row]:
    """Run NUTS as it comes, as the paper does: from random starts, knowing nothing of the table."""
    simulated, rows = batch.simulate(), []
    for place, number in enumerate(range(batch.start, batch.stop)):
        rng, shape = batch.rng(number, 2), (CHAINS, simulated.coefficients.shape[1])
        problem, start = simulated.problems.take(slice(place, place + 1)), time.process_time()
        starts = rng.uniform(-_GENERIC_START, _GENERIC_START, shape)
        chains = run_chains(problem, starts, None, rng, warm_up, length)[0]
        seconds, quantiles = time.process_time() - start, np.quantile(chains[..., 0], _LEVELS)
        worst = max(r_hat(values) for values in np.moveaxis(chains, 2, 0))
        rows.append(_row(batch, simulated, place, quantiles, seconds) | {"r_hat": worst})
    return rows


def _by_nbe(tables: list[Table]) -> tuple[Array, float]:
    """Return the quantiles, and the seconds a table that one level takes."""
    quantiles, start = np.empty((len(tables), len(_LEVELS))), time.process_time()
    for index, level in enumerate(COVERAGES):
        results = Call("nbe", level, 0, {"prior": "paper"}).many(tables)
        for row, result in zip(quantiles, results, strict=True):
            figures = result.estimates["intercept"][:3] if isinstance(result, Result) else np.nan
            row[[0, 2 * index + 1, 2 * index + 2]] = figures
    return quantiles, (time.process_time() - start) / len(COVERAGES) / max(len(tables), 1)


def _row(batch: Batch, simulated: Simulated, place: int, quantiles: Array, seconds: float) -> Row:
    """Describe one answer by exp(alpha), which is what the paper calls the hidden population."""
    counts, truth = simulated.problems.lower[place], simulated.coefficients[place, 0]
    covered = (quantiles[1::2] <= truth) & (truth <= quantiles[2::2])
    hidden = np.exp(np.array([truth, quantiles[0], *quantiles[-2:]], dtype=float)).tolist()
    return {
        "table": batch.start + place + 1,
        "seen": float(counts.sum()),
        "largest": float(counts.max()),
        **dict(zip(("truth", "estimate", "lower", "upper"), hidden, strict=True)),
        # The intervals are nested, so this one number says which of them hold the truth.
        "least_covering": COVERAGES[covered.argmax()] if covered.any() else 1.0,
        "seconds": seconds,
        "passed": None,
        "r_hat": None,
        "computed_by": None,
    }


class Design(NamedTuple):
    """A network to train, on at most `tables` simulations. The defaults are the paper's."""

    tables: int
    heads: str
    lists: int = 5
    censored: tuple[int, int] = (0, 10)
    width: int = 256
    depth: int = 3

    @property
    def name(self) -> str:
        low, high = self.censored
        return f"plain-{self.lists}-lists-censored-{low}-{high}-{self.depth}x{self.width}"


class Trained(NamedTuple):
    """A network, and the CPU seconds that its training took since it was last resumed."""

    network: Network
    seconds: float


def plain_networks(run: Run[Any], designs: Iterable[Design]) -> dict[Design, Trained]:
    """Train the networks that the folder lacks, on the run's workers, and load them all."""
    paths = {design: run.kept(f"{design.name}.npz", design) for design in designs}
    missing = [
        design
        for design, path in paths.items()
        if not (path.exists() and path.with_suffix(".json").exists())
    ]
    # A local worker trains in the folder, where a killed run finds its last epoch.
    tasks = [
        (design, run.seed_for("network", *design[2:]), None if run.scheduler else paths[design])
        for design in missing
    ]
    run.progress("Training networks", 0, len(tasks))
    finished = parallel_map(_train, tasks, jobs=run.jobs, scheduler=run.workers)
    for done, (design, (content, seconds)) in enumerate(zip(missing, finished, strict=True), 1):
        with atomic_write(paths[design]) as stream:
            stream.write(content)
        with atomic_write(paths[design].with_suffix(".json")) as stream:
            stream.write(json.dumps(seconds).encode())
        run.progress("Training networks", done, len(tasks))
    return {
        design: Trained(Network.load(path), json.loads(path.with_suffix(".json").read_bytes()))
        for design, path in paths.items()
    }


def _train(task: tuple[Design, int, Path | None]) -> tuple[bytes, float]:
    design, seed, path = task
    an_epoch = min(design.tables, _TABLES_AN_EPOCH, _CELLS_AN_EPOCH >> design.lists)
    start = time.process_time()
    with TemporaryDirectory() as folder:
        path = path or Path(folder, f"{design.name}.npz")
        mse.train_network(
            path,
            lists=design.lists,
            recipe="plain",
            censored=design.censored,
            heads=design.heads,
            width=design.width,
            depth=design.depth,
            epochs=design.tables // an_epoch,
            simulations=an_epoch,
            patience=_PATIENCE * _TABLES_AN_EPOCH // an_epoch,
            test_tables=5,
            seed=seed,
        )
        return path.read_bytes(), time.process_time() - start
