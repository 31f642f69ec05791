"""Tools for solvers that work on a listed chain.

`context.chain()` lists the model in hand. `Explorer` lists another one, such as a truncation.
"""

from prodform._chain import Chain, Explorer
from prodform._chain.classes import closed_classes
from prodform._chain.reduction import Reduction
from prodform._chain.wide import Wide
from prodform._sets.saturated import saturated

__all__ = ["Chain", "Explorer", "Reduction", "Wide", "closed_classes", "saturated"]
