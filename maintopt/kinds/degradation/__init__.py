"""kind: degradation. A measured level that wears towards a limit as a gamma process."""
