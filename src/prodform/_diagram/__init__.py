"""Finite state sets as layered decision diagrams, and product forms over them."""

from prodform._diagram.constraints import from_constraints
from prodform._diagram.distribution import DiagramDistribution
from prodform._diagram.layers import Diagram
from prodform._diagram.reachable import reachable

__all__ = ["Diagram", "DiagramDistribution", "from_constraints", "reachable"]
