"""The parts of a sweep: its points, solving them here or elsewhere, its checkpoint, and refinement."""
