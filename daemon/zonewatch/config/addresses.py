"""Network addresses as users write them."""

from typing import NamedTuple
from urllib.parse import urlsplit


class BrokerAddress(NamedTuple):
    host: str
    port: int
    tls: bool


def broker_address(url: str) -> BrokerAddress:
    """Raises ValueError with the rule. It never repeats the URL, which may hold a password."""
    rule = "a broker is written mqtt://HOST:PORT or mqtts://HOST:PORT"
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        raise ValueError(rule) from None
    if "@" in url:
        raise ValueError("a login does not go into the broker's URL, where logs would show it: use broker.username")
    if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or parts.path.strip("/") or port == 0:
        raise ValueError(rule)
    tls = parts.scheme == "mqtts"
    return BrokerAddress(parts.hostname, port or (8883 if tls else 1883), tls)


def listen_address(address: str) -> tuple[str, int]:
    """HOST:PORT, where a missing host is loopback."""
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 65536):
        raise ValueError("an address to listen on is written HOST:PORT, such as 127.0.0.1:9477")
    return host.strip("[]") or "127.0.0.1", int(port)
