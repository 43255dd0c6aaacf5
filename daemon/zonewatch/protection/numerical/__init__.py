"""A numerical distance relay, to try settings on waveforms."""
