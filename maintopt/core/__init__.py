"""Models, results and the mathematics that several packages share."""
