"""State sets described by ranges and linear constraints, with no diagram and no listing."""
