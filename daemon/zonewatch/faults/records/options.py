"""The [records] section of the configuration."""

from zonewatch.inputs.options import Options


class RecordOptions(Options):
    """Fault records."""
