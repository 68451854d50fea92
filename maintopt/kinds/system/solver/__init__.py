"""The best replacements for a system, without its joint matrix."""
