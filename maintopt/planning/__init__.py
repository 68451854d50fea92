"""From a policy and a register to a dated list of work. Each kind says what its assets need; the rest is here."""
