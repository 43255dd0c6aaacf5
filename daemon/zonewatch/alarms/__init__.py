"""The alarm lifecycle of ISA-18.2."""
