"""Decision processes whose state is hidden, and known only through readings that can be wrong."""
