"""`zonewatch coordination`."""

from zonewatch.cli.coordination.command import app

__all__ = ["app"]
