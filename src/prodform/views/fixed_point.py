"""Fixed points of smooth maps, by Anderson acceleration (Walker and Ni, 2011)."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from prodform.errors import LimitError

__all__ = ["iterates"]

Floats = NDArray[np.float64]

_MEMORY = 24
_WORSENING = 2
# No unknown, a chance or its logarithm, needs a longer leap; a divergent one must not overflow.
_FURTHEST = 100.0


def iterates(
    update: Callable[[Floats], Floats], start: Floats, damping: float = 1.0
) -> Iterator[tuple[Floats, float]]:
    """Yield `update(x)` and its largest difference from x, for a sequence of x without end.

    The caller decides when to stop. `damping` is the share of a plain step that is safe to take.
    An extrapolation that makes matters worse, or gives NaN, is replaced by a plain step.
    """
    moves: deque[Floats] = deque(maxlen=_MEMORY)
    changes: deque[Floats] = deque(maxlen=_MEMORY)
    point, image = start, update(start)
    reach = furthest = _FURTHEST * np.sqrt(start.size)
    while True:
        residual = image - point
        if not np.isfinite(residual).all():
            raise LimitError("the iteration has left the range of a double")
        yield image, float(np.abs(residual).max(initial=0))
        step = plain = damping * residual
        if changes:
            differences = np.array(changes).T
            least = 1e-12 * np.linalg.norm(residual) + np.finfo(float).tiny
            sizes = np.linalg.norm(differences, axis=0) + least
            mix = np.linalg.lstsq(differences / sizes, residual, rcond=1e-11)[0] / sizes
            leap = -(np.array(moves).T + damping * differences) @ mix
            length = float(np.linalg.norm(leap))
            step = plain + leap * (reach / length if length > reach else 1)
        trial = update(point + step)
        if not changes or np.linalg.norm(trial - point - step) <= _WORSENING * np.linalg.norm(
            residual
        ):
            reach = min(2 * reach, furthest)
        else:
            reach = min(reach, length) / 4
            moves.clear()
            changes.clear()
            step, trial = plain, update(point + plain)
        point, image = point + step, trial
        if np.isfinite(image).all():
            moves.append(step)
            changes.append(image - point - residual)
