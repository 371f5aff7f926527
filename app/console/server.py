"""The console's web server, on loopback."""

import mimetypes
import secrets
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from gridsteer.console.dispatch_files import read_setpoints, template
from gridsteer.console.guard import REPORT_PATH, Guard
from gridsteer.console.link import Link
from gridsteer.errors import GridsteerError, InputError
from gridsteer.wire.actions import Operator
from gridsteer.wire.codec import MAX_MESSAGE_BYTES, decode

_STATIC = Path(__file__).with_name("static")


@dataclass(frozen=True)
class Console:
    url: str
    link: Link
    closed: threading.Event = field(default_factory=threading.Event)
    report: Future[Path] = field(default_factory=Future)  # once the run has written one

    def wait(self) -> None:
        """Keep the page up until its Close button is pressed. Ctrl-C raises as usual."""
        while not self.closed.wait(0.2):
            pass


@contextmanager
def serve_console(
    feed: str, commands: str, *, port: int = 0, keys: Path | None = None
) -> Iterator[Console]:
    """Serve the page for the simulator at these endpoints, which need not be up yet."""
    mimetypes.add_type("text/javascript", ".js")  # Windows may say text/plain, which is not run
    token = secrets.token_urlsafe(16)
    with _listen(port) as listener, closing(Link(feed, commands, keys)) as link:
        console = Console(f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}", link)
        settings = uvicorn.Config(
            Guard(_application(console), token),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
        )
        server = uvicorn.Server(settings)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield console
        finally:
            server.should_exit = True
            thread.join(timeout=3)


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        raise InputError(
            f"the console cannot use port {port}: {getattr(error, 'strerror', error)}. "
            "Choose another --port"
        ) from None


def _application(console: Console) -> Starlette:
    link = console.link

    def page(request: Request) -> Response:
        return FileResponse(_STATIC / "index.html")

    def network(request: Request) -> Response:
        return JSONResponse(link.network())

    def view(request: Request) -> Response:
        document = link.view(request.query_params.get("version", ""))
        return JSONResponse(document | {"has_report": console.report.done()})

    def report(request: Request) -> Response:
        if not console.report.done():
            raise InputError("there is no report yet")
        return FileResponse(console.report.result())

    async def action(request: Request) -> Response:
        message = decode(await _body(request))
        if not isinstance(message, Operator):
            raise InputError('type: the console passes on only "operator" messages')
        return JSONResponse(await run_in_threadpool(link.send, message))

    async def setpoints(request: Request) -> Response:
        name = request.query_params.get("name", "the file")
        data = await _body(request)
        units = link.snapshot().header.generators
        return JSONResponse(await run_in_threadpool(read_setpoints, data, name, units))

    def dispatch_template(request: Request) -> Response:
        of_target = request.query_params.get("of") != "move"
        return Response(template(link.snapshot(), of_target=of_target), media_type="text/csv")

    def headroom(request: Request) -> Response:
        return JSONResponse(link.headroom(request.query_params.get("gen", "")))

    def close(request: Request) -> Response:
        console.closed.set()
        return JSONResponse({})

    def refuse(request: Request, error: Exception) -> Response:
        return JSONResponse({"reason": str(error)}, 400)

    routes = [
        Route("/", page),
        Route(REPORT_PATH, report),
        Route("/api/network", network),
        Route("/api/view", view),
        Route("/api/action", action, methods=["POST"]),
        Route("/api/setpoints", setpoints, methods=["POST"]),
        Route("/api/template", dispatch_template),
        Route("/api/headroom", headroom),
        Route("/api/close", close, methods=["POST"]),
        Mount("/static", StaticFiles(directory=_STATIC)),
    ]
    return Starlette(routes=routes, exception_handlers={GridsteerError: refuse})


async def _body(request: Request) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_MESSAGE_BYTES:
            raise InputError(f"too large: the console takes at most {MAX_MESSAGE_BYTES:,} bytes")
    return bytes(body)
