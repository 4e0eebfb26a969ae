"""The contract between a model and the engine. The built-in models follow it too."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from darkfigure.arrays import Array

__all__ = ["Data", "Features", "Graphs", "Model", "Simulated", "Values", "defines"]

Values: TypeAlias = Mapping[str, Array]
"""Named arrays, each with one row for each simulation."""

Data: TypeAlias = Any
"""n data sets: an array, data frame or dict of arrays with n rows, or a list of n sets."""


class Features(NamedTuple):
    """n data sets as a network with a set summary sees them.

    Attributes
    ----------
    items
        (n, members, columns), or (n, groups, members, columns) for nested sets.
    counts
        The shape of `items` without its columns: how many times each member occurs. 0 masks
        padding, and 7 stands for seven alike members. By default each occurs once.
    values
        (n, features): numbers that describe a data set as a whole.
    """

    items: Array
    counts: Array | None = None
    values: Array | None = None


class Graphs(NamedTuple):
    """n data sets as a network with the summary ``graph`` sees them. Their sizes may differ.

    Attributes
    ----------
    nodes
        For each data set, an array (size, columns).
    edges
        For each data set, an array (size, size, columns). Entry (i, j) describes node j as node i
        sees it, and the diagonal is not used.
    values
        (n, features): numbers that describe a data set as a whole.
    """

    nodes: Sequence[Array]
    edges: Sequence[Array]
    values: Array | None = None


class Simulated(NamedTuple):
    """n simulated studies."""

    parameters: Values
    context: Values
    data: Data
    targets: Values


class Model:
    """A prior, a population and the way in which it is observed.

    Subclass it, and write `prior`, `population` and `observe`. The other methods are optional.
    Every method works on a batch of simulations, and takes its randomness from `rng`.

    Attributes
    ----------
    support
        The (low, high) of each target that is bounded, such as ``{"rate": (0, math.inf)}``.
        The network works on the log of a target with one bound and the logit of one with two,
        so its draws stay inside. That is the *working scale*. A target of integer or boolean type
        gets whole draws and may equal its bounds, which are widened by a half for that scale.
    chunk
        The most simulations that are asked for at once, which bounds the memory.
    training_draws
        With an `anchor` and a `log_posterior`, the posterior draws that each simulation gives to
        training. They are resampled among the truth and draws from the anchor, which is exact
        however poor the anchor, and takes noise out of the loss.
    """

    support: Mapping[str, Sequence[float]] = {}
    chunk: int = 4096
    training_draws: int = 1

    @property
    def description(self) -> Mapping[str, Any]:
        """What the network is for, as JSON. A network refuses a model with another description.

        By default it is the name of the class and the instance's numbers, texts and flags.
        """
        settings = {
            name: value
            for name, value in vars(self).items()
            if isinstance(value, int | float | str) and not name.startswith("_")
        }
        return {"name": type(self).__name__, "settings": settings}

    def context(self, rng: np.random.Generator, n: int) -> Values:
        """Draw what an analyst knows of each study, such as its size or its selection scheme."""
        return {}

    def parts(self, rng: np.random.Generator, n: int) -> "Sequence[tuple[Model, int]]":
        """Share n simulations out among models that differ from this one only in their context.

        Each then gets its share after `keep`, however few of its simulations are kept.
        """
        raise NotImplementedError

    def prior(self, rng: np.random.Generator, n: int, context: Values) -> Values:
        """Draw n sets of parameters: a dict of arrays with n rows."""
        raise NotImplementedError("write this method")

    def population(self, rng: np.random.Generator, parameters: Values, context: Values) -> Any:
        """Simulate everything that happens, whether it is seen or not, in any form."""
        raise NotImplementedError("write this method")

    def observe(
        self, rng: np.random.Generator, population: Any, parameters: Values, context: Values
    ) -> Data:
        """Return what is seen of each population, after censoring, missingness and selection.

        NaN or a mask is taken for a fault, so mark a missing value with a flag or a code.
        """
        raise NotImplementedError("write this method")

    def target(self, parameters: Values, population: Any, context: Values) -> Values:
        """Return the quantities to infer, each of shape (n,). By default, the parameters."""
        return parameters

    def keep(self, data: Data, context: Values) -> Array:
        """Return the chance of training on each data set.

        A rule that looks only at the data and the context changes no data set's posterior.
        """
        raise NotImplementedError

    def anchor(self, data: Data, context: Values) -> tuple[Array, ...]:
        """Return a rough estimate of the d targets on the working scale, from the data alone.

        That is a centre (n, d), and standard deviations (n, d) or lower Cholesky factors
        (n, d, d). It may be biased: the network learns its error. A third array (n, 2) may give
        the ends of the first target, if they differ from one study to another.
        """
        raise NotImplementedError

    def features(
        self, data: Data, context: Values, anchor: tuple[Array, Array] | None
    ) -> Array | Features | Graphs:
        """Return all that the network sees: an array (n, features), `Features` or `Graphs`.

        By default it sees the data, the context and the anchor. `anchor` is the centre and the
        Cholesky factor, or None.
        """
        raise NotImplementedError

    def log_posterior(self, targets: Values, data: Data, context: Values) -> Array:
        """Return the log prior plus the log likelihood (n, points) of targets (n, points).

        It is a density of the targets on their own scale, and may lack a constant. With it,
        `estimate` weights the network's draws, which makes them exact and checks them.
        """
        raise NotImplementedError

    def has_likelihood(self, data: Data, context: Values) -> Array | bool:
        """Return whether `log_posterior` can be had for each data set. By default, for all.

        A likelihood may be known, or quick enough, only for some: small outbreaks, say.
        """
        return True


def defines(model: Model | None, method: str) -> bool:
    """Whether a model has written an optional method."""
    return model is not None and getattr(type(model), method) is not getattr(Model, method)
