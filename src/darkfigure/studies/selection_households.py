"""Figures 5 and S3 of Arruda et al.: household transmission under three inclusion schemes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from darkfigure import neural
from darkfigure.arrays import Array
from darkfigure.errors import OptionError
from darkfigure.inference.calibration.bands import GRID, band, counts_below
from darkfigure.inference.calibration.ranks import Calibration, check_draws
from darkfigure.inference.mcmc import Convergence
from darkfigure.inference.plots import INK, PALE
from darkfigure.neural.model import Simulated
from darkfigure.selection.networks import network_for
from darkfigure.selection.transmission.mcmc import Sampler
from darkfigure.selection.transmission.model import HouseholdModel, recipe_for, synthetic_cohorts
from darkfigure.selection.transmission.parameters import NAMES, as_rates, draw_prior, to_working
from darkfigure.selection.transmission.records import AGE_GROUPS, SCHEMES, Records
from darkfigure.selection.transmission.synthetic import SYNTHETIC
from darkfigure.studies.contract import Comparison, Outcome, Run, Study, Target
from darkfigure.studies.presenting import COLOURS, mean_and_error, panels, shared_legend

__all__ = ["STUDY"]

_DRAWS = 100
_CHAINS = 2
_STUDIES_A_TASK = 10
_LEAST_CONTRACTION = 0.25
_POOR_R_HAT = 1.05
_CONTROL = "control"
_CONTROL_TESTING = {"background_test": 0.3}


class Size(NamedTuple):
    """The training, and the studies of each scheme for the network and for two chains of MCMC.

    MCMC takes the first of the network's studies. Its scheme ``control`` is random inclusion with
    so much testing that no outbreak goes unnoticed, which is what its likelihood assumes.
    """

    epochs: int
    simulations: int
    datasets: int
    mcmc_datasets: int
    sweeps: int
    mcmc_schemes: tuple[str, ...] = (*SCHEMES, _CONTROL)


class _Fits(NamedTuple):
    """True values (studies,) and draws (studies, draws) on the working scale, and their check."""

    truth: dict[str, Array]
    draws: dict[str, Array]
    calibration: Calibration


def _model(scheme: str) -> HouseholdModel:
    cohorts = synthetic_cohorts()
    if scheme == _CONTROL:
        cohorts = [x._replace(settings={**x.settings, **_CONTROL_TESTING}) for x in cohorts]
    return HouseholdModel(cohorts, [(variant, _selection(scheme)) for variant in (0, 1)])


def _selection(scheme: str) -> int:
    return SCHEMES.index("random" if scheme == _CONTROL else scheme)


def _sample(task: tuple[str, Array, dict[str, Array], int, int]) -> dict[str, Array]:
    scheme, variants, data, sweeps, seed = task
    model, rng, draws, r_hats = _model(scheme), np.random.default_rng(seed), [], []
    for row, variant in enumerate(variants):
        design = model.designs[variant, _selection(scheme)]
        records = Records(*(x[0] for x in model.records(data, design, np.array([row]))))
        chains = Sampler(design, records, rng, _CHAINS).draw(sweeps)
        kept = np.linspace(0, sweeps - 1, _DRAWS // _CHAINS).astype(int)
        draws.append(chains[:, kept].reshape(_DRAWS, -1))
        r_hats.append(Convergence.of(chains).r_hat)
    return {"draws": np.array(draws), "r_hat": np.array(r_hats)}


def _by_mcmc(run: Run[Size], scheme: str, studies: Simulated) -> tuple[dict[str, Array], Array]:
    count, tasks = run.size.mcmc_datasets, []
    for start in range(0, count, _STUDIES_A_TASK):
        rows = slice(start, min(start + _STUDIES_A_TASK, count))
        data = {name: values[rows] for name, values in studies.data.items()}
        variants, seed = studies.context["variant"][rows], run.seed_for("mcmc", scheme, start)
        tasks.append((scheme, variants, data, run.size.sweeps, seed))
    parts = run.map(f"MCMC under {scheme} inclusion", _sample, tasks)
    draws, r_hat = (np.concatenate([part[name] for part in parts]) for name in ("draws", "r_hat"))
    return dict(zip(NAMES, np.moveaxis(draws, 2, 0), strict=True)), r_hat


def _checked(studies: Simulated, draws: dict[str, Array], seed: int) -> _Fits:
    n = len(draws[NAMES[0]])
    truth = {name: values[:n] for name, values in to_working(studies.parameters).items()}
    return _Fits(truth, draws, check_draws(truth, draws, classifier=False, seed=seed))


def _conduct(run: Run[Size]) -> Outcome:
    size, model = run.size, HouseholdModel(synthetic_cohorts())
    if size.mcmc_datasets > size.datasets:
        raise OptionError("--set mcmc_datasets is above datasets. Raise that one too.")
    network = network_for(
        model,
        run.kept("network.npz", size.epochs, size.simulations),
        recipe_for(model) | {"test_simulations": min(size.datasets, 500)},
        seed=run.seed_for("network"),
        progress=run.progress,
        epochs=size.epochs,
        simulations=size.simulations,
        jobs=run.jobs,
        scheduler=run.scheduler,
    ).network
    fits, r_hats = {}, []
    for done, scheme in enumerate(SCHEMES):
        run.progress("Checking the network", done, len(SCHEMES))
        seed = run.seed_for("studies", scheme)
        studies = neural.simulate(_model(scheme), size.datasets, seed=seed)
        data, context = studies.data, studies.context
        drawn = neural.sample(
            network, data, context=context, model=model, draws=_DRAWS, seed=run.seed_for(scheme)
        )
        fits["neural", scheme] = _checked(studies, to_working(drawn), seed)
        if scheme in size.mcmc_schemes:
            drawn, r_hat = _by_mcmc(run, scheme, studies)
            fits["mcmc", scheme] = _checked(studies, drawn, seed)
            r_hats.append(r_hat)
    if _CONTROL in size.mcmc_schemes:
        seed = run.seed_for("studies", _CONTROL)
        studies = neural.simulate(_model(_CONTROL), size.mcmc_datasets, seed=seed)
        drawn, r_hat = _by_mcmc(run, _CONTROL, studies)
        fits["mcmc", _CONTROL] = _checked(studies, drawn, seed)
        r_hats.append(r_hat)
    return _outcome(fits, np.concatenate(r_hats), _first_infected(run))


def _first_infected(run: Run[Size]) -> pd.DataFrame:
    """Share out the included households by the age of their first infection, over the prior."""
    rows = []
    for variant, cohort in zip(SYNTHETIC, synthetic_cohorts(), strict=True):
        for scheme in SCHEMES:
            rng, design = (
                np.random.default_rng(run.seed_for("first", variant, scheme)),
                cohort.design(scheme),
            )
            assert design is not None
            ages = design.first_infected(rng, as_rates(draw_prior(rng, run.size.datasets)))
            for code, group in enumerate(AGE_GROUPS):
                shares = (ages == code).mean(axis=1)
                (share, error), ends = mean_and_error(shares), np.quantile(shares, [0.025, 0.975])
                labels = {"variant": variant, "selection": scheme, "age": group}
                figures = {"share": share, "share_error": error, "lower": ends[0], "upper": ends[1]}
                rows.append(labels | figures)
    return pd.DataFrame(rows)


def _ages_figure(first: pd.DataFrame) -> Figure:
    """Draw each scheme's mean shares, with the range of 95% of studies."""
    figure, grid = panels(1, len(SYNTHETIC), share=True)
    for axes, (variant, rows) in zip(grid, first.groupby("variant", sort=False), strict=True):
        for index, (scheme, own) in enumerate(rows.groupby("selection", sort=False)):
            places = np.arange(len(AGE_GROUPS)) + 0.27 * (index - 1)
            axes.bar(places, own.share, 0.25, color=COLOURS[index], label=f"{scheme} inclusion")
            axes.vlines(places, own.lower, own.upper, color=INK, linewidth=0.8)
        axes.set_xticks(range(len(AGE_GROUPS)), AGE_GROUPS)
        axes.set(title=str(variant).capitalize(), xlabel="Age of the first infected member")
    grid[0].set_ylabel("Share of included households\n(mean, and 95% of studies)")
    return shared_legend(figure)


