"""Simulators: SCADA traffic, replay of event files, and line transients."""
