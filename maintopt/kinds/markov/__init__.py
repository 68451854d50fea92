"""kind: markov"""
