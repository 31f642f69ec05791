"""State sets: their invariants, and those described by ranges and linear constraints alone."""
