"""Speed and memory of the main job, beside NumPyro's NUTS and a bare import. Needs a quiet machine.

python benchmarks/main_speed.py [nuts] [process] [batch] [strata]
"""

import contextlib
import io
import os
import pickle
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from simulated import realistic_tables
from sizes import chosen, sized

from darkfigure import mse
from darkfigure.inference.mcmc import effective_size
from darkfigure.mse.loglinear.model import prepare
from darkfigure.mse.loglinear.nuts import numpyro_model

SPARSE = [
    Path(__file__).parents[2] / f"shared/data/lists/new_orleans{end}.csv" for end in ("", "_8")
]


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    """Time work that has already run once."""
    times = []
    for _ in range(sized(repeats, 1)):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def nuts_rates(table: mse.Table) -> dict[str, float]:
    """Effective draws of the intercept a second: 4 chains, each 1,000 warm-up and 4,000 kept.

    NumPyro is driven in two ways, and each is run once beforehand to compile it.
    """
    import jax
    from numpyro.infer import MCMC, NUTS

    jax.config.update("jax_enable_x64", True)
    model = numpyro_model(prepare([table], None, None, None).problems)

    def sampler(*, progress_bar: bool) -> Callable[[jax.Array], jax.Array]:
        kernel = NUTS(model, dense_mass=True)
        warm_up, kept = sized((1000, 4000), (10, 20))
        mcmc = MCMC(kernel, num_warmup=warm_up, num_samples=kept, progress_bar=progress_bar)

        def chain(key: jax.Array) -> jax.Array:
            with contextlib.redirect_stderr(io.StringIO()):
                mcmc.run(key)
            return mcmc.get_samples()["intercept"]

        return chain

    # By default MCMC.run steps a compiled kernel from Python. The whole run can also be compiled.
    ways = {
        "MCMC.run": sampler(progress_bar=True),
        "one jit": jax.jit(sampler(progress_bar=False)),
    }
    keys, rates = jax.random.split(jax.random.PRNGKey(0), sized(5, 3)), {}
    for way, chain in ways.items():
        chain(keys[0]).block_until_ready()
        start = time.perf_counter()
        draws = np.array([chain(key) for key in keys[1:]])
        seconds = time.perf_counter() - start
        rates[way] = effective_size(draws) / seconds
    return rates


def against_nuts() -> None:
    tables = {"uk": mse.read_table("uk")}
    tables |= {path.stem: mse.read_table(path) for path in sized(SPARSE, []) if path.exists()}
    print("Effective draws a second (target: auto on uk at least 200 times NUTS)")
    for name, table in tables.items():
        peers = nuts_rates(table)
        print(f"  {name}: NUTS", ", ".join(f"{way} {rate:,.0f}" for way, rate in peers.items()))
        for method in ("auto", "exact", "npe")[: 3 if len(table.lists) <= 6 else 2]:
            work = partial(mse.estimate, table, method)
            ess = work().checks["ess"]
            seconds = median_seconds(work, 15 if len(table.lists) <= 6 else 3)
            ratios = " and ".join(f"{ess / seconds / peer:.0f}" for peer in peers.values())
            print(f"    {method:5} {ess / seconds:9,.0f}  {ratios} times  ({seconds * 1e3:.0f} ms)")


def whole_process() -> None:
    # A fresh, small parent, because a child's peak memory starts from that of its parent.
    timer = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    commands = (
        [sys.executable, "-c", "import numpy, scipy.special, pandas"],
        [str(Path(sys.executable).with_name("darkfigure")), "estimate", "uk"],
    )
    runs = [
        [subprocess.check_output([sys.executable, "-c", timer, *each]).split() for each in commands]
        for _ in range(sized(15, 1))
    ]
    (bare, _), (ours, kilobytes) = np.median(np.array(runs, dtype=float), axis=0)
    print("The process darkfigure estimate uk (target: at most 1.5 times the import, and 250 MB)")
    print(
        f"  {ours:.2f} s against {bare:.2f} s: {ours / bare:.2f} times, {kilobytes / 1024:.0f} MB"
    )


def batch() -> None:
    print("nbe on five-list tables (target: 2,000 a second, in memory that does not grow)")
    tables, _ = realistic_tables(5, sized(20_000, 20), seed=0)
    work = partial(mse.estimate_many, tables, "nbe")
    results = work()
    for jobs in (1, 2):
        rate = len(tables) / median_seconds(partial(work, jobs=jobs), 3)
        print(f"  {rate:,.0f} tables a second with mixed censoring, jobs={jobs}")
    print(f"  each result pickles to {len(pickle.dumps(results)) / len(results) / 1024:.1f} kB")
    for size in sized((2_000, 10_000), (10,)):
        tracemalloc.start()
        results = mse.estimate_many(tables[:size], "nbe")
        kept, peak = (value / 2**20 for value in tracemalloc.get_traced_memory())
        tracemalloc.stop()
        print(
            f"  {len(results):,} tables: results {kept:.0f} MB, working memory {peak - kept:.0f} MB"
        )


def strata() -> None:
    uk, rng = mse.read_table("uk"), np.random.default_rng(0)
    tables = {
        (str(n),): mse.Table(uk.lists, uk.patterns, rng.poisson(uk.lower))
        for n in range(sized(1000, 3))
    }
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    one = partial(mse.estimate, mse.Strata(["area"], {("0",): uk}))
    one()
    # The machine's speed drifts, so one stratum is timed before and after.
    before = median_seconds(one, 60)
    many = median_seconds(partial(mse.estimate, mse.Strata(["area"], tables)), 1)
    single = (before + median_seconds(one, 60)) / 2
    print("1,000 five-list strata on one core (target: at most 1,000 times one)")
    print(f"  {many:.1f} s against {single * 1e3:.1f} ms: {many / single:,.0f} times")


if __name__ == "__main__":
    parts = {"process": whole_process, "batch": batch, "nuts": against_nuts, "strata": strata}
    for part in chosen(parts):
        parts[part]()
