"""The [protection] section of the configuration."""

from zonewatch.inputs.options import Options


class ProtectionOptions(Options):
    """Distance relay settings and setting-group advice."""
