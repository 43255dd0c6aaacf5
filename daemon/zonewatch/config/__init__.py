"""The configuration: its sections, and how a file, the environment and flags combine."""
