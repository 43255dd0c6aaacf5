"""`zonewatch screen`."""

from zonewatch.cli.screen.command import app

__all__ = ["app"]
