"""Many flows from one sweep: its members, their folders and their table."""
