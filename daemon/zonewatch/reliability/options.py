"""The [reliability] section of the configuration."""

from zonewatch.inputs.options import Options


class ReliabilityOptions(Options):
    """Supply reliability."""
