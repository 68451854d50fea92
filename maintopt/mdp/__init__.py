"""The decision process to which `markov` and `inspection` compile: its solvers, fronts and views."""
