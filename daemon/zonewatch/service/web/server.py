"""The HTTP server: the routes for Prometheus and for health checks, the page's files, and the API."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import structlog
from aiohttp import web
from prometheus_client import generate_latest

from zonewatch.config.addresses import listen_address
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.service.daemon import Daemon
from zonewatch.service.requests import MAX_REQUEST_BYTES
from zonewatch.service.tasks import stop
from zonewatch.service.web.api import Api
from zonewatch.service.web.events import Events
from zonewatch.service.web.guard import Guard, add_headers
from zonewatch.service.web.view_model import ViewModel

log = structlog.get_logger()

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def _health_routes(daemon: Daemon) -> list[web.RouteDef]:
    async def metrics(_: web.Request) -> web.Response:
        text = generate_latest(daemon.publisher.metrics.registry)
        return web.Response(body=text, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n") if daemon.is_alive else web.Response(text="stalled\n", status=503)

    async def readyz(_: web.Request) -> web.Response:
        trouble = daemon.why_not_ready()
        return web.Response(text=f"{trouble or 'ready'}\n", status=503 if trouble else 200)

    return [web.get("/metrics", metrics), web.get("/healthz", healthz), web.get("/readyz", readyz)]


def _file_routes() -> list[web.RouteDef]:
    """The page's files, read at the start so that an upgrade on disk cannot change a running daemon's page."""

    def route(path: Path) -> web.RouteDef:
        body = path.read_bytes()

        async def file(_: web.Request) -> web.Response:
            return web.Response(body=body, content_type=_TYPES[path.suffix], charset="utf-8")

        return web.get("/" if path.name == "index.html" else f"/static/{path.name}", file)

    return [route(path) for path in Path(__file__).with_name("static").iterdir() if path.suffix in _TYPES]


def _application(daemon: Daemon) -> web.Application:
    guard = Guard(daemon.config.http)
    view = ViewModel(daemon, guard.is_writable)
    events = Events(view, daemon.clock)

    async def telling(_: web.Application) -> AsyncIterator[None]:
        daemon.publisher.topics.listeners.add(view.hear)
        task = asyncio.create_task(events.run())
        yield
        daemon.publisher.topics.listeners.discard(view.hear)
        await stop(task)

    async def close_streams(_: web.Application) -> None:
        events.close()

    application = web.Application(middlewares=[guard.admit], client_max_size=MAX_REQUEST_BYTES)
    application.add_routes([*_health_routes(daemon), *_file_routes(), *Api(daemon, view, guard).routes()])
    application.router.add_get("/api/events", events.serve, allow_head=False)
    application.on_response_prepare.append(add_headers)
    application.cleanup_ctx.append(telling)
    application.on_shutdown.append(close_streams)
    return application


@asynccontextmanager
async def serve_http(daemon: Daemon) -> AsyncIterator[str]:
    """Yields the page's address."""
    listen = daemon.config.http.listen
    host, port = listen_address(listen)
    runner = web.AppRunner(_application(daemon), access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            problem = Problem(f"cannot listen on {listen} ({error.strerror})", remedy="Give another with --http.")
            raise InputError(problem) from None
        url = f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"
        log.info("listening", url=url)
        yield url
    finally:
        await runner.cleanup()
