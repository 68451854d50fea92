"""Solvers for the decision process that `markov` and `inspection` scenarios compile to."""
