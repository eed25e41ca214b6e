"""A flow in time: its clock, its loop, and what is recorded of it."""
