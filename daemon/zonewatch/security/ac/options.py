"""The [ac] section of the configuration."""

from zonewatch.inputs.options import Options


class AcOptions(Options):
    """AC power flow and contingency analysis."""
