"""`zonewatch dispatch`."""

from zonewatch.cli.dispatch.command import app

__all__ = ["app"]
