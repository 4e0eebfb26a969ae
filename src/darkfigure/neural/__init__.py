"""Neural posterior estimation for any simulator, and the checks that say whether to trust it.

Write a `Model`, `train` a network on it, `estimate` from your data, and `check` the network.
Where its answer for your data fails, `refine` it. Only training needs JAX.
"""

from typing import TYPE_CHECKING

from darkfigure.lazy import late_imports

if TYPE_CHECKING:
    from darkfigure.errors import SimulatorError
    from darkfigure.inference.calibration.ranks import Calibration, check_draws
    from darkfigure.neural.checking import check
    from darkfigure.neural.estimating import estimate, log_density, sample
    from darkfigure.neural.model import Features, Graphs, Model
    from darkfigure.neural.network import Network
    from darkfigure.neural.refining import refine
    from darkfigure.neural.simulating import simulate
    from darkfigure.neural.training import train

__all__ = [
    "Calibration",
    "Features",
    "Graphs",
    "Model",
    "Network",
    "SimulatorError",
    "check",
    "check_draws",
    "estimate",
    "log_density",
    "refine",
    "sample",
    "simulate",
    "train",
]

__getattr__, __dir__ = late_imports(
    __name__,
    {
        "darkfigure.errors": ["SimulatorError"],
        "darkfigure.inference.calibration.ranks": ["Calibration", "check_draws"],
        ".checking": ["check"],
        ".estimating": ["estimate", "log_density", "sample"],
        ".model": ["Features", "Graphs", "Model"],
        ".network": ["Network"],
        ".refining": ["refine"],
        ".simulating": ["simulate"],
        ".training": ["train"],
    },
)
