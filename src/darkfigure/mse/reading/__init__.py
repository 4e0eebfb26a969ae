"""From the files that analysts hold to a `Table`, or to one for each stratum.

A source becomes sheets of text (`darkfigure.files`), and then passes through these steps:

1. `sources` makes one sheet of them, and `roles` says what each column holds.
2. `detection` weighs the layouts, with `list_columns`, `count_columns` and `linkage`.
3. `layouts` gives each row its pattern, with `flags`, `labels`, `summaries` and `times_seen`.
4. `tabulating` joins each person's rows (`people`), reads the `counts`, splits the strata
   (`splitting`), and looks for people who count twice (`totals`, `repeats`).

Any step may ask a question, whose choices `weighing` works out.
"""

from darkfigure.mse.reading.notes import CAUTION_CODES
from darkfigure.mse.reading.tables import read_strata, read_table

__all__ = ["CAUTION_CODES", "read_strata", "read_table"]
