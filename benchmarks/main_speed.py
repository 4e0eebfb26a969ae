"""Speed and memory of the main job, beside version 0.1.0 and NumPyro's NUTS.

python benchmarks/main_speed.py [--released=FOLDER] [PART...]

The parts are few, many, fifteen, batch, nuts, floor, process and strata. All times are CPU times
on one core, and the two versions take turns (see versions.py). The whole takes about 12 minutes.
"""

import contextlib
import io
import os
import statistics
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"

import numpy as np
from simulated import realistic_tables, sparse_table, table_from
from sizes import chosen, sized
from versions import CURRENT, Timing, environment, in_turns, released_source, side_by_side

from darkfigure import mse
from darkfigure.inference.mcmc import effective_size
from darkfigure.mse.loglinear.model import prepare
from darkfigure.mse.loglinear.nuts import numpyro_model
from darkfigure.mse.table import dense_bounds

DATA = Path(__file__).parents[2] / "shared/data"
PUBLISHED = {
    "Massachusetts, 7 lists": "more-lists/opioid_massachusetts_2015.csv",
    "New Orleans, 8 lists": "lists/new_orleans_8.csv",
    "Manila, 8 lists": "more-lists/philippines_manila.csv",
    "Golf tees, 8 lists": "more-lists/golf_tees.csv",
    "Quezon, 9 lists": "more-lists/philippines_quezon.csv",
    "Taxicabs, 10 lists": "more-lists/taxicabs_a.csv",
    "Caloocan, 11 lists": "more-lists/philippines_caloocan.csv",
}


def published() -> dict[str, mse.Table]:
    paths = {name: DATA / path for name, path in sized(PUBLISHED, {}).items()}
    found = {name: mse.read_table(path) for name, path in paths.items() if path.exists()}
    return {"UK": mse.read_table("uk"), **found}


def plain(table: mse.Table) -> tuple[Any, ...]:
    """Return what either version can build the table from."""
    return table.lists, table.patterns, table.lower, table.upper


def suppressed(table: mse.Table, low: int, high: int) -> mse.Table:
    (counts,), _ = dense_bounds([table])
    hidden = (counts >= low) & (counts <= high)
    return table_from(np.where(hidden, low, counts), np.where(hidden, high, counts))


def estimates(cells: tuple[Any, ...], method: str, draws: int) -> Callable[[], Any]:
    """The case of one table, with a new seed each time. A small table does the importing."""
    from itertools import count

    from darkfigure import mse

    table, seeds = mse.Table(*cells), count()
    mse.estimate(mse.read_table("uk"), method)

    def work() -> Any:
        result = mse.estimate(table, method, seed=next(seeds), draws=draws)
        by_chain = result.draws["intercept"].reshape(result.chains, -1)
        return result.checks["ess"], by_chain, result.checks["passed"]

    return work


def rate(timing: Timing) -> float:
    return statistics.median(ess for ess, _, _ in timing.figures) / timing.seconds


def rate_of_limits(timing: Timing) -> float:
    """Chains that overshoot sharpen the median more than the limits, so those are counted too."""

    def of_limits(chains: np.ndarray) -> float:
        low, high = np.quantile(chains, [0.025, 0.975])
        return min(effective_size(1.0 * (chains < low)), effective_size(1.0 * (chains > high)))

    return statistics.median(of_limits(chains) for _, chains, _ in timing.figures) / timing.seconds


def show(name: str, old: Timing, new: Timing) -> None:
    def figures(timing: Timing) -> str:
        _, chains, passed = zip(*timing.figures, strict=True)
        intercept = statistics.mean(map(np.median, chains))
        return (
            f"{timing.seconds * 1e3:9,.1f} ms {rate(timing):9,.0f}/s {timing.megabytes:4.0f} MB "
            f"alpha {intercept:6.3f}{'' if all(passed) else ' FAILED'}"
        )

    gains = f"{rate(new) / rate(old):5.1f} times the rate, {old.seconds / new.seconds:5.1f} as fast"
    if len(new.figures[0][1]) > 1:
        gains += f", {rate_of_limits(new) / rate_of_limits(old):4.1f} for the limits"
    print(f"  {name:26}{figures(old)} |{figures(new)} |{gains}", flush=True)


def compare(name: str, table: mse.Table, repeats: int) -> None:
    arguments = plain(table), "auto", sized(4000, 400)
    show(name, *side_by_side(estimates, *arguments, repeats=repeats, warm=False))


