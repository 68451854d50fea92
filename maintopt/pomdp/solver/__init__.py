"""A rule for a hidden process, its exact cost, and a proven limit on every other rule."""
