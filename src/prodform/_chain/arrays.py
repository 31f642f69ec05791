"""Array types, and the index arithmetic that several passes share."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.signedinteger[Any]]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]


def ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """The ranges `start .. start + count` end to end, and which range each entry is from."""
    owners = np.repeat(np.arange(counts.size), counts)
    return np.arange(owners.size) + (starts - np.cumsum(counts) + counts)[owners], owners


def run_starts(*keys: Ints) -> Ints:
    """Where each run of equal keys begins."""
    fresh = np.zeros(keys[0].size, dtype=bool)
    fresh[:1] = True
    for key in keys:
        fresh[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(fresh)
