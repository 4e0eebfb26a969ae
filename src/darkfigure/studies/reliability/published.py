"""The figures of Binette and Steorts. Those of Figure 2 are as they saved them in MSETools."""

from darkfigure.mse.table import Table
from darkfigure.studies.reliability.fitting import PAPER_GRID

__all__ = ["TABLE_5", "TABLE_6", "published_estimate"]

# The mean, RMSE, median and coverage.
TABLE_6 = {
    "independence": (-0.29, 0.55, -0.28, 0.88),
    "stepwise": (-0.17, 0.63, -0.15, 0.90),
    "graphical": (-0.34, 0.60, -0.22, 0.80),
    PAPER_GRID: (-0.34, 0.60, -0.22, 0.80),
    "latent-class": (-0.52, 0.72, -0.50, 0.60),
}
# The truth, the people seen and the overlap.
TABLE_5 = {
    *[(94, 40, 3), (567, 104, 7), (1169, 174, 6), (807, 112, 6)],
    *[(929, 173, 13), (1348, 49, 0), (4812, 346, 14), (742, 92, 3), (848, 216, 12)],
    *[(77, 64, 23), (260, 62, 22)],
}
# A table is known by its lists' sizes, whatever its file is called.
_FIGURE_2: dict[tuple[int, ...], dict[str, tuple[int, int, int]]] = {
    # uk
    (94, 336, 567, 807, 1169): {
        "independence": (13444, 12004, 15160),
        "stepwise": (11313, 9367, 15219),
        "graphical": (23016, 10408, 33481),
        "latent-class": (20232, 10935, 32842),
    },
    # netherlands
    (742, 848, 929, 1348, 4812): {
        "independence": (52924, 48641, 57777),
        "stepwise": (121522, 48002, 173698),
        "graphical": (50270, 41616, 203328),
        "latent-class": (50080, 25312, 161730),
    },
    # australia
    (50, 77, 120, 260): {
        "independence": (827, 725, 964),
        "stepwise": (6496, 2158, 16062),
        "graphical": (2255, 1186, 7314),
        "latent-class": (4094, 1531, 7905),
    },
    # new_orleans
    (22, 31, 32, 39, 75): {
        "independence": (1034, 673, 1771),
        "stepwise": (1034, 517, 1588),
        "graphical": (869, 514, 1763),
        "latent-class": (830, 568, 1379),
    },
    # western_us
    (30, 52, 64, 98, 126): {
        "independence": (2007, 1441, 2971),
        "stepwise": (2483, 935, 3803),
        "graphical": (2128, 1340, 3868),
        "latent-class": (1836, 1301, 2955),
    },
}


def published_estimate(table: Table, method: str) -> tuple[int, ...]:
    """Return the total and its limits, or nothing if the paper lacks this table or method."""
    sizes = tuple(sorted((table.lower @ table.patterns).tolist()))
    return _FIGURE_2.get(sizes, {}).get("graphical" if method == PAPER_GRID else method, ())
