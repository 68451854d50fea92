"""Lifetime laws from records of failures and of units still running."""
