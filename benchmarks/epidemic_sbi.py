"""Our training beside that of sbi's NPE, on the same simulations of Abakaliki's population.

python benchmarks/epidemic_sbi.py PYTHON [SIMULATIONS [EPOCHS]]

PYTHON is the interpreter of another environment, which has sbi and the CPU build of PyTorch.
sbi runs with its defaults, on log r0 and log cases, which suit its flow better than raw values.
It trains until its own rule stops it, which takes about five minutes, or for at most EPOCHS.
With --tiny in place of PYTHON, ours runs alone on a few simulations.
Both get one thread. Our time includes compiling, and neither includes importing or simulating.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", NPROC="1")

import numpy as np
from sizes import TINY

PEOPLE, INFECTED = 120, 30
SIZES = np.arange(1, PEOPLE + 1)
LOGS = np.linspace(-10, 3.2, 661)


def run_sbi() -> None:
    """Train in sbi's environment, and save its log density of log r0 for every final size."""
    import torch
    from sbi.inference import NPE

    def column(values: Any) -> Any:
        return torch.tensor(values, dtype=torch.float32)[:, None]

    torch.manual_seed(0)
    given = np.load("simulations.npz")
    trainer = NPE(show_progress_bars=False)
    trainer.append_simulations(column(np.log(given["r0"])), column(np.log(given["sizes"])))
    start = time.process_time()
    estimator = trainer.train(max_num_epochs=int(given["epochs"]))
    seconds = time.process_time() - start
    with torch.no_grad():
        points = column(LOGS)[:, None].expand(-1, PEOPLE, -1)
        density = estimator.log_prob(points, column(np.log(SIZES))).numpy().T
    np.savez("sbi.npz", density=density, seconds=seconds)


def run_theirs(python: str, r0: np.ndarray, sizes: np.ndarray, epochs: int) -> tuple[Any, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "simulations.npz", r0=r0, sizes=sizes, epochs=epochs)
        command = [Path(python).absolute(), Path(__file__).resolve(), "--sbi"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        theirs = dict(np.load(Path(folder) / "sbi.npz"))
    return theirs["density"], theirs["seconds"]


def run_ours(r0: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, float]:
    import jax  # noqa: F401
    import optax  # noqa: F401

    from darkfigure import neural
    from darkfigure.epidemic.homogeneous.model import FinalSize
    from darkfigure.epidemic.training import options_for
    from darkfigure.neural.model import Model

    class Replayed(FinalSize):
        """The stored simulations, all of them kept, in place of fresh ones."""

        keep = Model.keep

        def prior(self, rng: np.random.Generator, n: int, context: Any) -> Any:
            return {"row": rng.permutation(len(r0))[:n]}

        def population(self, rng: np.random.Generator, parameters: Any, context: Any) -> Any:
            return sizes[parameters["row"]]

        def target(self, parameters: Any, population: Any, context: Any) -> Any:
            return {"r0": r0[parameters["row"]]}

    model = Replayed((PEOPLE, PEOPLE), (1, 1))
    size = {"epochs": 1, "simulations": len(r0), "passes": 4, "test_simulations": 0}
    start = time.process_time()
    network = neural.train(model, **options_for(model) | size)
    seconds = time.process_time() - start
    context = model.context(np.random.default_rng(0), PEOPLE)
    points = {"r0": np.tile(np.exp(LOGS), (PEOPLE, 1))}
    return neural.log_density(network, points, SIZES, context=context, model=model) + LOGS, seconds


def normalised(log_density: np.ndarray) -> np.ndarray:
    weights = np.exp(log_density - log_density.max(axis=1, keepdims=True)) + 1e-300
    return weights / weights.sum(axis=1, keepdims=True)


def main(python: str | None, simulations: int = 20_000, epochs: int = 100_000) -> None:
    from darkfigure.epidemic import sellke
    from darkfigure.epidemic.recursion import final_size_chances

    rng = np.random.default_rng(0)
    r0 = rng.standard_exponential(simulations)
    sizes = sellke.final_sizes(rng, r0, np.full(simulations, PEOPLE), np.ones(simulations))
    found = {"sbi": run_theirs(python, r0, sizes, epochs)} if python else {}
    found["darkfigure"] = run_ours(r0, sizes)

    likelihood = final_size_chances(np.exp(LOGS), PEOPLE, 1, PEOPLE)[:, 1:].T
    exact = normalised(np.log(likelihood + 1e-300) + LOGS - np.exp(LOGS))
    print(f"{simulations:,} simulations")
    for name, (density, seconds) in found.items():
        weights = normalised(density.astype(float))
        divergence = (exact * np.log(exact / weights)).sum(axis=1)
        mean, square = (weights[INFECTED - 1] @ np.exp(power * LOGS) for power in (1, 2))
        print(
            f"  {name}: {seconds:.1f} s of CPU. Abakaliki {mean:.3f} (sd "
            f"{np.sqrt(square - mean**2):.3f}; exact 1.159, 0.297). KL from the exact posterior "
            f"{divergence[INFECTED - 1]:.4f}, and {divergence.mean():.4f} over all final sizes."
        )
    if python:
        print(f"  Ours took {found['darkfigure'][1] / found['sbi'][1]:.0%} of sbi's time.")


if __name__ == "__main__":
    if sys.argv[1:] == ["--sbi"]:
        run_sbi()
    elif TINY:
        main(None, 8192)
    elif len(sys.argv) > 1:
        main(sys.argv[1], *map(int, sys.argv[2:4]))
    else:
        sys.exit(__doc__)
