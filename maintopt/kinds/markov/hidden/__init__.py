"""kind: markov, with readings that can be wrong."""
