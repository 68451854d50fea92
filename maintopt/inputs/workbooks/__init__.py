"""Spreadsheets. python-calamine reads the values; what it does not tell is read from the file here."""
