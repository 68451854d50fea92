"""From a policy's simulator to periods and percentiles."""
