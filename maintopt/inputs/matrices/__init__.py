"""Files that hold a number per state, or per pair of states."""
