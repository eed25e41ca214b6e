"""Pictures, animations, reports and exports of results."""
