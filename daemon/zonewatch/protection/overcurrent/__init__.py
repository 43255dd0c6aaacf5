"""Directional overcurrent and earth-fault relays."""
