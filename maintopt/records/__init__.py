"""Records to estimates, by maximum likelihood."""
