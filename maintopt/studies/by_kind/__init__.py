"""For each kind, the studies that depend on its model. See `studies.registry`."""
