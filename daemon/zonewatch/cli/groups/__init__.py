"""`zonewatch groups`."""

from zonewatch.cli.groups.command import app

__all__ = ["app"]
