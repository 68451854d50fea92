"""Each kind of scenario: its keys, and how its model is built."""
