"""Fixed points of smooth maps, by Anderson acceleration (Walker and Ni, 2011)."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

__all__ = ["iterates"]

Floats = NDArray[np.float64]

_MEMORY = 24
_WORSENING = 2


def iterates(
    update: Callable[[Floats], Floats], start: Floats, damping: float = 1.0
) -> Iterator[tuple[Floats, float]]:
    """Yield `update(x)` and its largest difference from x, for a sequence of x without end.

    The caller decides when to stop. `damping` is the share of a plain step that is safe to take.
    An extrapolation that makes matters worse, or gives NaN, is replaced by a shorter one.
    """
    moves: deque[Floats] = deque(maxlen=_MEMORY)
    changes: deque[Floats] = deque(maxlen=_MEMORY)
    point, image = start, update(start)
    reach = np.inf
    while True:
        residual = image - point
        yield image, float(np.abs(residual).max(initial=0))
        step = plain = damping * residual
        if changes:
            differences = np.array(changes).T
            sizes = np.linalg.norm(differences, axis=0) + np.finfo(float).tiny
            mix = np.linalg.lstsq(differences / sizes, residual, rcond=1e-11)[0] / sizes
            leap = -(np.array(moves).T + damping * differences) @ mix
            length = float(np.linalg.norm(leap))
            step = plain + leap * (reach / length if length > reach else 1)
        trial = update(point + step)
        if not changes or np.linalg.norm(trial - point - step) <= _WORSENING * np.linalg.norm(
            residual
        ):
            reach *= 2
        else:
            reach = min(reach, length) / 4
            moves.clear()
            changes.clear()
            step, trial = plain, update(point + plain)
        point, image = point + step, trial
        if np.isfinite(image).all():
            moves.append(step)
            changes.append(image - point - residual)
