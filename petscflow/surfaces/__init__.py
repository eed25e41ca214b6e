"""This package holds the metrics, named or a user's own, and measures curves in them."""
