"""Multiple systems estimation: how many people are on none of several lists."""

from darkfigure.mse.reading import read_strata, read_table
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table

__all__ = ["Strata", "Table", "read_strata", "read_table"]
