"""The dashboard's web server."""

import asyncio
import os
import socket
import time
import zlib
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import orjson
import uvicorn
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import FileResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from tickratio.dashboard.access import Access
from tickratio.dashboard.alerts import Limits
from tickratio.dashboard.assets import STATIC, TEMPLATES, plotly_script
from tickratio.dashboard.metrics import RunCollector
from tickratio.dashboard.processor import UNHEALTHY
from tickratio.dashboard.run_view import RunView

PUSH_SECONDS = 1.0


class Site:
    def __init__(self, view: RunView, token: str | None = None) -> None:
        self.view, self.registry = view, CollectorRegistry()
        self.registry.register(RunCollector(view))
        self.closing: Callable[[], bool] = lambda: False
        routes = [
            Route("/", self.page),
            Route("/stock", self.page),
            Route("/page.json", self.page_data),
            Route("/api/overview", self.overview),
            Route("/api/stock", self.stock),
            Route("/api/events", self.events),
            Route("/healthz", self.health),
            Route("/metrics", self.metrics),
            Route("/static/plotly.min.js", lambda request: FileResponse(plotly_script())),
            Mount("/static", StaticFiles(directory=STATIC)),
        ]
        self.app = Starlette(routes=routes, middleware=[Middleware(Access, token=token)])

    def page(self, request: Request) -> Response:
        return FileResponse(TEMPLATES / "dashboard.html")

    def page_data(self, request: Request) -> Response:
        """What an open page asks for each second. Unchanged, it is not sent again."""
        response = _json(self._document(request))
        tag = response.headers["ETag"] = f'"{zlib.crc32(response.body):x}-{len(response.body):x}"'
        is_known = tag in request.headers.get("if-none-match", "")
        return Response(None, 304, {"ETag": tag}) if is_known else response

    def overview(self, request: Request) -> Response:
        return _json(self.view.overview())

    def stock(self, request: Request) -> Response:
        document = self.view.stock(request.query_params.get("symbol", ""))
        return _json(document, 200 if document["stock"] else 404)

    def health(self, request: Request) -> Response:
        state = self.view.overview()["state"]
        return _json({"state": state}, 503 if state in UNHEALTHY else 200)

    def metrics(self, request: Request) -> Response:
        return Response(generate_latest(self.registry), media_type=CONTENT_TYPE_LATEST)

    def events(self, request: Request) -> Response:
        return StreamingResponse(self._pushes(request), 200, {"X-Accel-Buffering": "no"}, "text/event-stream")

    def _document(self, request: Request) -> dict[str, Any]:
        symbol = request.query_params.get("symbol")
        return self.view.overview() if symbol is None else self.view.stock(symbol)

    async def _pushes(self, request: Request) -> AsyncIterator[bytes]:
        """The document whenever it changes. Pings let a client tell a quiet run from a lost server."""
        sent = b""
        yield b"retry: 1000\n\n"
        while not self.closing():
            began = time.monotonic()
            text = orjson.dumps(await run_in_threadpool(self._document, request))
            yield b"event: ping\ndata: {}\n\n" if text == sent else b"data: " + text + b"\n\n"
            sent = text
            await asyncio.sleep(min(max(PUSH_SECONDS, 3 * (time.monotonic() - began)), 3 * PUSH_SECONDS))


def _json(document: Any, status: int = 200) -> Response:
    return Response(orjson.dumps(document), status, media_type="application/json")


def serve(run: Path, listener: socket.socket, token: str | None, limits: Limits) -> None:
    """Until SIGTERM or Ctrl-C."""
    os.nice(5)  # the flow comes first
    site = Site(RunView(run, limits), token)
    # No access log: it would record a token given in an address.
    config = uvicorn.Config(site.app, log_level="error", access_log=False, timeout_graceful_shutdown=4)
    server = uvicorn.Server(config)
    site.closing = lambda: server.should_exit
    with suppress(KeyboardInterrupt):
        server.run([listener])
