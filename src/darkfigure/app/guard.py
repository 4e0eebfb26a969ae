"""Who may reach the page, and what the page may reach.

Other people on a shared machine can connect to 127.0.0.1, so every request needs the token. A web
site open in the user's browser can send requests there too, even under a name of its own that it
points at 127.0.0.1, so the Host and the Origin must be ours.
"""

import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

__all__ = ["HOST", "MAX_UPLOAD_BYTES", "TOO_LARGE", "UPLOAD_LIMIT", "Guard"]

HOST = "127.0.0.1"
MAX_UPLOAD_BYTES = 200 * 10**6
UPLOAD_LIMIT = f"{MAX_UPLOAD_BYTES // 10**6} MB"
TOO_LARGE = (
    f"That is more than {UPLOAD_LIMIT}, which is the limit here. Keep only the rows and columns "
    "that you need, or use the command line."
)

_REFUSED = "Refused. Open the whole address that darkfigure app printed, with its token."


class Guard:
    """Passes on to `app` only the requests of the user who was given the `token`."""

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app, self._token = app, token
        # Browsers leave out the usual port.
        self._host = HOST if port == 80 else f"{HOST}:{port}"
        # Cookies know no ports, so two of these servers would otherwise replace each other's.
        self._cookie = f"darkfigure-{port}"
        policy = (
            f"default-src 'self'; connect-src 'self' ws://{self._host}; img-src 'self' data:; "
            "style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'none'; "
            "object-src 'none'; frame-ancestors 'none'"
        )
        self._headers = {
            "Cache-Control": "no-store",
            "Content-Security-Policy": policy,
            "Cross-Origin-Opener-Policy": "same-origin",
            "Cross-Origin-Resource-Policy": "same-origin",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        request = HTTPConnection(scope)
        refusal = self._refusal(request)
        if refusal and scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(self._headers)
                if not refusal and "token" in request.query_params:
                    cookie = f"{self._cookie}={self._token}; Path=/; HttpOnly; SameSite=Strict"
                    headers.append("Set-Cookie", cookie)
            await send(message)

        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, request: HTTPConnection) -> PlainTextResponse | None:
        headers = request.headers
        offered = request.query_params.get("token", request.cookies.get(self._cookie, ""))
        if (
            headers.getlist("host") != [self._host]
            or headers.getlist("origin") not in ([], [f"http://{self._host}"])
            or not secrets.compare_digest(offered.encode(), self._token.encode())
        ):
            return PlainTextResponse(_REFUSED, 403)
        # The server holds a body to its stated length, so one that states none has no limit.
        if "transfer-encoding" in headers:
            return PlainTextResponse("An upload must state its length.", 411)
        if int(headers.get("content-length", 0)) > MAX_UPLOAD_BYTES:
            return PlainTextResponse(TOO_LARGE, 413)
        return None
