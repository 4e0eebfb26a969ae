"""The methods that maximise a likelihood over other families of models."""

from darkfigure.mse.methods.entries import Method, Option

__all__ = ["METHODS", "OPTIONS"]

OPTIONS: dict[str, Option] = {}

METHODS: dict[str, Method] = {}
