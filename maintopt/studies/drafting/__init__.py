"""From a table of records to a scenario for it."""
