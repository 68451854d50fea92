"""YAML with positions, and the keys, expressions and ranges in it."""
