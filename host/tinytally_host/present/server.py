"""The page, metrics, answers, health and the webhook: on loopback, or behind a token."""

from __future__ import annotations

import asyncio
import base64
import contextlib
import hmac
import ipaddress
import itertools
import json
import os
import socket
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any
from urllib.parse import urlsplit

import anyio
import uvicorn
from anyio import to_thread
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from tinytally_host.errors import StoreError, TallyError, UsageError
from tinytally_host.findings.rules import Rule
from tinytally_host.present import metrics
from tinytally_host.present.page import address, pages
from tinytally_host.present.readers import Readers
from tinytally_host.query.query import Query
from tinytally_host.sources.frames import Skipped
from tinytally_host.sources.messages import MAX_MESSAGE_BYTES, NOTHING_OURS, Delivery, in_message
from tinytally_host.store.collector import Collector

TOKEN = "TINYTALLY_TOKEN"
_PATIENCE = 30  # seconds, for a body
_DISK_PATIENCE = 3  # seconds. LoRaWAN networks wait only 5 for a reply.
_BYTES_A_SECOND = 100_000  # at which a slow computer keeps a large body

Endpoint = Callable[[Request], Awaitable[Response]]


def _refusal(status: int, text: object, **headers: str) -> Response:
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return Response(json.dumps({"error": str(text)}), status, headers, "application/json")


def _is_loopback(host: str | None) -> bool:
    try:
        return ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return host == "localhost"


def _offered(request: Request) -> bytes:
    """Return a bearer's token; or a browser's password, with any name."""
    scheme, _, text = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with contextlib.suppress(ValueError):
            return base64.b64decode(text).partition(b":")[2]
    return text.strip().encode("latin-1") if scheme.lower() == "bearer" else b""


def _without_the_token(request: Request) -> Response:
    """Return the reply that asks for the token: a page for a browser, and JSON for a program."""
    ask = 'Basic realm="tinytally"'
    if "text/html" not in request.headers.get("accept", ""):
        return _refusal(401, "send the token: Authorization: Bearer ...", WWW_Authenticate=ask)
    advice = (
        f"Load this page again. As the password, give the text that the collector has in {TOKEN}. "
        "Any user name will do."
    )
    page = pages.refusal("This page needs the collector's token", advice)
    return HTMLResponse(page, 401, {"WWW-Authenticate": ask})


def _guard(token: str | None) -> Middleware:
    """Return the check of each request.

    It asks for the token, if there is one. It also keeps other sites' pages from using the server.
    """

    async def check(request: Request, rest: Endpoint) -> Response:
        host = request.headers.get("host", "localhost")
        origin = request.headers.get("origin")
        if token and not hmac.compare_digest(_offered(request), os.fsencode(token)):
            return _without_the_token(request)
        try:
            if not token and not _is_loopback(urlsplit(f"//{host}").hostname):
                return _refusal(403, f"under a name other than localhost, this needs {TOKEN}")
            if origin and request.method == "POST" and urlsplit(origin).netloc != host:
                return _refusal(403, "a page of another site may not write here")
        except ValueError:
            return _refusal(400, "the request's host is malformed")
        return await rest(request)

    return Middleware(BaseHTTPMiddleware, dispatch=check)


def _failed(_: Request, error: Exception) -> Response:
    return _refusal(503 if isinstance(error, StoreError) else 400, error)


async def _hang_up(request: Request) -> None:
    """Return when the client has gone."""
    while (await request.receive())["type"] != "http.disconnect":
        pass


def _while_wanted(endpoint: Endpoint) -> Endpoint:
    """Return an endpoint whose work is cancelled if its client hangs up."""

    async def watched(request: Request) -> Response:
        work = asyncio.ensure_future(endpoint(request))
        gone = asyncio.ensure_future(_hang_up(request))
        try:
            await asyncio.wait([work, gone], return_when=asyncio.FIRST_COMPLETED)
            return work.result() if work.done() else _refusal(408, "the client has gone")
        finally:
            work.cancel()
            gone.cancel()

    return watched


def _own_metrics(health: dict[str, Any]) -> Iterator[Metric]:
    counts = {name: health[name] for name in ("frames", "packets", "damaged")}
    for name, count in (counts | {"skipped": sum(health["skipped"].values())}).items():
        yield CounterMetricFamily(f"tinytally_collector_{name}", f"tinytally: {name}", count)
    states = {"healthy": health["status"] == "ok", "waiting": health["waiting"]}
    for name, value in states.items():
        yield GaugeMetricFamily(f"tinytally_collector_{name}", f"tinytally: {name}", value)


