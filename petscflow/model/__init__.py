"""The problem as one value: its surface, its energy, what it holds, its ends and its dissipation."""
