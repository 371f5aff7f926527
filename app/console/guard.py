"""Who may talk to the console: its own page, opened with the printed token."""

import re
import secrets

from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Any port, so that an SSH tunnel works. The name is what stops DNS rebinding.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_RESPONSE_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
REPORT_PATH = "/report"
# The report is one file with its scripts inside. The sandbox keeps it from the console's origin.
_REPORT_HEADERS = _RESPONSE_HEADERS | {
    "Content-Security-Policy": "sandbox allow-scripts allow-downloads; frame-ancestors 'none'"
}


class Guard:
    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app = app
        self._credentials = f"Bearer {token}".encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                is_report = scope["path"] == REPORT_PATH
                MutableHeaders(scope=message).update(
                    _REPORT_HEADERS if is_report else _RESPONSE_HEADERS
                )
            await send(message)

        objection = self._objection(scope)
        app = JSONResponse({"reason": objection}, 403) if objection else self._app
        await app(scope, receive, send_with_headers)

    def _objection(self, scope: Scope) -> str | None:
        path, headers = scope["path"], Headers(scope=scope)
        host = headers.get("host", "")
        if not _LOOPBACK.fullmatch(host):
            return "the console answers only at 127.0.0.1 or localhost"
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "the console takes no request from another site"
        given = headers.get("authorization", "").encode()
        if path == REPORT_PATH:  # a link can send no header
            given = f"Bearer {QueryParams(scope['query_string']).get('token', '')}".encode()
        is_page = path == "/" or path.startswith("/static/")
        if not is_page and not secrets.compare_digest(given, self._credentials):
            return "the token is missing or wrong. Open the whole address that gridsteer printed"
        return None
