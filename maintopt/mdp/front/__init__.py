"""Cost against availability."""
