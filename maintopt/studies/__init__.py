"""One question each: solve, sweep, pareto, simulate, fit."""
