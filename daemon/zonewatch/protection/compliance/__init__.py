"""Stored groups against NERC's criteria: loadability, stable power swings, and changes of fault level."""
