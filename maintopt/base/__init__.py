"""What every part speaks in: results, options, the criterion and indicators."""
