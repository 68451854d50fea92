"""The parts of a report: the case on its first page, and the evidence within a bounded effort."""