def _rows(method: str, scheme: str, fits: _Fits) -> list[dict[str, Any]]:
    rows = []
    for name, figures in fits.calibration.quantities.items():
        draws = fits.draws[name]
        errors = draws.mean(axis=1) - fits.truth[name]
        (bias, error), shift = mean_and_error(errors), np.mean(errors / draws.std(axis=1))
        row = {"method": method, "selection": scheme, "parameter": name, "studies": len(draws)}
        row |= {"bias": bias, "bias_error": error, "bias_in_posterior_sd": shift}
        kept = ("coverage_50", "coverage_95", "contraction", "ranks_p_value", "passed")
        rows.append(row | {key: figures[key] for key in kept})
    return rows


def _outcome(fits: dict[tuple[str, str], _Fits], r_hat: Array, first: pd.DataFrame) -> Outcome:
    table = pd.DataFrame([row for key, each in fits.items() for row in _rows(*key, each)])
    parts = dict(list(table.groupby(["method", "selection"])))
    targets = [_network_target(scheme, parts["neural", scheme]) for scheme in SCHEMES]
    comparisons = []
    for scheme, proviso in (("random", ""), (_CONTROL, " when no outbreak goes unnoticed")):
        if (part := parts.get(("mcmc", scheme))) is not None:
            aim = f"MCMC is calibrated under random inclusion{proviso}"
            targets.append(Target(aim, _in_words(part), all(part.passed)))
    if (part := parts.get(("mcmc", "child"))) is not None:
        aim = "MCMC is biased under child inclusion"
        targets.append(Target(aim, _in_words(part), not all(part.passed)))
        comparisons = [
            Comparison("Figure 5C", f"MCMC bias, {row.parameter}", row.bias, None, row.bias_error)
            for row in part.itertuples()
            if row.parameter.startswith(("inf_sym", "sus"))
        ]
    comparisons += [
        Comparison(
            "Figure 5B",
            f"first infected is 18 or over, {row.variant}, {row.selection} inclusion",
            row.share,
            None,
            row.share_error,
        )
        for row in first[first.age == AGE_GROUPS[-1]].itertuples()
    ]
    notes = [
        "The households are synthetic, with the totals of PedCovid, whose data are private. Each "
        "study is of Alpha or Omicron with equal chance. Biases and contractions are of the "
        "logarithm of every parameter but delta.",
        "The paper gives no figures, only directions: under child inclusion MCMC puts the "
        "infectivity of the symptomatic too low, and susceptibility too high.",
        f"The worst R-hat was above {_POOR_R_HAT} in {(r_hat > _POOR_R_HAT).sum()} of {len(r_hat)} "
        "MCMC fits. They are kept.",
    ]
    of_children = {method: each for (method, scheme), each in fits.items() if scheme == "child"}
    figures = {"figure-5b": _ages_figure(first), "figure-5c": _ranks(of_children)}
    for method in ("neural", "mcmc"):
        if len(schemes := {s: each for (m, s), each in fits.items() if m == method}) > 1:
            figures[f"ranks-{method}"] = _ranks(schemes)
    figures["figure-s3"] = fits["neural", "child"].calibration.plot("recovery")
    return Outcome(
        tables={"calibration": table, "first-infected": first},
        figures=figures,
        comparisons=comparisons,
        targets=targets,
        notes=notes,
    )


