"""Work orders: lives, costs and today's practice, from the log of what was done."""
