"""Fresh futures of a programme, under its own rule or a baseline."""
