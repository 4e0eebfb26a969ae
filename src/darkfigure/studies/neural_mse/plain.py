"""The paper's plain networks, each trained once and kept in the output folder."""

import json
import time
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from darkfigure import mse
from darkfigure.files.writing import atomic_write
from darkfigure.inference.parallel import parallel_map
from darkfigure.neural.network import Network
from darkfigure.studies.run import Run

__all__ = ["Design", "Trained", "plain_networks"]

_TABLES_AN_EPOCH = 10_000
# With many lists, the paper's epoch would not fit in memory.
_CELLS_AN_EPOCH = 2**25
_PATIENCE = 15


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
