"""The state of a training run after an epoch, so that a killed run can resume."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.writing import PathLike
from darkfigure.neural.archive import read_archive, write_archive

__all__ = ["Checkpoint"]

_KIND = "checkpoint"
_FORMAT_VERSION = 1


class Checkpoint(NamedTuple):
    """The validation loss after each epoch, and the arrays of the weights and the optimiser."""

    losses: list[float]
    arrays: dict[str, Array]

    def save(self, path: PathLike, options: Mapping[str, Any]) -> None:
        manifest = {"kind": _KIND, "format_version": _FORMAT_VERSION, "options": options}
        write_archive(path, manifest | {"losses": self.losses}, self.arrays)

    @classmethod
    def load(
        cls, path: PathLike, options: Mapping[str, Any], defaults: Mapping[str, Any]
    ) -> "Checkpoint":
        """Read a checkpoint, unless it was made with other options.

        `defaults` fill in the settings of the architecture and schedule that an older one lacks.
        """
        manifest, arrays = read_archive(path, _KIND, _FORMAT_VERSION)
        stored = manifest.get("options", {})
        for key in ("architecture", "schedule"):
            stored[key] = {name: defaults[name] for name in options[key]} | stored.get(key, {})
        changed = [
            key
            for key, value in json.loads(json.dumps(options)).items()
            if stored.get(key) != value
        ]
        if changed:
            raise InputError(
                f"The checkpoint {path} comes from a run with another {' and '.join(changed)}. "
                "Repeat that run's options to resume it, or delete the checkpoint to start afresh."
            )
        return cls(manifest["losses"], arrays)
