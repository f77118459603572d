"""The local server: one page, and one route for its questions. It reads no file by name, and writes none."""

from __future__ import annotations

import asyncio
import json
import secrets
import socket
import sys
import time
import traceback
import webbrowser
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import uvicorn
from jinja2 import Environment, PackageLoader
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from isocline._errors import ComputationError, InputError, IsoclineError, ModelError
from isocline.engine import work
from isocline.explorer.answers import LANES, View
from isocline.model.model import Model, bundled_models, current_text

MOST_BYTES, MOST_SECONDS, _MOST_WAITING = 500_000, 120, 32
_HEADERS = {"Cache-Control": "no-store", "Referrer-Policy": "no-referrer", "X-Content-Type-Options": "nosniff"}


class _Outdated(BaseException):
    """Not an Exception, so that no analysis takes it for a failure of its own."""


class Explorer:
    def __init__(self, model: Model, port: int) -> None:
        self.model, self.token = model, secrets.token_urlsafe(24)
        self.hosts = (f"127.0.0.1:{port}", f"localhost:{port}")
        self.address = f"http://{self.hosts[0]}/?token={self.token}"
        self.workers = {lane: ThreadPoolExecutor(1) for lane, _ in LANES.values()}
        self.wanted: dict[tuple[str, str], int] = defaultdict(int)  # the latest ticket of each page in each lane
        self.waiting, self.is_closing = 0, False
        self.app = Starlette(routes=[Route("/", self.page), Route("/ask/{question}", self.ask, methods=["POST"])])

    def _refusal(self, request: Request, token: str) -> Response | None:
        host, origin = request.headers.get("host"), request.headers.get("origin")
        if host not in self.hosts or origin not in (None, f"http://{host}"):
            return PlainTextResponse("This page only answers its own address.", 403, _HEADERS)
        if not secrets.compare_digest(token.encode(), self.token.encode()):
            return PlainTextResponse("Open the whole address that 'isocline explore' printed last.", 403, _HEADERS)
        return None

    async def page(self, request: Request) -> Response:
        if refusal := self._refusal(request, request.query_params.get("token", "")):
            return refusal
        nonce = secrets.token_urlsafe(16)
        template = Environment(loader=PackageLoader("isocline.explorer", "page"), autoescape=True).get_template(
            "page.html"
        )
        first = {"text": current_text(self.model), "name": self.model.name}
        policy = f"default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; connect-src 'self'; "
        policy += "img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
        page = template.render(first=first, nonce=nonce, models=list(bundled_models()))
        return HTMLResponse(page.encode(errors="replace"), headers=_HEADERS | {"Content-Security-Policy": policy})

    async def ask(self, request: Request) -> Response:
        if refusal := self._refusal(request, request.headers.get("x-token", "")):
            return refusal
        body = b""
        try:
            async for chunk in request.stream():
                if len(body := body + chunk) > MOST_BYTES:
                    return JSONResponse({"error": f"The request is over {MOST_BYTES:,} bytes."}, 413, _HEADERS)
            asked = json.loads(body)
            lane, answer = LANES[request.path_params["question"]]
            page = str(asked.get("page"))[:40]
        except (ValueError, KeyError, AttributeError, RecursionError, ClientDisconnect):
            return JSONResponse({"error": "The request is not understood."}, 400, _HEADERS)
        if self.waiting >= _MOST_WAITING:
            return JSONResponse({"error": "Too many requests are waiting. Try again."}, 429, _HEADERS)
        # A new sketch means new values, for which the slower answers under way are of no use.
        for ended in {"sketch": ("plane", *["sweep"] * bool(asked.get("resweep")))}.get(answer.__name__, ()):
            self.wanted[page, ended] += 1
        self.wanted[page, lane] += lane in ("plane", "sweep")
        self.waiting += 1
        try:
            job = self.workers[lane].submit(self._compute, answer, View(asked), (page, lane), self.wanted[page, lane])
            return Response(await asyncio.wrap_future(job), headers=_HEADERS, media_type="application/json")
        finally:
            self.waiting -= 1

    def _compute(self, answer: Any, view: View, key: tuple[str, str], ticket: int) -> str:
        """The reply, already written out, so that a failure to write it is reported like any other."""
        deadline = time.monotonic() + MOST_SECONDS

        def watch(task: str, share: float) -> None:
            if self.wanted[key] != ticket or self.is_closing:
                raise _Outdated
            if time.monotonic() > deadline:
                raise ComputationError(f"this takes more than {MOST_SECONDS} s. Run it as a command, or in Python.")

        try:
            watch("", 0)
            with work.watched_by(watch):
                return json.dumps(answer(view), allow_nan=False, separators=(",", ":"))
        except _Outdated:
            failure: dict[str, Any] = {"outdated": True}
        except ModelError as error:
            failure = {"error": error.problem, "line": error.line, "column": error.column}
        except IsoclineError as error:
            failure = {"error": str(error)}
        except Exception as error:  # noqa: BLE001  (the page must go on, and keep the user's edits)
            traceback.print_exc()
            failure = {"error": f"isocline failed here ({type(error).__name__}). The terminal has the details."}
        return json.dumps(failure)


def listening(port: int | None) -> socket.socket:
    """Without a port, the usual one or the next that is free. The page keeps its edits under its port."""
    for tried in range(8765, 8785) if port is None else [port]:
        try:
            return socket.create_server(("127.0.0.1", tried))
        except (OSError, OverflowError) as error:
            reason = "it is in use" if "in use" in str(error) else getattr(error, "strerror", "it is no port")
    raise InputError(f"cannot listen on port {tried}: {reason}. Choose another with --port, or 0 for any.")


def serve(model: Model, port: int | None, opens_browser: bool) -> None:
    with listening(port) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        explorer = Explorer(model, listener.getsockname()[1])
        print(explorer.address, flush=True)
        print("Open this address if no page appears. Ctrl-C stops the explorer.", file=sys.stderr)
        if opens_browser:
            webbrowser.open(explorer.address)
        try:
            settings = uvicorn.Config(explorer.app, log_level="critical", lifespan="off", timeout_graceful_shutdown=1)
            uvicorn.Server(settings).run([listener])
        finally:
            explorer.is_closing = True
