"""The [overcurrent] section of the configuration."""

from zonewatch.inputs.options import Options


class OvercurrentOptions(Options):
    """Overcurrent and earth-fault relays."""
