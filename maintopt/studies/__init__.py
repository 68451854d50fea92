"""The questions that can be asked of any kind, such as a sweep or a report."""
