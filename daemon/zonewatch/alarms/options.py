"""The [alarms] section of the configuration."""

from zonewatch.inputs.options import Options


class AlarmOptions(Options):
    """Alarm delays, deadbands and shelving."""
