"""``graphical``: the average over decomposable graphical models (Madigan and York, 1997).

    p(hidden | table) is proportional to sum_G p(G, table completed by hidden),

over the chordal graphs G on 3 to 6 lists, with the terms that `model` gives. An exact table has its
posterior in closed form, which is summed on a grid. Interval cells are sampled together with the
graph and the hidden count.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.inference.notices import check_failed
from darkfigure.inference.result import Estimate, Notice, Result, summarise_draws
from darkfigure.mse.graphical.grid import MAX_HIDDEN, integrate, on_paper_grid
from darkfigure.mse.graphical.model import HiddenDensity, Model, cliques_of, make_model
from darkfigure.mse.results import Request, about_overlaps, make_result, prepared
from darkfigure.mse.table import MAX_COUNT, Table, dense_bounds
from darkfigure.progress import Progress

__all__ = ["estimate"]

_MIN_LISTS, _MAX_LISTS = 3, 6
_MAX_TAIL_MASS = 1e-6
_MAX_SHARE_NEAR_CAP = 0.002
_MAX_COMPLETE_GRAPH = 0.05
_GRAPHS_SHOWN = 5


class _Average(NamedTuple):
    """The probability of each graph, and the fields of a result that depend on the computation."""

    graphs: Array
    estimates: dict[str, Estimate]
    draws: dict[str, Array]
    checks: dict[str, Any]
    warnings: list[Notice]
    chains: int = 1


def estimate(
    table: Table,
    request: Request,
    *,
    kappa: float,
    beta: float,
    complete_graph: bool,
    grid: str,
    draws: int,
    progress: Progress,
) -> Result:
    """Average over the graphs, with the priors that `mse.graphical.model` describes."""
    n_lists = len(table.lists)
    _check_lists(n_lists)
    ordered, model = prepared(table), make_model(n_lists, kappa, beta, complete_graph)
    (lower,), (upper,) = dense_bounds([ordered])
    is_exact = np.array_equal(lower, upper)
    if grid == "paper" and not is_exact:
        raise InputError("--grid paper is for tables of exact counts. Leave it out.")
    if is_exact:
        average = _on_grid(model, lower, request, draws, as_in_paper=grid == "paper")
    else:
        average = _by_sampling(model, lower, upper, request, draws, progress)

    details = _describe_graphs(model, average.graphs, table.lists, ordered.lists)
    if not is_exact:
        details["interval_cells"] = "data augmentation"
        details["remarks"].append(
            "Counts known only as a range are sampled with the graph (data augmentation), and "
            f"no unknown count may exceed {MAX_COUNT:.0e}."
        )
    return make_result(
        table,
        request,
        computed_by="graphical" if is_exact else "graphical+augmentation",
        estimates=average.estimates,
        checks=average.checks,
        warnings=[
            *average.warnings,
            *about_overlaps(table),
            *_about_complete_graph(model, average.graphs, ordered),
        ],
        settings={
            "kappa": kappa,
            "beta": beta,
            "complete_graph": complete_graph,
            "grid": grid,
            "draws": draws,
        },
        details=details,
        draws=average.draws,
        chains=average.chains,
    )


def _check_lists(n_lists: int) -> None:
    if not _MIN_LISTS <= n_lists <= _MAX_LISTS:
        remedy = (
            "With two there is no choice of graph: use the method petersen."
            if n_lists < _MIN_LISTS
            else "Choose the lists with --lists, merge small ones, or use the method latent-class."
        )
        raise InputError(
            f"The table has {n_lists} lists, and the method graphical takes {_MIN_LISTS} to "
            f"{_MAX_LISTS}. {remedy}"
        )


def _on_grid(
    model: Model, counts: Array, request: Request, draws: int, *, as_in_paper: bool
) -> _Average:
    """The figures are exact. The draws, for plots and sums, are evenly spread quantiles."""
    seen = float(counts.sum())
    density, warnings = HiddenDensity(model, counts), []
    grid = integrate(density, seen)
    if as_in_paper:
        cut_off = 1 - np.interp(30 * seen + 1, grid.edges, np.append(0, grid.mass.cumsum()))
        if cut_off > _MAX_SHARE_NEAR_CAP:
            message = (
                f"The paper's grid ends at 30 times the people seen, which cuts off {cut_off:.1%} "
                "of the posterior and lowers these figures. Leave out --grid paper."
            )
            warnings.append(Notice("prior_bound", message))
        grid = on_paper_grid(density, seen)
    hidden = grid.summary(request.level)
    total = Estimate(*(None if each is None else each + seen for each in hidden))
    total = total._replace(sd=hidden.sd)
    rng = np.random.default_rng(request.seed)
    sample = rng.permutation(grid.quantiles((np.arange(draws) + rng.random(draws)) / draws))

    failures = []
    if grid.tail_mass > _MAX_TAIL_MASS:
        failures.append(
            f"The posterior does not die away: a share of about {grid.tail_mass:.1g} lies beyond "
            f"{MAX_HIDDEN:.0e} hidden people, where the grid ends, so these figures are too low. "
            "Use a larger --kappa."
        )
    if not grid.resolved:
        failures.append(
            "The counts are so large that rounding errors blur the posterior, so these figures "
            "may be wrong. Use the method auto."
        )
    return _Average(
        grid.graphs,
        {"hidden": hidden, "total": total},
        {"hidden": sample, "total": sample + seen},
        {"passed": not failures, "tail_mass": grid.tail_mass},
        ([check_failed(" ".join(failures))] if failures else []) + warnings,
    )


def _by_sampling(
    model: Model, lower: Array, upper: Array, request: Request, draws: int, progress: Progress
) -> _Average:
    # Imported here because an exact table needs no Numba.
    from darkfigure.mse.graphical.sampler import GRAPH, HIDDEN, TOTAL, sample

    run = sample(np.random.default_rng(request.seed), model, lower, upper, draws, progress)
    samples = {"hidden": run.figures[..., HIDDEN].ravel(), "total": run.figures[..., TOTAL].ravel()}
    visits = np.bincount(run.figures[..., GRAPH].astype(int).ravel(), minlength=len(model.edges))
    # The tail is often too heavy for a mean to exist, and draws cannot show whether it is.
    estimates = {
        name: figures._replace(mean=None, sd=None)
        for name, figures in summarise_draws(samples, request.level).items()
    }
    warnings = run.verdict.warnings("Try more --draws, which allows a longer run.")
    if np.mean(samples["total"] - lower.sum() > MAX_COUNT / 10) > _MAX_SHARE_NEAR_CAP:
        message = (
            f"The sampler allows no unknown count above {MAX_COUNT:.0e}, but the data do not rule "
            "one out. The upper end of the interval comes from that cap."
        )
        warnings.append(Notice("prior_bound", message))
    chains = len(run.figures)
    return _Average(
        visits / visits.sum(), estimates, samples, run.verdict.checks(), warnings, chains
    )


def _describe_graphs(
    model: Model, chances: Array, lists: tuple[str, ...], ordered: tuple[str, ...]
) -> dict[str, Any]:
    joined = dict(zip(map(frozenset, combinations(ordered, 2)), chances @ model.edges, strict=True))
    inclusion = {
        ":".join(pair): min(float(joined[frozenset(pair)]), 1.0) for pair in combinations(lists, 2)
    }
    ranked = np.argsort(-chances, kind="stable")[:_GRAPHS_SHOWN]
    cliques = [cliques_of(model.powers[graph], ordered) for graph in ranked]
    best = " ".join(f"[{', '.join(clique)}]" for clique in cliques[0])
    remark = (
        f"Averaged over {len(chances):,} decomposable graphs. The most probable, at "
        f"{chances[ranked[0]]:.0%}, has the groups of related lists {best}."
    )
    top = [
        {"cliques": own, "probability": float(chances[graph])}
        for own, graph in zip(cliques, ranked, strict=True)
    ]
    return {"remarks": [remark], "inclusion": inclusion, "top_graphs": top}


def _about_complete_graph(model: Model, chances: Array, table: Table) -> list[Notice]:
    """A graph that joins all the lists with anyone on them is as good as complete."""
    used = table.patterns.sum(axis=0) > 0
    among_used = [first and second for first, second in combinations(used.tolist(), 2)]
    chance = chances[model.edges[:, among_used].all(axis=1)].sum()
    if chance <= _MAX_COMPLETE_GRAPH:
        return []
    message = (
        f"Graphs that join all the lists with anyone on them have {chance:.0%} of the weight. "
        "Under them the data say nothing about the hidden count, and the prior puts it near zero. "
    )
    remedy = "Compare without --complete-graph." if used.all() else "Omit the empty lists."
    return [Notice("complete_graph", message + remedy)]
