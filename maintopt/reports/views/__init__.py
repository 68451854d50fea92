"""A module per type of result, with `blocks`, `document` and `sheet`. See `reports.presenting`."""
