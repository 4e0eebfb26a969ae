"""Prevalence on the two real samples, with the CPU time and memory of a default training.

python benchmarks/prevalence.py [schools] [nhanes]

It needs the files of ../shared/data/selection. The references are survey::rake in R, and importance
sampling over the true population's cells.
"""

import resource
import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd
from sizes import TINY, chosen, sized

from darkfigure import selection

DATA = Path(__file__).resolve().parents[2] / "shared/data/selection"


def margins_of(frame: pd.DataFrame, variables: list[str], people: pd.Series) -> pd.DataFrame:
    rows = [
        (name, level, total / people.sum())
        for name in variables
        for level, total in people.groupby(frame[name]).sum().items()
    ]
    return pd.DataFrame(rows, columns=["variable", "level", "share"])


def schools() -> tuple[pd.DataFrame, dict[str, Any], str]:
    frame = pd.read_csv(DATA / "api_schools.csv")
    margins = margins_of(frame, ["stype", "meals", "ell"], pd.Series(1, frame.index))
    reference = "raking 0.17473; posterior mean 0.201, sd 0.027, covering the truth, 0.173"
    return (
        frame[frame["in_strat"] == 1],
        {"outcome": "missed_target", "margins": margins},
        reference,
    )


def nhanes() -> tuple[pd.DataFrame, dict[str, Any], str]:
    frame = pd.read_csv(DATA / "nhanes_cholesterol_cells.csv")
    margins = margins_of(frame, ["race", "age", "sex"], frame["population"])
    reference = "raking 0.10850 and 0.11131; the survey's own weights give 0.1121"
    return frame, {"outcome": "positive", "margins": margins}, reference


CASES = {"schools": schools, "nhanes": nhanes}
RUNS: dict[str, dict[str, Any]] = {
    "unadjusted": {"method": "unadjusted"},
    "raking": {"method": "raking"},
    "rake-first": {"method": "raking", "raking_order": "rake-first"},
    "exact": {"method": "exact"},
    "neural": {"method": "neural", **sized({}, {"epochs": 1, "simulations": 128})},
}


def main() -> None:
    if not DATA.is_dir():
        print(f"The data are not in {DATA}.")
        return
    for name in chosen(["schools"] if TINY else CASES):
        sample, options, reference = CASES[name]()
        print(f"{name}. For reference: {reference}")
        for label, run in RUNS.items():
            start = time.process_time()
            result = selection.prevalence(sample, **options, **run)
            seconds = time.process_time() - start
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
            figures = (f"{x:.5f}" if x else " " * 7 for x in result.estimates["prevalence"])
            print(
                "  {:11}{} ({} to {}) mean {} sd {}".format(label, *figures),
                f"{seconds:6.2f} CPU s {megabytes:5.0f} MB",
                f"passed: {result.checks['passed']}",
                *(notice.code for notice in result.warnings),
                flush=True,
            )


if __name__ == "__main__":
    main()
