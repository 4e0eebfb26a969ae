"""The papers' studies, each rerun by one call. `contract` says how to write another."""

from darkfigure.studies.running import reproduce

__all__ = ["reproduce"]
