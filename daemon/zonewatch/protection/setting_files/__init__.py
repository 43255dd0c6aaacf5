"""Relays' own setting files: reading RIO and SEL, comparing them with the tables, and writing RIO."""
