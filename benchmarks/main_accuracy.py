"""Accuracy of the main model's methods.

python benchmarks/main_accuracy.py [reference] [simulated] [many] [sparse]
"""

import json
from pathlib import Path

import numpy as np
from simulated import realistic_tables, sparse_table
from sizes import chosen, sized

from darkfigure import mse

SHARED = Path(__file__).parents[2] / "shared"
PRIORS = {"default": {}, "paper": {"prior": "paper"}, "interaction_sd_1": {"interaction_sd": 1}}


def reference() -> None:
    if not SHARED.exists():
        print("The reference posteriors in ../shared are not present.")
        return
    posteriors = json.loads((SHARED / "reference/loglinear-posterior.json").read_text())["tables"]
    print("Worst error on the reference tables, in sd")
    for method in ("auto", "exact", "npe", "nbe"):
        errors, sizes = [], []
        for name, by_prior in list(posteriors.items())[: sized(None, 1)]:
            table = mse.read_table(name if name == "king" else SHARED / f"data/lists/{name}.csv")
            for prior, exact in by_prior.items():
                result = mse.estimate(table, method, **PRIORS[prior])
                expected = np.array([exact[key] for key in ("median", "lower", "upper")])
                errors.append(np.abs(result.estimates["intercept"][:3] - expected) / exact["sd"])
                sizes.append(result.checks.get("ess", np.nan))
        median, *limits = np.max(errors, axis=0)
        print(
            f"  {method:5}  median {median:.3f}  limits {max(limits):.3f}  draws {min(sizes):,.0f}"
        )
    print("The hidden median from the exact one")
    for name in ("uk", "king"):
        exact = np.exp(posteriors[name]["default"]["median"])
        for method in ("npe", "nbe"):
            found = mse.estimate(mse.read_table(name), method).estimates["hidden"].estimate
            print(
                f"  {name:4} {method}  {found:,.0f} against {exact:,.0f}: {found / exact - 1:+.1%}"
            )


def simulated() -> None:
    n = sized(500, 3)
    print(f"{n} fresh tables each")
    for n_lists in sized((3, 4, 5, 6), (3,)):
        tables, truth = realistic_tables(n_lists, n, seed=0)
        print(f"  {n_lists} lists")
        for method in ("exact", "auto", "npe", "nbe"):
            results = mse.estimate_many(
                tables, method, jobs=sized(2, 1), seed=int(method == "exact")
            )
            median, low, high = np.array([each.estimates["intercept"][:3] for each in results]).T
            if method == "exact":
                exact = median
            print(
                f"    {method:5}  error {np.abs(median - exact).mean():.3f}"
                f"  coverage {((low <= truth) & (truth <= high)).mean():.1%}"
                f"  by exact {np.mean([each.computed_by == 'exact' for each in results]):.1%}"
                f"  failed checks {sum(each.checks['passed'] is False for each in results)}",
                flush=True,
            )


def many() -> None:
    print("Many lists: how often the intercept's 50%, 80% and 95% intervals hold")
    for n_lists, n in sized(((7, 1000), (8, 500), (9, 300)), ((7, 2),)):
        tables, truth = realistic_tables(n_lists, n, seed=0)
        ranks, failed = [], 0
        for seed, (table, true) in enumerate(zip(tables, truth, strict=True)):
            result = mse.estimate(table, seed=seed)
            ranks.append(np.mean(result.draws["intercept"] < true))
            failed += not result.checks["passed"]
        held = (np.mean(np.abs(2 * np.array(ranks) - 1) < level) for level in (0.5, 0.8, 0.95))
        shares = ", ".join(f"{share:.1%}" for share in held)
        print(f"  {n_lists} lists, {n} tables: {shares}; failed checks {failed}", flush=True)


def sparse() -> None:
    print("Sparse tables with many lists: the intercept")
    cases = [
        ("11 lists", sparse_table(11, seed=0), ("exact", "nuts")),
        ("11 lists, 1-4 suppressed", sparse_table(11, seed=1, suppressed=True), ("exact", "nuts")),
        ("15 lists", sparse_table(15, seed=0), ("exact",)),
    ]
    for name, table, methods in sized(cases, [("7 lists", sparse_table(7, seed=0), ("exact",))]):
        for method in methods:
            result = mse.estimate(table, method)
            checks, (median, low, high, _, sd) = result.checks, result.estimates["intercept"]
            print(
                f"  {name}, {method}: {median:.3f} ({low:.3f} to {high:.3f}), sd {sd:.3f}; "
                f"passed {checks['passed']}, R-hat {checks.get('r_hat', np.nan):.3f}, "
                f"{checks['ess']:,.0f} draws",
                flush=True,
            )


if __name__ == "__main__":
    parts = {"reference": reference, "simulated": simulated, "many": many, "sparse": sparse}
    for part in chosen(parts):
        parts[part]()
