"""Find the network for a table, and say whether the table is in its range."""

from typing import NamedTuple, TypeAlias

import numpy as np

from darkfigure.errors import InputError
from darkfigure.inference.result import Notice
from darkfigure.mse.loglinear.anchor import GaussianFit, anchored_inputs, fit_gaussian, plain_inputs
from darkfigure.mse.loglinear.model import Analysis, Problems, prepare
from darkfigure.mse.loglinear.priors import Pairs, Prior
from darkfigure.mse.loglinear.simulation import SEEN_RANGE, Recipe
from darkfigure.mse.table import Table
from darkfigure.neural import store
from darkfigure.neural.architecture import Inputs
from darkfigure.neural.network import Network

__all__ = ["SHIPPED_LISTS", "NetworkSource", "TableNetwork", "find_network", "require_network"]

SHIPPED_LISTS = (3, 4, 5, 6)

NetworkSource: TypeAlias = store.NetworkSource | None


class TableNetwork(NamedTuple):
    """A network for the main model, with the recipe that says what it covers."""

    network: Network
    recipe: Recipe

    def prepare(
        self, tables: list[Table], prior: str | None, interaction_sd: float | None, pairs: Pairs
    ) -> Analysis:
        """Prepare the tables, with the network's own prior wherever the user named none."""
        scale = self.recipe.interaction_sd[1] if interaction_sd is None else interaction_sd
        return prepare(tables, self.recipe.priors[0] if prior is None else prior, scale, pairs)

    def inputs(self, problems: Problems, fit: GaussianFit | None = None) -> Inputs:
        """Return what the network sees. An anchor that is already fitted can be passed in."""
        if self.recipe.name == "plain":
            return plain_inputs(problems)
        return anchored_inputs(problems, fit or fit_gaussian(problems))

    def gaps(self, analysis: Analysis) -> list[list[str]]:
        """For each table, list the ways in which it lies outside the network's range."""
        lower, upper = analysis.problems.lower, analysis.problems.upper
        # Tables with the same lists share one prior, which is quicker to know by its identity.
        priors = {id(prior): prior for prior in analysis.priors}
        of_prior = {key: self._prior_gaps(prior) for key, prior in priors.items()}
        reasons = [of_prior[id(prior)].copy() for prior in analysis.priors]
        if self.recipe.name == "anchored":
            least, most = SEEN_RANGE
            seen = lower.sum(axis=1)
            for index in np.flatnonzero((seen < least) | (seen > most)):
                reasons[index].append(f"it was trained on {least} to {most:,} people seen")
        if not isinstance(self.recipe.censored, str):
            low, high = self.recipe.censored or (0, 0)
            suppressed = (lower == low) & (upper == high)
            shown = (lower == upper) & ((lower < low) | (lower > high))
            rule = f"counts of {low}-{high} suppressed" if high else "no interval cells"
            for index in np.flatnonzero(~(suppressed | shown).all(axis=1)):
                reasons[index].append(f"it was trained on tables with {rule}")
        return reasons

    def range_warnings(self, analysis: Analysis) -> list[list[Notice]]:
        """Return `gaps` as warnings, for the methods that give the network's own answer."""
        if self.recipe.name == "plain" and (gaps := self._prior_gaps(analysis.priors[0])):
            raise InputError(
                f"A plain network answers only for its own prior: {'; '.join(gaps)}. "
                "Leave out the prior's options, or use --method exact."
            )
        return [[_outside_range(reasons)] if reasons else [] for reasons in self.gaps(analysis)]

    def _prior_gaps(self, prior: Prior) -> list[str]:
        recipe, reasons = self.recipe, []
        if prior.name not in recipe.priors:
            reasons.append(f"it was trained with --prior {' and '.join(recipe.priors)}")
        low, high = recipe.interaction_sd
        if prior.pairs and not low <= prior.interaction_sd <= high:
            scales = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            reasons.append(f"it was trained with --interaction-sd {scales}")
        n_pairs = recipe.n_lists * (recipe.n_lists - 1) // 2
        if recipe.name == "plain" and recipe.n_lists > 2 and len(prior.pairs) < n_pairs:
            reasons.append("it was trained with all pairs")
        return reasons


def find_network(source: NetworkSource, n_lists: int) -> TableNetwork | None:
    """Return the given network, or else the shipped one for this many lists, if there is one."""
    if source is None:
        return _for_tables(store.shipped(f"lists-{n_lists}")) if n_lists in SHIPPED_LISTS else None
    found = _for_tables(store.open_network(source))
    if found.recipe.n_lists != n_lists:
        raise InputError(
            f"The network was trained for {found.recipe.n_lists} lists, but the table has "
            f"{n_lists}. Leave out --network, or train one with --lists {n_lists}."
        )
    return found


def require_network(source: NetworkSource, n_lists: int, head: str) -> TableNetwork:
    """Return a network that has this head, or say how to get one."""
    found = find_network(source, n_lists)
    if found is None:
        raise InputError(
            f"No network is shipped for {n_lists} lists. Use --method exact, or train one with "
            f"'darkfigure train --lists {n_lists} -o FILE' and pass it with --network."
        )
    found.network.require_head(head)
    return found


def _for_tables(network: Network) -> TableNetwork:
    try:
        recipe = Recipe.from_description(network.model)
        if network.model["name"] == "loglinear" and recipe.name in ("anchored", "plain"):
            return TableNetwork(network, recipe)
    except (LookupError, TypeError, ValueError):
        pass
    raise InputError(
        "The network was not trained for tables of lists by a recipe that this version knows. "
        "Pass one made by darkfigure train, or upgrade darkfigure."
    )


def _outside_range(reasons: list[str]) -> Notice:
    return Notice(
        "outside_network_range",
        f"The table is outside the network's range ({'; '.join(reasons)}), so this answer may be "
        "wrong. Use --method auto.",
    )
