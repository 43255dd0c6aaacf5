"""The daemon: MQTT, scheduling, storage, metrics, HTTP and the page."""
