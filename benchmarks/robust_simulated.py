"""The method robust on simulated tables.

    python benchmarks/robust_simulated.py [PART ...] [--tiny]

calibration  Its own prior, in bands of lists, size and censoring, and beyond the simulated sizes.
worlds       One kind of dependence at a time, from a simulator that shares no code with the prior.
strata       The sum over strata that share one world.
abc          Small three-list tables, against approximate Bayesian computation under the same prior.
six          The paper's six-list tables on which nbe's intervals held only 89% of the time.
"""

import warnings
from collections.abc import Callable, Iterable
from itertools import pairwise, permutations
from pathlib import Path

import numpy as np
from scipy.special import expit, logit
from sizes import chosen, sized

from darkfigure import Result, mse
from darkfigure.mse.loglinear.simulation import suppress_range
from darkfigure.mse.robust import prior, simulator
from darkfigure.mse.robust.features import Cells
from darkfigure.mse.robust.model import RobustModel, simulate_tables
from darkfigure.mse.table import MAX_COUNT, all_patterns, dense_bounds
from darkfigure.studies.contract import Run
from darkfigure.studies.neural_mse.fitting import Batch

LEVELS = np.array([0.5, 0.8, 0.95])
BLURS = ("suppressed_to", "rounded_to", "missing_cells", "vague_share", "blurs_zeros")


def table_of(patterns: np.ndarray, lower: np.ndarray, upper: np.ndarray | None = None) -> mse.Table:
    return mse.Table([f"L{k}" for k in range(patterns.shape[1])], patterns, lower, upper)


def from_cells(cells: Cells) -> mse.Table:
    patterns = (cells.codes[:, None] >> np.arange(max(cells.n_lists, 2))) & 1
    return table_of(patterns, cells.lower, cells.upper)


def settings_for(rng: np.random.Generator, n: int, **fixed: np.ndarray) -> dict[str, np.ndarray]:
    """Draw exact tables' designs with some parts fixed, and worlds to go with them."""
    designs = prior.draw_designs(rng, n) | dict.fromkeys(BLURS, np.zeros(n)) | fixed
    return designs | prior.draw_worlds(rng, designs["lists"])