def _network_target(scheme: str, part: pd.DataFrame) -> Target:
    """The prior is calibrated too, so the posterior must also be narrower than it."""
    aim = (
        f"Under {scheme} inclusion the network is calibrated for all 11 parameters, each with a "
        f"contraction above {_LEAST_CONTRACTION}"
    )
    met = part.passed.all() and part.contraction.min() > _LEAST_CONTRACTION
    return Target(aim, _in_words(part), bool(met))


def _in_words(part: pd.DataFrame) -> str:
    return (
        f"{part.passed.sum()} of 11 pass on {part.studies.max():,} studies; 95% intervals hold "
        f"{part.coverage_95.min():.1%} to {part.coverage_95.max():.1%}; contraction "
        f"{part.contraction.min():.2f} to {part.contraction.max():.2f}"
    )


def _ranks(fits: dict[str, _Fits]) -> Figure:
    """Draw the ranks of the truth on the studies that all the fits have, with a 99% band."""
    n, (figure, grid) = min(len(x.truth["beta"]) for x in fits.values()), panels(3, 4, 2.6, 1.8)
    least, most = (counts / n - GRID for counts in band(n, 0.01))
    within = np.random.default_rng(0).random(n)
    for axes, name in zip(grid, NAMES, strict=False):
        axes.fill_between(GRID, least, most, color=PALE, linewidth=0)
        axes.axhline(0, color=INK, linewidth=0.6)
        for (label, each), colour in zip(fits.items(), COLOURS, strict=False):
            below = (each.draws[name][:n] < each.truth[name][:n, None]).sum(axis=1)
            found = counts_below((below + within) / (_DRAWS + 1))
            axes.plot(GRID, found / n - GRID, color=colour, label=label)
        axes.set_title(name, loc="left", fontsize=10)
    grid[-1].set_visible(False)
    figure.suptitle(f"Rank of the truth in {n:,} studies: ECDF minus uniform", fontsize=11)
    return shared_legend(figure)


STUDY = Study(
    title="Arruda et al., household transmission under outcome-dependent inclusion",
    sizes={
        "tiny": Size(1, 128, 20, 20, 50, ("child",)),
        "quick": Size(15, 4096, 320, 20, 500),
        "full": Size(150, 4096, 320, 320, 5000),
    },
    conduct=_conduct,
    limits={
        "epochs": (1, 10_000),
        "simulations": (128, 16_384),
        "datasets": (20, 20_000),
        "mcmc_datasets": (20, 20_000),
        "sweeps": (50, 100_000),
        "mcmc_schemes": (*SCHEMES, _CONTROL),
    },
)
