"""From a model to its optimum."""
