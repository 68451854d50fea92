"""Sharing limits among many assets: the prices of the limits, each period's list, and the cost of a rule."""
