"""Stepped-event simulation: which relays trip for a fault, and when, as one breaker after another opens."""