class Service:
    """The routes. With no `collector` it has only metrics, at any path.

    `Readers` says what `apart` means. The page's findings include those of the `rules`.
    """

    def __init__(
        self,
        meter: metrics.Meter,
        collector: Collector | None = None,
        apart: bool = False,
        rules: Sequence[Rule] = (),
    ) -> None:
        self._rules = rules
        self._meter = meter
        self._watch = meter.watch
        self._collector = collector
        self._clock = collector.clock if collector else time.time
        self._readers = Readers(os.fspath(self._watch.history.database.path or ""), apart)
        self._one_scrape = anyio.CapacityLimiter(1)  # the others wait without taking a thread

    def _page(self, _: Request) -> Response:
        data = {"windows": list(address.WINDOWS.items()), "first": address.FIRST_WINDOW}
        return HTMLResponse(pages.html(data, inline=False), headers={"X-Frame-Options": "DENY"})

    def _asset(self, request: Request) -> Response:
        name = request.path_params["name"]
        if name not in (pages.PLOTLY, pages.SCRIPT):
            return _refusal(404, "there is no such file")
        # Our own script must match the views, also just after an upgrade.
        kept = {"Cache-Control": "private, max-age=3600" if name == pages.PLOTLY else "no-cache"}
        return Response(pages.asset(name), headers=kept, media_type="text/javascript")

    async def _view(self, request: Request) -> Response:
        base = self._watch.query
        base = replace(base, question=replace(base.question, all_slots=False))
        pairs = request.query_params.multi_items()
        text = await self._readers.view(pairs, base, self._rules, self._clock())
        return Response(text, media_type="application/json")

    def _scrape(self, request: Request) -> Response:
        with self._watch.reading():
            series = self._meter.series(self._clock())
        own = _own_metrics(self._collector.health()) if self._collector else ()
        encode, form = choose_encoder(request.headers.get("accept", ""))
        text = metrics.encoded(itertools.chain(metrics.prometheus(series), own), encode)
        return Response(text, headers={"Content-Type": form})

    async def _metrics(self, request: Request) -> Response:
        if not self._watch.ready:
            return _refusal(503, "not ready: the history is still being read", Retry_After="1")
        return await to_thread.run_sync(self._scrape, request, limiter=self._one_scrape)

    async def _answers(self, request: Request) -> Response:
        query = Query.in_address(request.query_params.multi_items(), self._clock())
        return Response(await self._readers.answers(query), media_type="application/json")

    async def _health(self, _: Request) -> Response:
        assert self._collector
        health = self._collector.health() | {"ready": self._watch.ready, "now": self._clock()}
        return JSONResponse(health, 503 if health["error"] else 200)

    def _keep(self, body: bytes, device: str | None) -> Response:
        assert self._collector
        now = self._collector.clock()
        items = in_message(body, "webhook", self._collector.library, now, device)
        done: Future[TallyError | None] = Future()
        patience = _DISK_PATIENCE + len(body) / _BYTES_A_SECOND
        end = time.monotonic() + patience
        try:
            self._collector.deliver(Delivery(items, done.set_result, patient=False), patience)
            if done.result(end - time.monotonic()):
                return _refusal(507, "the database cannot be written, so this was not kept")
        except TimeoutError:
            return _refusal(503, "the database is busy; send it again", Retry_After="5")
        errors = [str(item) for item in items if isinstance(item, TallyError)]
        skipped = [item.what for item in items if isinstance(item, Skipped)]
        kept = len(items) - len(errors) - len(skipped)
        if not kept and (errors or skipped == [NOTHING_OURS]):
            return _refusal(400, errors[0] if errors else "the body holds no dump or uplink")
        return JSONResponse({"kept": kept, "skipped": len(skipped), "damaged": len(errors)})

    async def _webhook(self, request: Request) -> Response:
        body = bytearray()
        claimed = request.headers.get("content-length", "0")
        large = _refusal(413, f"a body may have {MAX_MESSAGE_BYTES >> 20} MiB")
        if int(claimed) > MAX_MESSAGE_BYTES:
            return large
        try:
            async with asyncio.timeout(_PATIENCE):
                async for part in request.stream():
                    body += part
                    if len(body) > MAX_MESSAGE_BYTES:
                        return large
        except (TimeoutError, ClientDisconnect):
            return _refusal(408, "the body did not come")
        return await run_in_threadpool(self._keep, bytes(body), request.query_params.get("device"))

    @contextlib.asynccontextmanager
    async def running(self, _: Starlette) -> AsyncIterator[None]:
        """Stands for the time in which the server runs."""
        async with anyio.create_task_group() as tasks:
            if self._collector:
                tasks.start_soon(self._readers.warm_up)
            yield

    def routes(self) -> list[Route]:
        if not self._collector:
            return [Route("/{path:path}", _while_wanted(self._metrics))]
        return [
            Route("/", self._page),
            Route("/assets/{name}", self._asset),
            Route("/view", _while_wanted(self._view)),
            Route("/metrics", _while_wanted(self._metrics)),
            Route("/answers", _while_wanted(self._answers)),
            Route("/health", self._health),
            Route("/{path:path}", self._webhook, methods=["POST"]),
        ]


def listen(where: str, guarded: bool) -> socket.socket:
    """Return a socket on [HOST:]PORT. If `guarded`, anywhere but loopback needs the token."""
    host, _, port = where.rpartition(":")
    host = host.strip("[]") or "127.0.0.1"
    if not (port.isascii() and port.isdigit()) or int(port) > 65535:
        raise UsageError(f"--serve takes [HOST:]PORT, not {where!r}; put it after the sources")
    if guarded and not _is_loopback(host) and not os.environ.get(TOKEN):
        raise UsageError(f"beyond loopback, --serve needs a token: put a long secret in {TOKEN}")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, int(port)), family=family)
    except OSError as error:
        raise TallyError(f"cannot listen on {where} ({error.strerror}); try another") from None


def web_server(service: Service, guarded: bool, token: str | None) -> uvicorn.Server:
    """Return a server for a service, which is not yet running."""
    middleware = [_guard(token)] if guarded else []
    middleware.append(Middleware(GZipMiddleware, compresslevel=3))
    app = Starlette(
        routes=service.routes(),
        middleware=middleware,
        exception_handlers={TallyError: _failed},
        lifespan=service.running,
    )
    config = uvicorn.Config(app, log_level="error", access_log=False, ws="none")
    return uvicorn.Server(config)


def serve(listener: socket.socket, service: Service, guarded: bool) -> str:
    """Serve in a thread that ends with the program, and return the address."""
    server = web_server(service, guarded, os.environ.get(TOKEN))
    threading.Thread(target=server.run, args=([listener],), daemon=True).start()
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
