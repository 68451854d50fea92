"""Optimal maintenance policies with a proven error bound."""
