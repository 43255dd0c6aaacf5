"""The kinds of alarm, and their lifecycle by ISA-18.2."""
