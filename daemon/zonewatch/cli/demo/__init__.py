"""`zonewatch demo`."""

from zonewatch.cli.demo.command import app

__all__ = ["app"]
