"""Watches a power grid over MQTT and advises on relay settings and security."""

__version__ = "1.0.0"
