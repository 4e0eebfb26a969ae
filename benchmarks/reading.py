"""Time and memory of reading person rows, beside `pandas.read_csv`, and of splitting strata.

    python benchmarks/reading.py [--rows 5000000] [--repeats 3]

Each reading runs in a process of its own, after its imports, and the best run counts.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sizes import sized

from darkfigure import mse

LISTS = ["police", "clinic", "shelter", "court", "hotline"]
BLOCK = 250_000
READERS = {"darkfigure": mse.read_table, "pandas": pd.read_csv}


def write_people(path: Path, rows: int, kind: str) -> None:
    """Write people on five lists: as flags, perhaps with an ID, as dates, or as sightings."""
    rng = np.random.default_rng(0)
    for start in range(0, rows, BLOCK):
        size = min(BLOCK, rows - start)
        codes = rng.choice(np.arange(1, 32), size, p=pattern_shares())
        frame = pd.DataFrame({name: codes >> place & 1 for place, name in enumerate(LISTS)})
        ids = (np.arange(start, start + size) * 7_654_321) % 99_999_989
        if kind == "dates":
            days = np.datetime64("2020-01-01") + rng.integers(0, 700, frame.shape)
            frame = pd.DataFrame(np.where(frame, days.astype(str), ""), columns=LISTS)
            frame.insert(0, "id", ids)
        elif kind == "sightings":
            person, source = (each[:size] for each in np.nonzero(frame.to_numpy()))
            frame = pd.DataFrame({"cluster": [f"P{i:09d}" for i in ids[person]]})
            frame["source"] = np.array(LISTS)[source]
            frame["record"] = start + frame.groupby("source").cumcount() + 1
            frame["region"] = np.array(["north", "south", "east", "west"])[ids[person] % 4]
        elif kind != "flags":
            frame.insert(0, "id", ids if kind == "number ID" else [f"P{i:09d}" for i in ids])
            frame["age"] = rng.integers(15, 80, size)
            frame["region"] = rng.choice(["north", "south", "east", "west"], size)
        frame.to_csv(path, mode="a" if start else "w", header=not start, index=False)


def pattern_shares() -> np.ndarray:
    """The share of each observable pattern when each list holds a fifth of the people."""
    odds = 0.25 ** np.array([code.bit_count() for code in range(1, 32)])
    return odds / odds.sum()


def measure_here(reader: str, path: str) -> dict[str, float]:
    """Read once in this process."""
    wall, cpu = time.perf_counter(), time.process_time()
    READERS[reader](path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu, "MB": megabytes}


def measure(reader: str, path: Path, repeats: int) -> dict[str, float]:
    """Return the best of several readings, each in a fresh process."""
    command = [sys.executable, __file__, "--measure", reader, str(path)]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(repeats)]
    return {name: min(run[name] for run in runs) for name in runs[0]}


def time_strata(folder: Path, strata: int) -> float:
    """Return the CPU seconds to read a table of counts with this many five-list strata."""
    rng = np.random.default_rng(0)
    codes = np.tile(np.arange(1, 32), strata)
    frame = pd.DataFrame({name: codes >> place & 1 for place, name in enumerate(LISTS)})
    frame["district"] = np.repeat([f"d{number}" for number in range(strata)], 31)
    frame["count"] = rng.poisson(1000 * pattern_shares()[codes - 1])
    frame.to_csv(folder / "strata.csv", index=False)
    times = []
    for _ in range(3):
        start = time.process_time()
        mse.read_strata(folder / "strata.csv", by="district")
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=sized(5_000_000, 10_000))
    parser.add_argument("--repeats", type=int, default=sized(3, 1))
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        print(json.dumps(measure_here(*given.measure)))
        return
    print("file            rows  wall s   cpu s  pandas wall  pandas cpu  wall x  cpu x  peak MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "people.csv"
        for kind in ("flags", "number ID", "text ID", "dates", "sightings"):
            for rows in sized((given.rows // 10, given.rows), (given.rows,)):
                write_people(path, rows, kind)
                ours, theirs = (measure(reader, path, given.repeats) for reader in READERS)
                print(
                    f"{kind:10}{rows:10,}{ours['wall']:8.2f}{ours['cpu']:8.2f}"
                    f"{theirs['wall']:13.2f}{theirs['cpu']:12.2f}"
                    f"{ours['wall'] / theirs['wall']:8.2f}{ours['cpu'] / theirs['cpu']:7.2f}"
                    f"{ours['MB']:9.0f}",
                    flush=True,
                )
        one, many = (time_strata(Path(folder), strata) for strata in (1, 1000))
    print(f"Reading 1,000 strata: {many:.3f} CPU s, {many / one:.0f} times one stratum.")


if __name__ == "__main__":
    main()
