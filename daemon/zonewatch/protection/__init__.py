"""Relay settings, setting groups and coordination checks."""
