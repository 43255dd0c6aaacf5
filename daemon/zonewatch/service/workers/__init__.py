"""The two lanes of studies. Each runs in a process of its own, so that neither holds up the other or the intake."""
