"""The speed of the method robust, in CPU time on one core.

    python benchmarks/robust_speed.py [--tiny]

main_speed.py measures the whole command, which includes it.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from sizes import sized

from darkfigure import mse


def seconds(work: Callable[[], object], repeats: int) -> float:
    """Return the median, after a first call that loads the network."""
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times[1:]))


def forty_lists(rng: np.random.Generator, people: int) -> mse.Table:
    flags = rng.random((people, 40)) < rng.gamma(2, 0.5, (people, 1)) * rng.uniform(0.01, 0.1, 40)
    flags = flags[flags.any(axis=1)]
    return mse.Table([f"L{k}" for k in range(40)], flags, np.ones(len(flags)))


def main() -> None:
    repeats, batch = sized((9, 2000), (1, 10))
    rng, uk = np.random.default_rng(0), mse.read_table("uk")
    tables = {"uk": uk, "king": mse.read_table("king")}
    tables |= {f"40 lists, {n:,} people": forty_lists(rng, n) for n in (5000, 50_000)}
    for name, table in tables.items():
        spent = seconds(partial(mse.estimate, table, "robust"), repeats)
        print(f"{name} ({len(table.lower):,} cells): {1000 * spent:.1f} ms")
    counts = rng.poisson(uk.lower, (batch, len(uk.lower)))
    for name, most in (("exact", 0), ("with 1 to 4 suppressed", 4)):
        small = (counts > 0) & (counts <= most)
        bounds = zip(np.where(small, 1, counts), np.where(small, most, counts), strict=True)
        many = [mse.Table(uk.lists, uk.patterns, *each) for each in bounds]
        spent = seconds(partial(mse.estimate_many, many, "robust"), 1)
        print(f"Five-list tables in a batch, {name}: {batch / spent:,.0f} a second")


if __name__ == "__main__":
    main()
