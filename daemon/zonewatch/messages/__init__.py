"""The model of every message that the daemon publishes. docs/asyncapi.json is generated from them."""
