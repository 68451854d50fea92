"""Markov models by formula: `variables` in the place of `states`, and `when` and `next` in that of `transitions`."""
