"""Users' formulas, and derivatives of any formula."""
