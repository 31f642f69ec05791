"""A kit for testing plugins: random models, a brute-force oracle, and the contract."""

from prodform.testing._adapters import check_adapter
from prodform.testing._families import FAMILIES, near_miss, random_model
from prodform.testing._oracle import BruteForce, brute_force
from prodform.testing._solvers import check_solver

__all__ = [
    "FAMILIES",
    "BruteForce",
    "brute_force",
    "check_adapter",
    "check_solver",
    "near_miss",
    "random_model",
]
