"""COMTRADE fault records: reading, writing and fault location."""
