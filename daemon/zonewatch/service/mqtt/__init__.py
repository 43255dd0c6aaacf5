"""The daemon's side of the broker: connecting, sending, mending what is retained, and answering requests."""