def few() -> None:
    print("Few lists: the whole call and its effective draws a second, in 0.1.0 | now")
    cells, methods = plain(mse.read_table("uk")), ("auto", "exact")
    runs = [
        (source, estimates, (cells, method, 4000))
        for method in methods
        for source in (released_source(), CURRENT)
    ]
    timings = in_turns(runs, repeats=41)
    show("UK, auto", *timings[:2])
    show("UK, exact", *timings[2:])
    compare("King, auto", mse.read_table("king"), 21)


def many() -> None:
    print("auto on 7 to 12 lists, in 0.1.0 | now")
    for name, table in published().items():
        if len(table.lists) >= 7:
            compare(name, table, 7)
            compare("  with 1-4 suppressed", suppressed(table, 1, 4), 3)
    for n_lists in sized((7, 9, 10, 12), (7,)):
        table = sparse_table(n_lists, seed=0)
        compare(f"Simulated, {n_lists} lists", table, 7 if n_lists < 12 else 3)
        for low in sized((1, 0), ()) if n_lists in (9, 12) else ():
            compare(
                f"  with {low}-4 suppressed", suppressed(table, low, 4), 3 if n_lists < 12 else 1
            )


def fifteen() -> None:
    print("auto on a sparse table, in 0.1.0 | now")
    n_lists = sized(15, 7)
    compare(f"Simulated, {n_lists} lists", sparse_table(n_lists, seed=0), 1)


def batches(cells: list[tuple[Any, ...]], copies: int) -> Callable[[], Any]:
    """The case of a batch."""
    from darkfigure import mse

    tables = [mse.Table(*each) for each in cells] * copies
    mse.estimate_many(tables[:100], "nbe")
    return lambda: len(mse.estimate_many(tables, "nbe"))


def batch() -> None:
    print("nbe on five-list tables: tables a second, in 0.1.0 | now")
    n, uk, rng = sized(10_000, 20), mse.read_table("uk"), np.random.default_rng(0)
    mixed = list(map(plain, realistic_tables(5, n, seed=0)[0]))
    exact = [(uk.lists, uk.patterns, rng.poisson(uk.lower)) for _ in range(n)]
    cases = [("mixed censoring", mixed, False), ("exact counts", exact, False)]
    for name, cells, threads in sized([*cases, ("with BLAS threads", mixed, True)], cases[:1]):
        old, new = side_by_side(batches, cells, 1, repeats=7, warm=False, threads=threads)
        rates = f"{n / old.seconds:7,.0f} |{n / new.seconds:7,.0f}"
        print(f"  {name:20}{rates} | {old.seconds / new.seconds:.1f} times", flush=True)
    sizes = [(CURRENT, batches, (mixed, copies)) for copies in (1, 10)]
    for timing in in_turns(sizes, repeats=1, warm=False):
        (size,), seconds = timing.figures, timing.seconds
        print(f"  {size:7,} tables now: {size / seconds:,.0f}, in {timing.megabytes:.0f} MB")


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
        start = time.process_time()
        draws = np.array([chain(key) for key in keys[1:]])
        seconds = time.process_time() - start
        rates[way] = effective_size(draws) / seconds
    return rates


def nuts() -> None:
    print("Effective draws a second of NUTS, and how many times more auto gives")
    for name, table in published().items():
        if not name.startswith(("UK", "New Orleans")):
            continue
        peers = nuts_rates(table)
        (ours,) = in_turns([(CURRENT, estimates, (plain(table), "auto", 4000))], repeats=9)
        ratios = (f"{way} {peer:,.0f} ({rate(ours) / peer:.0f})" for way, peer in peers.items())
        print(f"  {name:24} auto {rate(ours):,.0f}, {', '.join(ratios)}", flush=True)


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    times = timeit.repeat(work, "gc.enable()", time.process_time, sized(repeats, 1), 1)
    return statistics.median(times)


