"""From a result to tables, CSV, JSON, plots and HTML."""
