"""From the files that analysts hold to a `Table`, or to one for each stratum.

A source becomes sheets of text (`darkfigure.files`), the sheets become records with a capture
pattern for each row (`sources`, `layouts`), and the records are added up (`tabulating`).
"""

from darkfigure.mse.reading.notes import CAUTION_CODES
from darkfigure.mse.reading.tables import read_strata, read_table

__all__ = ["CAUTION_CODES", "read_strata", "read_table"]
