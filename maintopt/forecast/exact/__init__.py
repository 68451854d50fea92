"""Exact means of a forecast, for models whose fixed times are whole multiples of one tick."""
