"""Metrics, embeddings, initial curves and resampling, on plain arrays."""
