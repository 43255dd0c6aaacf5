"""The HTTP server, with the routes for Prometheus and for health checks."""

from __future__ import annotations

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import structlog
from aiohttp import web
from prometheus_client import generate_latest

from zonewatch.config.addresses import listen_address
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.service.daemon import Daemon

log = structlog.get_logger()


def _application(daemon: Daemon) -> web.Application:
    async def metrics(_: web.Request) -> web.Response:
        text = generate_latest(daemon.desk.metrics.registry)
        return web.Response(body=text, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n") if daemon.is_alive else web.Response(text="stalled\n", status=503)

    async def readyz(_: web.Request) -> web.Response:
        trouble = daemon.why_not_ready()
        return web.Response(text=f"{trouble or 'ready'}\n", status=503 if trouble else 200)

    application = web.Application()
    application.add_routes([web.get("/metrics", metrics), web.get("/healthz", healthz), web.get("/readyz", readyz)])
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
