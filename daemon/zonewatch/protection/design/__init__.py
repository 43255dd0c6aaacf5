"""Proposing the setting groups of distance relays."""