def ranks(rng: np.random.Generator, settings: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return where each true total lies among its draws, with ties broken at random."""
    rows = []
    for start in range(0, len(settings["lists"]), 1000):
        some = {name: values[start : start + 1000] for name, values in settings.items()}
        sample = simulate_tables(rng, some)
        tables = list(map(from_cells, sample.tables))
        results = mse.estimate_many(tables, "robust", draws=1000, keep_going=True)
        for row, (result, truth) in enumerate(
            zip(results, sample.hidden + sample.seen, strict=True)
        ):
            if isinstance(result, Result):
                draws, cells = result.draws["total"], sample.tables[row]
                rank = np.mean(draws < truth) + rng.random() * np.mean(draws == truth)
                blurs = (some[name][row] * (sample.width[row] > 0) > 0 for name in BLURS[:4])
                known = cells.n_lists, sample.least_seen[row], sample.width[row], *blurs
                rows.append((rank, not result.checks["passed"], *known))
    names = ("rank", "failed", "lists", "seen", "width", *BLURS[:4])
    return dict(zip(names, np.array(rows).T, strict=True))


def print_coverage(label: str, found: dict[str, np.ndarray], rows: np.ndarray | slice) -> None:
    if len(rank := found["rank"][rows]):
        held = (np.abs(rank - 0.5)[:, None] < LEVELS / 2).mean(axis=0)
        errors = (held - LEVELS) / np.sqrt(LEVELS * (1 - LEVELS) / len(rank))
        figures = "  ".join(f"{a:.1%} ({b:+.1f} se)" for a, b in zip(held, errors, strict=True))
        print(
            f"  {label:34} {len(rank):6,}  {figures}  {found['failed'][rows].mean():.1%}",
            flush=True,
        )


def calibration(rng: np.random.Generator, scale: float) -> None:
    found = ranks(rng, dict(RobustModel().prior(rng, int(20_000 * scale), {})))
    print("Tables, the coverage of 50%, 80% and 95% intervals, and the checks that failed:")
    print_coverage("all", found, slice(None))
    edges = {"lists": (2, 3, 4, 5, 6, 9, 13, 21, 41), "seen": (2, 100, 1000, 10**4, 10**5, 10**7)}
    for name, ends in edges.items():
        for low, high in pairwise(ends):
            inside = (found[name] >= low) & (found[name] < high)
            print_coverage(f"{name} {low:,} to {high - 1:,}", found, inside)
    print_coverage("exact", found, found["width"] == 0)
    for name in BLURS[:4]:
        print_coverage(name, found, found[name] > 0)
    for fewest, most, size, tables in ((11, 15, 1e7, 400), (16, 40, 3e5, 150)):
        if n := int(tables * scale):
            sizes = np.exp(rng.uniform(np.log(3e4), np.log(size), n))
            settings = settings_for(rng, n, lists=rng.integers(fewest, most + 1, n), size=sizes)
            print_coverage(
                f"{fewest} to {most} lists, up to {size:,.0f}", ranks(rng, settings), slice(None)
            )


def log_linear(
    rng: np.random.Generator, base: np.ndarray, n: int, effects: np.ndarray
) -> np.ndarray:
    """Draw n people whose patterns have these main effects, and these further log odds."""
    patterns = np.vstack([np.zeros(len(base), int), all_patterns(len(base))])
    weights = np.exp(patterns @ base + np.append(0, effects))
    return patterns[rng.choice(len(patterns), n, p=weights / weights.sum())]


def population(rng: np.random.Generator, kind: str, base: np.ndarray, n: int) -> np.ndarray:
    """Return who (n, lists) is on which list. `base` holds the log odds of a typical person."""
    size, patterns = len(base), all_patterns(len(base))

    def flags(log_odds: np.ndarray | float) -> np.ndarray:
        return rng.random((n, size)) < expit(base + log_odds)

    def pairs(effects: np.ndarray) -> np.ndarray:
        return log_linear(rng, base, n, ((patterns @ np.triu(effects, 1)) * patterns).sum(axis=1))

    def shy() -> np.ndarray:
        first, later = flags(0), flags(-0.7)
        return np.where(first.cumsum(axis=1) - first > 0, later, first)

    def partial() -> np.ndarray:
        covers = (rng.random((3, size)) < 0.6) | (np.arange(size) == rng.integers(size))
        return flags(0) & covers[rng.integers(3, size=n)]

    first_pair = np.outer(np.arange(size) == 0, np.arange(size) == 1)
    kinds: dict[str, Callable[[], np.ndarray]] = {
        "independent": lambda: flags(0),
        "pairs, sd 0.5": lambda: pairs(rng.normal(0, 0.5, (size, size))),
        "one referral, +1.5": lambda: pairs(1.5 * first_pair),
        "one avoidance, -1.5": lambda: pairs(-1.5 * first_pair),
        "one triple, sd 1": lambda: log_linear(rng, base, n, rng.normal() * patterns[:, :3].all(1)),
        "ease, sd 0.75": lambda: flags(rng.normal(0, 0.75, (n, 1))),
        "ease, sd 1.5": lambda: flags(rng.normal(0, 1.5, (n, 1))),
        "ease, exponential": lambda: flags(np.log(rng.exponential(1, (n, 1)))),
        "three classes, sd 1": lambda: flags(rng.normal(0, 1, (3, size))[rng.integers(3, size=n)]),
        "partial cover": partial,
        "30% nearly unseen": lambda: flags(-3.0 * (rng.random((n, 1)) < 0.3)),
        "shy after a first contact": shy,
    }
    return kinds[kind]()


KINDS = (
    *("independent", "pairs, sd 0.5", "one referral, +1.5", "one avoidance, -1.5"),
    *("one triple, sd 1", "ease, sd 0.75", "ease, sd 1.5", "ease, exponential"),
    *("three classes, sd 1", "partial cover", "30% nearly unseen", "shy after a first contact"),
)


def seen_table(flags: np.ndarray) -> mse.Table:
    codes = flags @ (1 << np.arange(flags.shape[1]))
    return table_of(
        all_patterns(flags.shape[1]), np.bincount(codes, minlength=2 ** flags.shape[1])[1:]
    )


def print_errors(
    label: str, results: Iterable, truths: Iterable[float], name: str = "total"
) -> None:
    pairs = [(x, truth) for x, truth in zip(results, truths, strict=True) if isinstance(x, Result)]
    error, low, high = np.log([np.divide(x.estimates[name][:3], truth) for x, truth in pairs]).T
    failed = np.mean([x.checks["passed"] is False for x, _ in pairs])
    print(
        f"  {label:34} {len(pairs):5}  bias {error.mean():+.2f}"
        f"  RMSE {np.sqrt(np.mean(error**2)):.2f}"
        f"  coverage {np.mean((low <= 0) & (high >= 0)):.0%}  width {np.mean(high - low):.2f}"
        f"  failed checks {failed:.0%}",
        flush=True,
    )


def worlds(rng: np.random.Generator, scale: float) -> None:
    print(
        "3 to 8 lists that each find 3% to 30% of 1,000 to 20,000 people. Errors of the log total."
    )
    for kind in KINDS:
        totals = np.exp(rng.uniform(np.log(1000), np.log(20_000), max(int(300 * scale), 2)))
        totals, tables = totals.astype(int), []
        for total in totals:
            base = rng.uniform(logit(0.03), logit(0.3), rng.integers(3, 9))
            tables.append(seen_table(population(rng, kind, base, total)))
        print_errors(kind, mse.estimate_many(tables, "robust", keep_going=True), totals)
    print("Exactly independent counts on five lists that each find 10%:")
    chances = np.where(all_patterns(5), 0.1, 0.9).prod(axis=1)
    for total in (10**3, 10**5, 10**7):
        result = mse.estimate(table_of(all_patterns(5), np.rint(total * chances)), "robust")
        print(
            f"  {total:>10,} people: {np.round(np.divide(result.estimates['total'][:3], total), 2)}"
        )


def strata(rng: np.random.Generator, scale: float) -> None:
    print("Twenty strata of 1,000 people from one world of each kind in turn, on 3 to 5 lists:")
    summed, pooled, apart = [], [], []
    for index in range(max(int(240 * scale), 2)):
        base = rng.uniform(logit(0.03), logit(0.3), rng.integers(3, 6))
        flags = population(rng, KINDS[index % len(KINDS)], base, 20_000)
        parts = {(str(k),): seen_table(part) for k, part in enumerate(np.split(flags, 20))}
        summed.append(result := mse.estimate(mse.Strata(["part"], parts), "robust", draws=1000))
        pooled.append(mse.estimate(seen_table(flags), "robust"))
        draws = sum(rng.permutation(each.draws["total"]) for each in result.strata.values())
        apart.append(0.025 < np.mean(draws < 20_000) < 0.975)
    print_errors("their sum", summed, [20_000] * len(summed))
    print_errors("as one table", pooled, [20_000] * len(pooled))
    print(f"  Paired independently, their draws would cover {np.mean(apart):.0%}.")


def three_lists(rng: np.random.Generator, n: int, sizes: tuple[int, int]) -> tuple[np.ndarray, ...]:
    """Return the counts (tables, 7) in one order of the lists, and log(1 + hidden).

    They are the prior's exact tables with three lists that hold anybody, and a size in this range.
    """
    designs = prior.draw_designs(rng, n)
    kept = (designs["size"] > sizes[0]) & (designs["size"] < sizes[1]) & (designs["lists"] > 2)
    # Worlds of more lists almost never leave just three of them in use.
    kept &= designs["lists"] <= 8
    fixed = {name: designs[name][kept] for name in ("lists", "size")}
    found = simulator.simulate(rng, settings_for(rng, int(kept.sum()), **fixed))
    owners = np.repeat(np.arange(len(found.ends)), np.diff(found.ends, prepend=0))
    counts, cells = np.zeros((len(found.ends), 8)), found.n_lists[owners] == 3
    counts[owners[cells], found.codes[cells]] = found.lower[cells]
    counts, hidden = counts[found.n_lists == 3], found.hidden[found.n_lists == 3]
    orders = [all_patterns(3)[:, order] @ [1, 2, 4] for order in permutations(range(3))]
    versions = counts[:, orders]
    best = (versions @ 200.0 ** -np.array([0, 1, 3, 2, 4, 5, 6])).argmax(axis=1)
    return versions[np.arange(len(best)), best], np.log1p(hidden)


def print_distances(label: str, cases: list[tuple[np.ndarray, np.ndarray]]) -> None:
    """Compare each table's network draws with a reference sample of log(1 + hidden)."""
    rows = []
    for counts, reference in cases:
        draws = np.log1p(mse.estimate(table_of(all_patterns(3), counts), "robust").draws["hidden"])
        sd = reference.std()
        rows.append(((draws.mean() - reference.mean()) / sd, draws.std() / sd, len(reference)))
    if rows:
        shift, spread, n = np.array(rows).T
        print(
            f"  {label}: {len(rows)} tables. Means differ by {np.sqrt(np.mean(shift**2)):.3f} sd "
            f"(root mean square), and at most {np.abs(shift).max():.3f}; chance alone gives "
            f"{np.sqrt(np.mean(1 / n)):.3f}. "
            f"The ratio of the sds is {spread.min():.2f} to {spread.max():.2f}.",
            flush=True,
        )


def abc(rng: np.random.Generator, scale: float) -> None:
    def simulated(sizes: tuple[int, int], rounds: int) -> Iterable[np.ndarray]:
        parts = [three_lists(rng, int(10**6 * scale), sizes) for _ in range(rounds)]
        return map(np.concatenate, zip(*parts, strict=True))

    print("Against ABC, on log(1 + hidden):")
    counts, hidden = simulated((0, 32), 40)
    small = (counts.sum(axis=1) >= prior.FEWEST_SEEN) & (counts.sum(axis=1) <= 15)
    counts, hidden = counts[small], hidden[small]
    keys = counts @ 16.0 ** np.arange(7)
    _, first, matches = np.unique(keys, return_index=True, return_counts=True)
    frequent = first[matches >= 600]
    print_distances(
        "Exact matches, 10 to 15 seen", [(counts[i], hidden[keys == keys[i]]) for i in frequent]
    )

    counts, hidden = simulated((30, 160), 16)
    roots, cases = np.sqrt(counts + 0.375), []
    for row in np.flatnonzero((counts.sum(axis=1) >= 55) & (counts.sum(axis=1) <= 110))[:20]:
        offsets = roots - roots[row]
        near = np.argsort((offsets**2).sum(axis=1))[: max(int(1500 * scale), 30)]
        # What is left of the distance is taken out by regression (Beaumont et al. 2002).
        design = np.column_stack([np.ones(len(near)), offsets[near]])
        slopes = np.linalg.lstsq(design, hidden[near], rcond=None)[0][1:]
        cases.append((counts[row], hidden[near] - offsets[near] @ slopes))
    print_distances("Nearest tables, 55 to 110 seen", cases)


def six(rng: np.random.Generator, scale: float) -> None:
    seed = Run(size=None, seed=0, folder=Path()).seed_for("test tables")

    def usable(start: int, stop: int) -> tuple[np.ndarray, np.ndarray, list[mse.Table]]:
        problems, coefficients = Batch(seed, start, stop, 6, (0, 10)).simulate()
        rows = problems.lower.max(axis=1) <= MAX_COUNT
        rates = np.exp(problems.log_rates(coefficients[:, None])[rows, :, 0])
        bounds = problems.lower[rows], problems.upper[rows]
        return (
            coefficients[rows, 0],
            rates,
            [table_of(all_patterns(6), *x) for x in zip(*bounds, strict=True)],
        )

    def held(method: str, tables: list[mse.Table], truth: np.ndarray, **options: int) -> str:
        results = mse.estimate_many(tables, method, prior="paper", **options)
        _, low, high = np.array([each.estimates["intercept"][:3] for each in results]).T
        return f"{np.mean((low <= truth) & (truth <= high)):.1%} of {len(tables):,}"

    n = max(int(200 * scale), 8)
    truth, rates, tables = usable(0, n)
    print(f"Six lists from the paper's prior. nbe holds {held('nbe', tables, truth)} tables,")
    print(f"  the exact posterior {held('exact', tables, truth, draws=1000)},")
    counts = np.minimum(rng.poisson(np.tile(rates, (10, 1))).astype(float), MAX_COUNT)
    again = [
        table_of(all_patterns(6), *x)
        for x in zip(*suppress_range((0, 10))(rng, counts), strict=True)
    ]
    print(f"  nbe with their counts drawn again {held('nbe', again, np.tile(truth, 10))},")
    fresh_truth, _, fresh = usable(n, 21 * n)
    print(f"  and nbe on the tables that follow {held('nbe', fresh, fresh_truth)}.")
    # The study keeps neither the hidden count nor the suppressed ones, so they are drawn again.
    seen = np.clip(rng.poisson(rates), *dense_bounds(tables)).sum(axis=1)
    totals = seen + rng.poisson(np.exp(truth))
    results = mse.estimate_many(tables, "robust", keep_going=True)
    print_errors("robust, within its range", results, totals)


def main() -> None:
    parts = {each.__name__: each for each in (calibration, worlds, strata, abc, six)}
    warnings.simplefilter("ignore")
    for name in chosen(parts):
        parts[name](np.random.default_rng(list(name.encode())), sized(1.0, 0.004))


if __name__ == "__main__":
    main()
