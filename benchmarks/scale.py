"""Two workers against one, and 10,000 strata against 1,000. Needs two quiet cores, and Linux.

python benchmarks/scale.py [local] [dask] [growth] [--share 0.1]
"""

import argparse
import os
import pickle
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from darkfigure.parallel.threads import THREAD_VARIABLES

os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))

import numpy as np
from sizes import sized

from darkfigure import CheckFailedWarning, Result, mse
from darkfigure.mse.table import all_patterns

SHARED_STRATA = 400
GROWING = (("nbe", 5, {}), ("auto", 3, {"draws": 400, "jobs": 2}))


def strata_of(n: int, n_lists: int) -> mse.Strata:
    """Simulate areas of 3,000 people on independent lists, with counts of 1 to 4 suppressed."""
    rng, patterns, tables = np.random.default_rng(0), all_patterns(n_lists), {}
    for area in range(n):
        chances = rng.uniform(0.1, 0.3, n_lists)
        counts = rng.poisson(3000 * np.where(patterns, chances, 1 - chances).prod(axis=1))
        small = (counts >= 1) & (counts <= 4)
        bounds = np.where(small, 1, counts), np.where(small, 4, counts)
        tables[(str(area),)] = mse.Table("ABCDE"[:n_lists], patterns, *bounds)
    return mse.Strata(["area"], tables)


def timed(strata: mse.Strata, method: str = "auto", **options: Any) -> tuple[Result, float, float]:
    """Return the result, the seconds on the clock, and the CPU seconds of this process alone."""
    warnings.simplefilter("ignore", CheckFailedWarning)
    start, used = time.perf_counter(), time.process_time()
    result = mse.estimate(strata, method, **options)
    return result, time.perf_counter() - start, time.process_time() - used


def compare(name: str, one: tuple[Result, float, float], two: tuple[Result, float, float]) -> None:
    assert one[0].to_dict() == two[0].to_dict(), "the number of workers changed the result"
    print(
        f"  {name}: {one[1]:.1f} s with one worker, {two[1]:.1f} s with two: {one[1] / two[1]:.2f} "
        f"times. The client used {two[2]:.2f} CPU s."
    )


def local(strata: mse.Strata) -> None:
    """The time of two processes includes starting them."""
    timed(strata_of(2, 5))
    compare("--jobs", timed(strata), timed(strata, jobs=2))


def dask(strata: mse.Strata) -> None:
    """The cluster is running beforehand, as an office's is. The time includes connecting."""
    from distributed import LocalCluster

    # As the manual advises.
    os.environ.update(MALLOC_TRIM_THRESHOLD_=str(2**26), MALLOC_MMAP_THRESHOLD_=str(2**25))
    runs = []
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **where) as cluster:
        for n_workers in (1, 2):
            cluster.scale(n_workers)
            cluster.wait_for_workers(n_workers, timeout=120)
            timed(strata_of(8, 5), scheduler=cluster.scheduler_address)
            runs.append(timed(strata, scheduler=cluster.scheduler_address))
    compare("--scheduler", *runs)


def megabytes(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) / 1000


def footprint(n: int, method: str, n_lists: int, options: dict[str, Any]) -> list[float]:
    """In a fresh process, return the seconds, and the MB of the peak, the results and the disk."""
    strata = strata_of(n, n_lists)
    timed(strata_of(2, n_lists), method)
    with TemporaryDirectory() as folder:
        result, seconds, _ = timed(strata, method, checkpoint=folder, **options)
        peak = megabytes("VmHWM")
        disk = sum(path.stat().st_size for path in Path(folder).rglob("*.task"))
    packed = pickle.dumps((strata, result))
    tracemalloc.start()
    copy = pickle.loads(packed)
    held = tracemalloc.get_traced_memory()[0]
    del copy
    return [seconds, peak, held / 1e6, disk / 1e6]


def growth(share: float) -> None:
    sizes = [round(n * share) for n in (1000, 10_000)]
    for method, n_lists, options in GROWING:
        print(f"{method} on {n_lists} lists, with a checkpoint and {options or 'the defaults'}")
        rows = []
        for n in sizes:
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                rows.append(fresh.submit(footprint, n, method, n_lists, options).result())
            text = "{:.1f} s, peak {:.0f} MB, tables and results {:.0f} MB, checkpoint {:.0f} MB"
            print(f"  {n:,} strata: {text.format(*rows[-1])}")
        few, many = np.array(rows)
        print(
            f"  Time grew {many[0] / few[0]:.1f} times. The peak grew by "
            f"{many[1] - few[1]:.0f} MB, of which {many[2] - few[2]:.0f} are tables and results."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["local", "dask", "growth"])
    parser.add_argument(
        "--share", type=float, default=sized(1.0, 0.005), help="of the usual numbers of strata"
    )
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    arguments = parser.parse_args()
    strata = strata_of(round(SHARED_STRATA * arguments.share), 5)
    for part in (local, dask):
        if part.__name__ in arguments.parts:
            print(f"auto on {len(strata):,} five-list strata")
            part(strata)
    if "growth" in arguments.parts:
        growth(arguments.share)


if __name__ == "__main__":
    main()
