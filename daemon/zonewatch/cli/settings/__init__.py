"""`zonewatch settings`."""

from zonewatch.cli.settings.command import app

__all__ = ["app"]
