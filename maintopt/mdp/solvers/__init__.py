"""Solvers for a decision process, and the bounds that prove their answers."""
