"""Sequence networks, short-circuit quantities and fault records."""
