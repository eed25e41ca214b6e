"""Critical points of the energy: finding them, their stability, and their branches. One rank computes each."""
