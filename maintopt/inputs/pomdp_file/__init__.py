"""Cassandra's .pomdp format, read as a scenario of kind markov."""
