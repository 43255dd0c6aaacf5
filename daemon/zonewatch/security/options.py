"""The [security] section of the configuration."""

from zonewatch.inputs.options import Options


class SecurityOptions(Options):
    """Limits and contingency screening."""
