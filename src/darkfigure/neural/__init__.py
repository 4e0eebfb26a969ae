"""Neural posterior estimation for any simulator, and the checks that say whether to trust it.

Write a `Model`, `train` a network on it, `estimate` from your data, and `check` the network.
Only training needs JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from darkfigure.errors import SimulatorError
    from darkfigure.inference.calibration.ranks import Calibration, check_draws
    from darkfigure.neural.checking import check
    from darkfigure.neural.estimating import estimate, log_density, sample
    from darkfigure.neural.model import Features, Model
    from darkfigure.neural.network import Network
    from darkfigure.neural.simulating import simulate
    from darkfigure.neural.training import train

__all__ = [
    "Calibration",
    "Features",
    "Model",
    "Network",
    "SimulatorError",
    "check",
    "check_draws",
    "estimate",
    "log_density",
    "sample",
    "simulate",
    "train",
]

_HOMES = {
    "errors": ("SimulatorError",),
    "inference.calibration.ranks": ("Calibration", "check_draws"),
    "neural.checking": ("check",),
    "neural.estimating": ("estimate", "log_density", "sample"),
    "neural.training": ("train",),
    "neural.model": ("Features", "Model"),
    "neural.network": ("Network",),
    "neural.simulating": ("simulate",),
}


def __getattr__(name: str) -> Any:
    # Imported late, because the main job passes through this package and needs none of them.
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"darkfigure.{home}"), name)
    raise AttributeError(f"module 'darkfigure.neural' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
