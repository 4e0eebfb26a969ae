"""Multiple systems estimation: how many people are on none of several lists."""

from darkfigure.mse.table import Table

__all__ = ["Table"]
