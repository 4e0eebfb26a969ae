"""The command line: arguments in, text or JSON out."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

from darkfigure.errors import MissingExtraError, import_extra
from darkfigure.frames import with_room_for_frames
from darkfigure.parallel.threads import THREAD_VARIABLES

__all__ = ["main"]

_INTERRUPTED = 130
_OBJECTS_A_COLLECTION = 1_000_000


@with_room_for_frames
def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Exit with 0 if done, 2 for bad input, 3 if the data do not allow it."""
    # Our matrices are small, and BLAS threads that wait for each other on a busy machine only
    # slow them. The setting must be made before NumPy is imported.
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    # Imports and plots make many objects and little garbage, so the usual search for it after
    # every 700 is time lost, and so are the searches as the interpreter shuts down.
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)
    try:
        import_extra("typer", extra=None, purpose="The command line")
        from darkfigure.cli.app import run

        run(arguments)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except MissingExtraError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
