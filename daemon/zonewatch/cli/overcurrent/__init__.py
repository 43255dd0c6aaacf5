"""`zonewatch overcurrent`."""

from zonewatch.cli.overcurrent.command import app

__all__ = ["app"]
