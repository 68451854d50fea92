"""What every scenario has: loading, parameters, objective, states and amounts."""
