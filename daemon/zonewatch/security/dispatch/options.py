"""The [dispatch] section of the configuration."""

from zonewatch.inputs.options import Options


class DispatchOptions(Options):
    """Redispatch advice."""
