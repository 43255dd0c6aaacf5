"""`zonewatch relays`."""

from zonewatch.cli.relays.command import app

__all__ = ["app"]
