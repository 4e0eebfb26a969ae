"""The plot of the predictive check."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from darkfigure.errors import InputError
from darkfigure.inference.plots import ACCENT, new_figure
from darkfigure.inference.predictive import Predicted
from darkfigure.inference.result import Result
from darkfigure.selection.transmission.predictive import p_value_in_words

__all__ = ["plot_attack_rates"]


def plot_attack_rates(result: Result) -> Figure:
    """Draw the observed attack rates by age over those that a result of `households` predicts."""
    if "attack_rates" not in result.details:
        raise InputError("This result has no attack rates. Give one from selection.households.")
    groups = result.details["attack_rates"]
    observed, predicted, lower, upper = (
        np.array([each[name] for each in groups.values()])
        for name in ("observed", "predicted", "lower", "upper")
    )
    figure, places = new_figure(6, 3.4), np.arange(len(groups))
    axes = figure.add_subplot()
    Predicted(observed, observed, predicted, lower, upper, result.level).draw(axes, places)
    axes.set_xlim(-0.5, len(groups) - 0.5)
    labels = [
        f"{group}\n({each['contacts']:,.0f})\n{p_value_in_words(each)}"
        for group, each in groups.items()
    ]
    axes.set_xticks(places, labels, parse_math=False)
    axes.set(xlabel="Age (contacts)", ylabel="Contacts infected")
    axes.set_ylim(0, min(1.1 * max(*upper, *observed, 0.01), 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.spines[["top", "right"]].set_visible(False)
    title = f"Attack rates: {result.method}, {result.settings['selection']} inclusion"
    axes.set_title(title, loc="left", fontweight="bold", parse_math=False)
    figure.legend(loc="outside lower center", ncols=4, fontsize=8, frameon=False)
    if result.checks["passed"] is False:
        figure.suptitle("The check failed: see the warnings", color=ACCENT, fontweight="bold")
    elif result.data["synthetic"]:
        figure.suptitle("Synthetic data", color=ACCENT)
    return figure
