"""Tables 1 and 3 and Figures 2 to 7 of the paper on final outcome data."""

from typing import NamedTuple

from darkfigure.studies.contract import Outcome, Run, Study
from darkfigure.studies.epidemics import figures, tables
from darkfigure.studies.epidemics.fits import MODELS, Case, Fits, references, trained
from darkfigure.studies.epidemics.published import PAIRS, TABLE_1, TABLE_3, UNSEEN

__all__ = ["STUDY"]


class Size(NamedTuple):
    """How much to run.

    Attributes
    ----------
    networks, simulations, pooled
        The paper's networks to train, the simulations for each, and how many times as many the
        variable-size one gets.
    passes, learning_rate
        The passes over those simulations, which the wider networks double, and the peak step size.
    abc_draws, abc_simulations
        The draws that ABC aims at, and the most simulations for each data set.
    points
        About half the final sizes along each curve.
    """

    networks: tuple[str, ...]
    simulations: int
    pooled: int
    passes: int
    learning_rate: float
    abc_draws: int
    abc_simulations: int
    points: int


def _conduct(run: Run[Size]) -> Outcome:
    fits = Fits({name: trained(run, name) for name in run.size.networks}, run.seed_for("draws"))
    cases = [Case(infected, 100, variance) for infected, variance in TABLE_1]
    cases += [Case(80, 100), Case(5, 100), Case(30, 120), *(Case(*counts) for counts in UNSEEN)]
    data: list[Case | str] = [*cases, *PAIRS, *TABLE_3]
    abc = references(run, data)
    first, third = tables.table_1(fits, abc), tables.table_3(fits, abc)
    moments = figures.curves(fits, run.size.points)
    notes = [
        "Plain networks follow the paper: shares in, a log-normal out, one for each experiment. "
        "The shipped networks were trained once, for every experiment.",
        "The paper's reference for a final size is ABC. Ours is the exact posterior, with ABC "
        "beside it.",
    ]
    if missing := len(data) - len(abc):
        notes.append(
            f"ABC matched {missing} of the {len(data)} data sets too rarely to be shown. Raise "
            "abc_simulations."
        )
    return Outcome(
        tables={"table-1": first, "table-3": third, "curves": moments},
        figures=figures.all_figures(fits, abc, moments),
        comparisons=list(tables.comparisons(first, third)),
        targets=[tables.target(first)],
        notes=notes,
    )


STUDY = Study(
    title="Epidemics from their final outcome: Kypraios (2026), Tables 1 and 3 and Figures 2 to 7",
    sizes={
        "tiny": Size(("variance-1",), 8192, 1, 2, 3e-3, 100, 8192, 2),
        "quick": Size(tuple(MODELS), 400_000, 2, 3, 3e-3, 1000, 2_000_000, 20),
        "full": Size(tuple(MODELS), 1_000_000, 5, 100, 1e-3, 2500, 10_000_000, 50),
    },
    conduct=_conduct,
    limits={
        "networks": tuple(MODELS),
        "simulations": (2048, 10**7),
        "pooled": (1, 10),
        "passes": (1, 10_000),
        "learning_rate": (1e-6, 0.1),
        "abc_draws": (100, 10**6),
        "points": (2, 1000),
    },
)
