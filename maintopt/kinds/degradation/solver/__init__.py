"""From the model to the best rule, and to the cost of any rule."""