def floor() -> None:
    """Price the arithmetic that a call cannot do without, at this core's best rates in NumPy."""
    rng, n = np.random.default_rng(0), 2**14
    square, values = rng.random((256, 256), np.float32), rng.random(n)
    singles = values.astype(np.float32)
    cost = {
        "product": median_seconds(lambda: square @ square, 50) / 256**3,
        "exp": median_seconds(lambda: np.exp(singles), 200) / n,
        "bits": median_seconds(lambda: rng.bit_generator.random_raw(n), 200) / (2 * n),
        "poisson": median_seconds(lambda: rng.poisson(30 * values), 20) / n,
        "sort": median_seconds(lambda: np.sort(values), 50) / n,
    }
    print("Nanoseconds:", ", ".join(f"{name} {1e9 * each:.3f}" for name, each in cost.items()))

    # Double precision counts twice. A normal takes 32 bits, and a bend or a normal about two exps.
    draws, d, cells = 10_000, 16, 31
    uk = {
        "product": draws * (d * d + 2 * d * d + 2 * cells * d),
        "exp": draws * (2 * d + 2 * d + 2 * cells),
        "bits": draws * d / 2 + 1000 * cells,
        "poisson": draws,
        "sort": draws * (d + 3) / 2,
    }
    # 30 chains make 233 moves of 4 leaps. Doubling gives all rates and margins in 5 * 2^K steps.
    moves, d, cells = 30 * 233, 37, 255
    eight = {
        "product": moves * 4 * (5 * cells + d * d),
        "exp": moves * (4 + 2) * d,
        "bits": moves * d + 1000 * 36,
        "poisson": 6000,
        "sort": 6000 * d * 2,
    }
    # A table takes 4 sweeps over 21 cells' 16 nodes, 9 factorings, the encoder and 256 points.
    in_batch = {
        "product": 262_000 + 2 * (9 * 16**3 // 3 + 6 * 31 * 16 * 16 + 2 * 256 * 16),
        "exp": 4 * 21 * 16 * 5 + 2 * 2 * 256,
        "sort": 2 * 256,
    }
    tables = realistic_tables(5, sized(4096, 20), seed=0)[0]
    jobs = [
        ("auto on UK", uk, partial(mse.estimate, mse.read_table("uk")), 1),
        ("auto on 8 sparse lists", eight, partial(mse.estimate, sparse_table(8, seed=0)), 1),
        ("nbe, each table", in_batch, partial(mse.estimate_many, tables, "nbe"), len(tables)),
    ]
    for name, counts, work, size in jobs:
        least = sum(count * cost[kind] for kind, count in counts.items())
        seconds = median_seconds(work, 9 if size == 1 else 3) / size
        print(f"  {name:24} {seconds * 1e3:.3f} ms, {seconds / least:.1f} times {least * 1e3:.3f}")


def process() -> None:
    # A fresh, small parent, because a child's peak memory starts from that of its parent.
    timer = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
    )
    estimate = "from darkfigure.cli import main; main(['estimate', 'uk'])"
    runs = {
        "import numpy, scipy.special, pandas": ("import numpy, scipy.special, pandas", CURRENT),
        "darkfigure estimate uk, 0.1.0": (estimate, released_source()),
        "darkfigure estimate uk, now": (estimate, CURRENT),
    }
    figures = [
        [
            subprocess.check_output(
                [sys.executable, "-c", timer, sys.executable, "-c", code],
                env=environment(source),
                stderr=subprocess.DEVNULL,
            ).split()
            for code, source in runs.values()
        ]
        for _ in range(sized(7, 1))
    ]
    print("Whole processes")
    for name, (seconds, kilobytes) in zip(
        runs, np.median(np.array(figures, dtype=float), axis=0), strict=True
    ):
        print(f"  {name:38}{seconds:.2f} s, {kilobytes / 1024:.0f} MB")


def strata() -> None:
    uk, rng = mse.read_table("uk"), np.random.default_rng(0)
    tables = {
        (str(n),): mse.Table(uk.lists, uk.patterns, rng.poisson(uk.lower))
        for n in range(sized(1000, 3))
    }
    one = partial(mse.estimate, mse.Strata(["area"], {("0",): uk}))
    one()
    # The machine's speed drifts, so one stratum is timed before and after.
    before = median_seconds(one, 60)
    many = median_seconds(partial(mse.estimate, mse.Strata(["area"], tables)), 1)
    single = (before + median_seconds(one, 60)) / 2
    print("1,000 five-list strata, against one")
    print(f"  {many:.1f} s against {single * 1e3:.1f} ms: {many / single:,.0f} times")


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (few, many, fifteen, batch, nuts, floor, process, strata)
    }
    for name in chosen(parts):
        parts[name]()
