"""Cost and condition against the level of the budget."""
