"""The fast and the slow worker. Each is a process of its own, so that neither holds up the other or the intake."""
