"""From SCADA payloads to points with time and quality, and from those to the real-time state."""
