"""`zonewatch estimate`."""

from zonewatch.cli.estimate.command import app

__all__ = ["app"]
