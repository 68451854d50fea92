"""Each runs in a process of its own, and prints JSON."""
