"""The [faults] section of the configuration."""

from zonewatch.inputs.options import Options


class FaultOptions(Options):
    """What is assumed where the model lacks short-circuit data."""
