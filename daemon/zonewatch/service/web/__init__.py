"""HTTP: metrics, health routes, the JSON API and the page."""
