"""The [estimation] section of the configuration."""

from zonewatch.inputs.options import Options


class EstimationOptions(Options):
    """State estimation."""
