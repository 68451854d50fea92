"""What every part speaks in: results, options, the criterion, and the outcomes of many points."""
