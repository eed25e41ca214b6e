"""The flow in time: steps, their control, and the ways it ends."""
