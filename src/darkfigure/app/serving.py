"""Start the server on this machine, and leave nothing behind when it stops."""

import secrets
import signal
import socket
import tempfile
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn

from darkfigure import InputError
from darkfigure.app.guard import HOST, MAX_UPLOAD_BYTES, Guard
from darkfigure.app.page import make_app

__all__ = ["serve"]

_SECONDS_TO_STOP = 5
_ENDINGS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


def serve(port: int, *, open_browser: bool, announce: Callable[[str], None]) -> None:
    """Serve the page until the process is told to stop. Port 0 stands for any free one."""
    with _listening(port) as listener, _private_folder() as folder:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(32)
        config = uvicorn.Config(
            Guard(make_app(folder), port, token),
            # A log of requests would hold the token.
            access_log=False,
            log_level="error",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_SECONDS_TO_STOP,
            ws_max_size=MAX_UPLOAD_BYTES,
            # A laptop that sleeps answers no ping, and its visit should not end for that.
            ws_ping_interval=None,
            ws_per_message_deflate=False,
        )
        server = uvicorn.Server(config)
        for name in _ENDINGS:
            if hasattr(signal, name):
                signal.signal(
                    getattr(signal, name), lambda *_: setattr(server, "should_exit", True)
                )
        address = f"http://{HOST}:{port}/?token={token}"
        announce(address)
        if open_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        server.run(sockets=[listener])


@contextmanager
def _listening(port: int) -> Iterator[socket.socket]:
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        raise InputError(
            f"Cannot use port {port}: another program has it, or it is not allowed. Choose another "
            "with --port, or leave that out to get a free one."
        ) from error
    with listener:
        yield listener


@contextmanager
def _private_folder() -> Iterator[Path]:
    """Give a folder that only this user can open, and keep Shiny's own uploads inside it."""
    usual = tempfile.tempdir
    with tempfile.TemporaryDirectory(prefix="darkfigure-", ignore_cleanup_errors=True) as folder:
        tempfile.tempdir = folder
        try:
            yield Path(folder)
        finally:
            tempfile.tempdir = usual
