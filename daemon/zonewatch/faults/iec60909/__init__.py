"""Short-circuit currents by IEC 60909-0:2016."""
