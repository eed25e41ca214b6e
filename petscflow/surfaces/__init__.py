"""Metrics, by name or of a user's own, and what is measured in them."""
