"""Files in and out: cases, curves, results and checkpoints."""
