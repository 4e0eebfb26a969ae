"""The predictive check: attack rates by age, in the data and in studies simulated from the fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.selection.transmission.parameters import NAMES, as_rates
from darkfigure.selection.transmission.records import (
    AGE_GROUPS,
    Records,
    Roster,
    first_positive,
    is_case,
    is_index,
)
from darkfigure.selection.transmission.settings import NEVER

if TYPE_CHECKING:
    from darkfigure.selection.transmission.design import Design

__all__ = ["attack_rates", "check_attack_rates", "in_words", "p_value_in_words"]

_STUDIES = 1000
_STUDIES_A_ROUND = 100


def attack_rates(roster: Roster, records: Records) -> tuple[Array, Array]:
    """Return the infected contacts and the contacts (studies, ages and then all).

    A contact is anyone but the index patient, or without one the case with the first onset or
    positive test. People who tie for that share it. A clinic's contacts must have had a swab.
    """
    if roster.clinic:
        contact = ~is_index(roster) & (roster.swabs != NEVER).any(axis=1)
        contact = np.broadcast_to(contact, records.onset.shape)
    else:
        first = np.minimum(records.onset, first_positive(records)) == 0
        contact = 1 - first / np.add.reduceat(first * 1, roster.start[:-1], axis=1)[:, roster.home]
    groups = np.column_stack([np.eye(len(AGE_GROUPS))[roster.age], np.ones(len(roster.age))])
    return (contact * is_case(roster, records)) @ groups, contact @ groups


def check_attack_rates(
    design: Design,
    records: Records,
    draws: Mapping[str, Array],
    level: float,
    rng: np.random.Generator,
) -> dict[str, dict[str, Any]]:
    """Return, for each age group with contacts, the observed and the predicted attack rate."""
    rates = as_rates(draws)[rng.integers(len(draws[NAMES[0]]), size=_STUDIES)]
    rounds = [
        attack_rates(design.roster, design.simulate(rng, part))
        for part in np.split(rates, _STUDIES // _STUDIES_A_ROUND)
    ]
    infected, contacts = map(np.concatenate, zip(*rounds, strict=True))
    observed = attack_rates(design.roster, Records(*(values[None] for values in records)))
    figures, tail = {}, (1 - level) / 2
    for column, group in enumerate((*AGE_GROUPS, "all")):
        cases, people = (values[0, column] for values in observed)
        if people > 0 and (some := contacts[:, column] > 0).any():
            predicted, rate = infected[some, column] / contacts[some, column], cases / people
            median, lower, upper = np.quantile(predicted, [0.5, tail, 1 - tail])
            beyond = min((predicted <= rate).sum(), (predicted >= rate).sum())
            figures[group] = {
                "contacts": float(people),
                "infected": float(cases),
                "observed": float(rate),
                "predicted": float(median),
                "lower": float(lower),
                "upper": float(upper),
                "p_value": min(1.0, 2 * float(beyond + 1) / (len(predicted) + 1)),
            }
    return figures


def in_words(figures: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Return a line for each age group."""
    form = (
        "{observed:.1%} of {contacts:,.0f} contacts; predicted {predicted:.1%} "
        "({lower:.1%} to {upper:.1%})"
    )
    return [
        f"Attack rate, {group}: {form.format_map(each)}, {p_value_in_words(each)}."
        for group, each in figures.items()
    ]


def p_value_in_words(figures: Mapping[str, Any]) -> str:
    """Write one group's p-value, as both the text and the plot show it."""
    return f"p = {figures['p_value']:.2g}"
