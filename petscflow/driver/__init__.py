"""Runs a case to its end: keeps curves, writes checkpoints, and stops when asked to."""
