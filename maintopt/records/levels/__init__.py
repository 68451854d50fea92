"""Readings of a measured level, and the gamma process that is fitted to them."""
