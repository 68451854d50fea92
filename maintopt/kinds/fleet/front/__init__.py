"""Choosing one plan per asset: the exact front, its convex hull, and the published grid searches."""
