"""Distance relays: their zones, stored setting groups and group advice."""
