"""`zonewatch reliability`."""

from zonewatch.cli.reliability.command import app

__all__ = ["app"]
