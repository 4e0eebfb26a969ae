"""Every method on real tables whose total is known.

    python benchmarks/robust_known_totals.py [METHOD ...] [--group "2 lists"] [--suppress 4]

The tables are in ../shared/reference/known-totals.json, or in the file given by --cases. The error
is log(estimate / total), and each source weighs the same. The score is the 95% interval score on
that scale: the width, plus 40 times any miss. Methods that sample make 400 draws or 200 replicates,
except robust and the main model.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from darkfigure import DarkfigureError, mse
from darkfigure.mse.methods import METHODS

CASES = Path(__file__).parents[2] / "shared" / "reference" / "known-totals.json"
ECONOMIES = {
    "stepwise": {"bootstrap": 200},
    **{name: {"draws": 400} for name in ("latent-class", "ssvs", "average")},
}


def log_errors(case: dict, method: str, suppress: int) -> np.ndarray:
    """Return those of the estimate and its limits, or NaN if the method refuses."""
    patterns = np.array([[int(flag) for flag in pattern] for pattern in case["cells"]])
    lower, upper = np.array([list(case["cells"].values())] * 2)
    is_small = upper <= suppress
    lower[is_small], upper[is_small] = 1, suppress
    table = mse.Table([f"L{k}" for k in range(patterns.shape[1])], patterns, lower, upper)
    try:
        result = mse.estimate(table, method, **ECONOMIES.get(method, {}))
    except DarkfigureError:
        return np.full(3, np.nan)
    return np.log(np.array(result.estimates["total"][:3], float) / case["total"])


def report(cases: list[dict], method: str, suppress: int) -> None:
    start = time.process_time()
    error, low, high = np.array([log_errors(case, method, suppress) for case in cases]).T
    miss = np.maximum(np.maximum(low, -high), 0)
    columns = {"bias": error, "square": error**2, "holds": miss < 1e-9, "width": high - low}
    rows = pd.DataFrame(columns | {"score": high - low + 40 * miss}, [x["source"] for x in cases])
    rows = rows.dropna()
    mean = rows.groupby(level=0).mean().mean()
    print(
        f"{method:13} {len(rows):3} of {len(cases)} tables  bias {mean.bias:+.2f}  "
        f"RMSE {mean.square**0.5:.3f}  coverage {mean.holds:.1%}  width {mean.width:.2f}  "
        f"score {mean.score:.2f}  ({time.process_time() - start:.0f} s)",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=[x for x in METHODS if x != "nuts"])
    parser.add_argument("--group", default="3 to 5 lists")
    parser.add_argument("--suppress", type=int, default=0, help="hide counts from 1 to this")
    parser.add_argument("--cases", type=Path, default=CASES)
    parser.add_argument("--tiny", action="store_true")
    given = parser.parse_args()
    if not given.cases.is_file():
        print(f"There is no file {given.cases}. Name the tables with --cases.")
        return
    warnings.simplefilter("ignore")
    cases = [x for x in json.loads(given.cases.read_text())["cases"] if x["group"] == given.group]
    for method in ("robust", "chao") if given.tiny else given.methods:
        report(cases[:4] if given.tiny else cases, method, given.suppress)


if __name__ == "__main__":
    main()
