"""Finds critical points of the energy, their stability and their branches. One rank computes each."""
