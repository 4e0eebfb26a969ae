"""How long a posterior takes, beside ABC, and how fast the simulators run.

python benchmarks/epidemic_speed.py
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from sizes import sized

from darkfigure import epidemic


def seconds(work: Callable[[], Any], repeats: int) -> tuple[float, float]:
    """Return the median wall and CPU time, after a call that loads and compiles."""
    work()
    times = []
    for _ in range(sized(repeats, 1)):
        start = time.perf_counter(), time.process_time()
        work()
        times.append((time.perf_counter() - start[0], time.process_time() - start[1]))
    wall, cpu = np.median(times, axis=0)
    return wall, cpu


def report(label: str, times: tuple[float, float]) -> None:
    print(f"  {label}: {times[0] * 1e3:,.1f} ms ({times[1] * 1e3:,.1f} ms of CPU)", flush=True)


def main() -> None:
    print("A posterior of 10,000 draws")
    neural = seconds(lambda: epidemic.final_size("abakaliki"), 51)
    report("Abakaliki", neural)
    slowest = seconds(lambda: epidemic.final_size(20, population=20, period_variance=10), 21)
    report("20 of 20 with variance 10, the slowest to weight", slowest)
    report("Seattle B", seconds(lambda: epidemic.households("seattle-b"), 21))
    town = epidemic.simulate_households(1.5, 0.3, structure=[625] * 8, period_variance=1, n=9)
    cases = (town["infected"] * town["households"]).groupby(town["outbreak"]).sum()
    town = town[town["outbreak"] == cases.idxmax()]
    report(
        "5,000 households of 1 to 8, from a data frame",
        seconds(lambda: epidemic.households(town, period_variance=1), 21),
    )

    print("ABC to 1,000 exact matches on Abakaliki")
    abc = seconds(lambda: epidemic.final_size("abakaliki", "abc", tolerance=sized(0, 5)), 3)
    report("abc", abc)
    print(f"  {abc[0] / neural[0]:,.0f} times as long ({abc[1] / neural[1]:,.0f} in CPU time)")

    print("The method exact")
    cases = (30, 120, 1), (1600, 2000, 1), (160, 200, 10)
    for infected, people, variance in cases[: sized(None, 1)]:
        given = {"population": people, "period_variance": variance}
        times = seconds(lambda y=infected, given=given: epidemic.final_size(y, "exact", **given), 1)
        report(f"{infected:,} of {people:,}, variance {variance}", times)

    n = sized(100_000, 100)
    print(f"{n:,} Sellke simulations (CPU time above wall time shows both cores at work)")
    report(
        "1,000 people, r0 1.5",
        seconds(lambda: epidemic.simulate_final_sizes(1.5, population=1000, n=n), 1),
    )
    structure = [10, 20, 28, 20, 9]
    report(
        "Seattle B's households, rates 1.5 and 0.3",
        seconds(lambda: epidemic.simulate_households(1.5, 0.3, structure=structure, n=n), 1),
    )


if __name__ == "__main__":
    main()
