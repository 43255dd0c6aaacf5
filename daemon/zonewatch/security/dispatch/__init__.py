"""Security-constrained redispatch in the DC model, with a check in AC."""
