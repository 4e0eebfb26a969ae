"""The Bayesian methods that average over sets of log-linear terms."""

from darkfigure.mse.methods.entries import Method, Option

__all__ = ["METHODS", "OPTIONS"]

OPTIONS: dict[str, Option] = {}

METHODS: dict[str, Method] = {}
