"""A module per type of result, with `draw`. See `reports.figures`."""
