"""What `auto` does above 2,000 states: policy iteration that finds the quickest way to evaluate each policy."""
