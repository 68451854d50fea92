"""The fits of several types, as one answer."""
