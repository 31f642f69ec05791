"""The listed chain: every reachable state and every transition of a model, as arrays."""

from prodform._chain.chain import Chain
from prodform._chain.explorer import Explorer

__all__ = ["Chain", "Explorer"]
