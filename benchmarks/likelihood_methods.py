"""CPU time and memory of the likelihood methods on the UK table, beside R's.

    OPENBLAS_NUM_THREADS=1 python benchmarks/likelihood_methods.py [--repeats 3]

Each job goes through the public interface, after its imports, and the best run counts.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sizes import sized

from darkfigure import mse

TRAJECTORIES, POINTS = sized((50, 100), (2, 3))


class Job(NamedTuple):
    """Some work, and R's CPU seconds for it."""

    name: str
    run: Callable[[], object]
    r_seconds: float


def trajectory_tables(table: mse.Table) -> list[mse.Table]:
    """Return the tables along joined pairs of shuffles, from half the people to twice as many."""
    rng, tables = np.random.default_rng(0), []
    people = np.repeat(np.arange(len(table.lower)), table.lower.astype(int))
    for _ in range(TRAJECTORIES):
        order = np.concatenate([rng.permutation(people), rng.permutation(people)])
        for size in np.linspace(len(people) / 2, 2 * len(people), POINTS).astype(int):
            counts = np.bincount(order[:size], minlength=len(table.lower))
            tables.append(mse.Table(table.lists, table.patterns, counts))
    return tables


def cpu_seconds(run: Callable[[], object]) -> float:
    start = time.process_time()
    run()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=sized(3, 1))
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    repeats = parser.parse_args().repeats

    uk = mse.read_table("uk")
    tables = trajectory_tables(uk)
    mse.estimate(uk, "stepwise", bootstrap=0)
    jobs = [
        Job("Stepwise, 1,000 BCa replicates", lambda: mse.estimate(uk, "stepwise"), 146),
        Job("Search of 6,893 models", lambda: mse.estimate(uk, "search"), 62),
        Job(
            f"Stepwise on {len(tables):,} tables",
            lambda: mse.estimate_many(tables, "stepwise", bootstrap=0),
            0.17 * len(tables),
        ),
    ]
    print(f"{'Job':<32}{'R (s)':>7}{'Ours (s)':>10}{'Faster':>8}")
    for name, run, r_seconds in jobs:
        seconds = min(cpu_seconds(run) for _ in range(repeats))
        ratio = r_seconds / seconds
        print(f"{name:<32}{r_seconds:>7.0f}{seconds:>10.2f}{ratio:>7.0f}x")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"Peak memory: {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
