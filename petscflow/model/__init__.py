"""The problem as one value: its surface, its energy, its constraints, its ends and its dissipation."""
