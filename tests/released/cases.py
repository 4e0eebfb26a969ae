"""Small calls of every released method, made through the public interface alone."""

import contextlib
import io
import json
import shlex
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from cohorts import cohort_frame
from surveys import MARGINS, people

import darkfigure
from darkfigure import cli, epidemic, mse, selection

STORED = Path(__file__).parents[1] / "stored"

THREE = "A,B,C,count\n1,0,0,310\n0,1,0,205\n0,0,1,160\n1,1,0,95\n1,0,1,60\n0,1,1,42\n1,1,1,24\n"
SOUTH = "A,B,C,count\n1,0,0,150\n0,1,0,240\n0,0,1,130\n1,1,0,70\n1,0,1,38\n0,1,1,66\n1,1,1,19\n"
LINE_LIST = """household,age,protected,status,day,last_negative,positive,end_day
a,8,0,symptomatic,30,25,31,80
a,40,1,asymptomatic,33,31,40,80
a,38,0,none,,78,,80
b,4,0,asymptomatic,12,,12,60
b,18,0,none,,57,,60
c,15,1,symptomatic,9,2,9,50
c,3,0,none,,30,,50
c,7,0,asymptomatic,11,5,19,50
c,50,0,symptomatic,5,,8,50
c,51,1,symptomatic,14,9,16,50
"""


class Case(NamedTuple):
    """A command's arguments, or a function of the seed that returns plain data."""

    call: Any
    is_random: bool = False


def sampled(call):
    return Case(call, is_random=True)


def _many(seed):
    tables = [mse.read_table(name) for name in ("three.csv", "king", "uk")]
    results = mse.estimate_many(tables, "independence", seed=seed)
    return {"results": [result.to_dict() for result in results]}


def _predictive(seed):
    table = mse.read_table("three.csv")
    result = mse.estimate(table, "exact", pairs="none", seed=seed)
    return {"summary": {"p_value": mse.predictive_check(table, result).p_value}}


def _final_sizes(seed):
    sizes = epidemic.simulate_final_sizes(1.5, population=100, n=2000, seed=seed)
    return {"summary": {"mean": float(np.mean(sizes))}}


def _household_outbreaks(seed):
    tables = epidemic.simulate_households(1.0, 0.3, structure=[20, 20, 20], n=1000, seed=seed)
    return {"summary": {"cases": float(tables.infected @ tables.households / 1000)}}


def _household_study(seed):
    study = selection.simulate_households(seed=seed)
    infected = float((study.status != "none").mean())
    return {"columns": dict.fromkeys(study.columns), "summary": {"infected": infected}}


_CHOICES = "--analyses threshold,kappa,beta,omit,merge,full-way --bootstrap 0"
_FINAL_SIZE = "epidemic final-size --infected 30 --population 120"
_PREVALENCE = "selection prevalence survey.csv --outcome result --margins margins.csv"
_UNCERTAIN = (
    "--sensitivity 85/100 --specificity 396/400 --missing-odds-ratio 2 --missing-odds-sd 0.4"
)
_COHORT = "selection illness-death cohort.csv --covariates smoker,weight"
_HOUSEHOLDS = "selection households households.csv --preset alpha"

