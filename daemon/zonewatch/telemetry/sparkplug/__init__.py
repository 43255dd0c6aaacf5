"""A Sparkplug B host application, after the Eclipse Sparkplug specification 3.0."""
