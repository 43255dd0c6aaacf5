"""Access control: host names, origins and the token. Every refusal is JSON with an `error`."""

import hmac
import ipaddress
from typing import Any
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from zonewatch.config.secrets import read_secret
from zonewatch.config.sections import HttpOptions
from zonewatch.inputs.errors import InputError
from zonewatch.inputs.jsontext import to_json
from zonewatch.messages.base import MessagePart
from zonewatch.service.workers.process import WorkerError

UNDER_ANY_HOST = ("/metrics", "/healthz", "/readyz")

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; worker-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def reply(body: Any, status: int = 200) -> web.Response:
    """`body` is a model, data, or bytes that are JSON already."""
    body = body.data() if isinstance(body, MessagePart) else body
    data = body if isinstance(body, bytes) else to_json(body).encode()
    return web.Response(body=data, status=status, content_type="application/json")


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    if response.status == web.HTTPUnauthorized.status_code:
        response.headers["WWW-Authenticate"] = "Bearer"


class Guard:
    def __init__(self, options: HttpOptions) -> None:
        self._token = read_secret(options.token_file, "ZONEWATCH_HTTP_TOKEN")
        self._hosts = {"localhost", *map(_host_name, (options.listen, *options.allowed_hosts))} - {""}

    @property
    def is_writable(self) -> bool:
        return self._token is not None

    def need_token(self, request: web.Request) -> None:
        if self._token is None:
            raise web.HTTPForbidden(text="this daemon is read-only: set http.token_file or ZONEWATCH_HTTP_TOKEN")
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        given, wanted = (text.strip().encode(errors="surrogateescape") for text in (offered, self._token))
        if not (hmac.compare_digest(given, wanted) and given and scheme.lower() == "bearer"):
            raise web.HTTPUnauthorized(text="the token is missing or wrong")

    @web.middleware
    async def admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if request.path not in UNDER_ANY_HOST:
                self._need_known_host(request)
            if request.path.startswith("/api/"):
                _need_own_origin(request)
            return await handler(request)
        except web.HTTPError as error:
            return reply({"error": error.text}, error.status)
        except InputError as error:
            return reply({"error": str(error)}, 400)
        except (WorkerError, OSError) as error:
            return reply({"error": str(error)}, 503)

    def _need_known_host(self, request: web.Request) -> None:
        """Refuse unknown host names, against DNS rebinding. A bare address cannot be rebound, so it passes."""
        name = _host_name(request.headers.get("Host", "localhost"))
        if name not in self._hosts and not _is_address(name):
            raise web.HTTPForbidden(text=f"to open the page as {name[:100]!r}, add that name to http.allowed_hosts")


def _need_own_origin(request: web.Request) -> None:
    """Refuse a browser's request from another origin. Other programs send neither header."""
    host, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
    is_own = origin is None or origin.lower() in (f"http://{host}", f"https://{host}")
    if not is_own or request.headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
        raise web.HTTPForbidden(text="requests from other origins are refused")


def _host_name(authority: str) -> str:
    try:
        return (urlsplit(f"//{authority}").hostname or "").rstrip(".")
    except ValueError:
        return ""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
