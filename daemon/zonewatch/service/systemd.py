"""systemd's notify protocol, as sd_notify(3) describes it: one datagram per notice."""

import os
import socket
from contextlib import suppress


def notify(*lines: str) -> None:
    """Does nothing outside systemd."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto("\n".join(lines).encode(), "\0" + address[1:] if address[0] == "@" else address)


def notify_reloading(monotonic_s: float) -> None:
    notify("RELOADING=1", f"MONOTONIC_USEC={int(1e6 * monotonic_s)}")
