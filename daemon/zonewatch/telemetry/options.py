"""The [telemetry] section of the configuration."""

from zonewatch.inputs.options import Options


class TelemetryOptions(Options):
    """How SCADA's messages are read and how far they are trusted."""
