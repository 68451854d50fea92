"""Wear rates from the states found at visits."""
