"""Internal consistency of every method on the paper's tables, and the speed of trajectories.

python benchmarks/reliability.py [trajectory] [consistency]
"""

import sys
import time
from pathlib import Path

from darkfigure import mse
from darkfigure.mse.methods import METHODS

LISTS = Path(__file__).parents[2] / "shared/data/lists"
TABLES = ("uk", "netherlands", "australia", "new_orleans", "western_us")
R_SECONDS_A_FIT = 0.17


def trajectory() -> None:
    uk = mse.read_table("uk")
    mse.trajectory(uk, "stepwise", orderings=1, points=2)
    start = time.perf_counter()
    fits = len(mse.trajectory(uk, "stepwise", orderings=50, points=100).rows)
    seconds = (time.perf_counter() - start) / fits
    print("Stepwise trajectories of UK and its simulated twin (target: 50 times faster than R)")
    print(f"  {fits:,} fits, {seconds * 1e3:.2f} ms each: {R_SECONDS_A_FIT / seconds:.0f} times")


def consistency() -> None:
    if not LISTS.exists():
        print("The published tables in ../shared are not present.")
        return
    tables = {name: mse.read_table(LISTS / f"{name}.csv") for name in TABLES}
    runs = [(method, method, {}) for method in METHODS]
    runs.insert(1, ("auto --interaction-sd 1", "auto", {"interaction_sd": 1}))
    runs.append(("graphical --grid paper", "graphical", {"grid": "paper"}))
    print("| Method | Tables | Failed | Mean | RMSE | Median | Coverage |\n" + "|---" * 7 + "|")
    for label, method, options in runs:
        figures = mse.consistency(tables, method, **options).overview[method]
        errors = (figures[name] for name in ("mean", "rmse", "median", "coverage"))
        shown = " | ".join("" if value is None else f"{value:.2f}" for value in errors)
        print(f"| `{label}` | {figures['tables']} | {figures['failed']} | {shown} |", flush=True)


if __name__ == "__main__":
    parts = {"trajectory": trajectory, "consistency": consistency}
    for part in sys.argv[1:] or parts:
        parts[part]()