CASES = {
    "table": Case("table king"),
    "table-strata": Case("table regions.csv --by region"),
    "auto": sampled("estimate uk --method auto"),
    "auto-suppressed": sampled("estimate king --method auto"),
    "auto-paper-prior": sampled("estimate uk --method auto --prior paper --interaction-sd 1"),
    "npe": sampled("estimate uk --method npe"),
    "nbe": Case("estimate uk --method nbe"),
    "exact": sampled("estimate king --method exact"),
    "nuts": sampled("estimate three.csv --method nuts"),
    "mle": Case("estimate uk --method mle"),
    "mle-suppressed": Case("estimate king --method mle --interval profile"),
    "petersen": Case("estimate three.csv --omit C --method petersen"),
    "independence": Case("estimate uk --method independence"),
    "chao": Case("estimate uk --method chao"),
    "m0": Case("estimate uk --method m0"),
    "mt": Case("estimate uk --method mt"),
    "mh": Case("estimate uk --method mh"),
    "mth": Case("estimate uk --method mth --heterogeneity darroch"),
    "search": Case("estimate three.csv --method search"),
    "stepwise": Case("estimate uk --method stepwise --bootstrap 0"),
    "stepwise-bootstrap": sampled("estimate three.csv --method stepwise"),
    "graphical": Case("estimate three.csv --method graphical"),
    "latent-class": sampled("estimate three.csv --method latent-class --classes 2"),
    "ssvs": sampled("estimate three.csv --method ssvs"),
    "average": sampled("estimate three.csv --method average"),
    "strata": sampled("estimate regions.csv --by region --method exact"),
    "strata-mle": Case("estimate regions.csv --by region --method mle"),
    "covariates-chao": Case("estimate regions.csv --covariates region --method chao"),
    "covariates-ssvs": sampled("estimate regions.csv --covariates region --method ssvs"),
    "many": Case(_many),
    "predictive-check": sampled(_predictive),
    "compare": Case("compare uk --method mle,independence,chao"),
    "sensitivity": Case(f"sensitivity three.csv --method independence {_CHOICES}"),
    "consistency": Case("consistency uk --method independence"),
    "trajectory": sampled("trajectory three.csv --method independence --orderings 30 --points 4"),
    "bias": Case("bias --beta 1,8 --lists 3"),
    "report": Case("report three.csv --method independence -o report.html"),
    "check": sampled("check lists-3 --simulations 100 --no-classifier"),
    "final-size-auto": sampled(_FINAL_SIZE),
    "final-size-neural": sampled(f"{_FINAL_SIZE} --method neural"),
    "final-size-exact": Case(f"{_FINAL_SIZE} --method exact"),
    "final-size-abc": sampled(f"{_FINAL_SIZE} --method abc"),
    "final-size-simulated": sampled(_final_sizes),
    "two-level-auto": sampled("epidemic households seattle-a"),
    "two-level-neural": sampled("epidemic households seattle-a --method neural"),
    "two-level-abc": sampled("epidemic households seattle-a --method abc --simulations 20000"),
    "two-level-mle": Case("epidemic households seattle-a --method mle"),
    "two-level-simulated": sampled(_household_outbreaks),
    "prevalence-neural": sampled(f"{_PREVALENCE} {_UNCERTAIN} --network prevalence-1.npz"),
    "prevalence-exact": sampled(f"{_PREVALENCE} {_UNCERTAIN} --method exact"),
    "prevalence-raking": sampled(f"{_PREVALENCE} --method raking"),
    "prevalence-unadjusted": sampled(f"{_PREVALENCE} --method unadjusted"),
    "illness-death-neural": sampled(f"{_COHORT} --network illness-death-1.npz"),
    "illness-death-weibull": Case(f"{_COHORT} --method weibull"),
    "illness-death-splines": Case(f"{_COHORT} --method splines --knots 3 --smoothing 100,100,100"),
    "illness-death-cox": Case(f"{_COHORT} --method cox"),
    "transmission-neural": sampled(
        f"{_HOUSEHOLDS} --selection child --network selection-households-1.npz"
    ),
    "transmission-mcmc": sampled(f"{_HOUSEHOLDS} --selection random --method mcmc"),
    "transmission-simulated": sampled(_household_study),
}


def write_inputs(folder):
    """Write the files that the cases name."""
    regions = {"north": THREE, "south": SOUTH}
    frames = [pd.read_csv(io.StringIO(text)).assign(region=key) for key, text in regions.items()]
    pd.concat(frames).to_csv(folder / "regions.csv", index=False)
    (folder / "three.csv").write_text(THREE)
    (folder / "households.csv").write_text(LINE_LIST)
    people().to_csv(folder / "survey.csv", index=False)
    MARGINS.to_csv(folder / "margins.csv", index=False)
    cohort_frame().to_csv(folder / "cohort.csv", index=False)
    for name in ("prevalence-1.npz", "illness-death-1.npz", "selection-households-1.npz"):
        (folder / name).write_bytes((STORED / name).read_bytes())


def run_command(arguments):
    """Return the exit status, the standard output and the standard error."""
    output, errors, status = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        try:
            cli.main(arguments)
        except SystemExit as stop:
            status = stop.code or 0
    return status, output.getvalue(), errors.getvalue()


def output_of(case, folder, seed=0):
    """Run a case in the folder of inputs, and return its values by their paths in the JSON."""
    with contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", darkfigure.CheckFailedWarning)
        if callable(case.call):
            return dict(_leaves(case.call(seed)))
        seeding = ["--seed", str(seed)] if seed else []
        status, output, errors = run_command([*shlex.split(case.call), "--json", *seeding])
    assert status == 0, errors
    return dict(_leaves(json.loads(output)))


def fields_of(output):
    """Return every field's path, with ``#`` for a place in a list."""
    paths = {tuple("#" if step.isdigit() else step for step in key.split("/")) for key in output}
    return {"/".join(path[:end]) for path in paths for end in range(1, len(path) + 1)}


def _leaves(value, path=()):
    if isinstance(value, dict | list) and value:
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, (*path, str(step)))
    else:
        yield "/".join(path), value
