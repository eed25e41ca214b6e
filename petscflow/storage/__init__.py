"""The storage of results and checkpoints."""
