"""A kit for testing plugins."""

from prodform.testing._oracle import BruteForce, brute_force

__all__ = ["BruteForce", "brute_force"]
