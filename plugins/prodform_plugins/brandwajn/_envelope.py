"""Lower and upper bounds on a function of m that is known at a few points."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def _sides(points: Integers) -> tuple[Integers, Integers, Integers]:
    """Each m from the first point to the last, and the places of the points on either side."""
    wanted = np.arange(points[0], points[-1] + 1)
    return wanted, np.searchsorted(points, wanted, "right") - 1, np.searchsorted(points, wanted)


def rising(points: Integers, values: Floats, steepest: float = 1e300) -> tuple[Floats, Floats]:
    """For a function that never falls, and never rises by more than `steepest` in one step."""
    wanted, left, right = _sides(points)
    low = np.maximum(values[left], values[right] - steepest * (points[right] - wanted))
    high = np.minimum(values[right], values[left] + steepest * (wanted - points[left]))
    return low, np.maximum(high, low)


def concave(points: Integers, values: Floats) -> tuple[Floats, Floats]:
    """For a concave, rising function through the origin: above each interval's own
    chord, and below the chords on either side of it. After the last there is a level line."""
    wanted, left, right = _sides(points)
    slopes = np.append(np.diff(values, prepend=0) / np.diff(points, prepend=0), 0)
    from_left = values[left] + slopes[left] * (wanted - points[left])
    from_right = values[right] - slopes[right + 1] * (points[right] - wanted)
    low = np.interp(wanted, points, values)
    return low, np.maximum(np.minimum(from_left, from_right), low)


def is_rising(values: Floats) -> bool:
    """Never falling, up to rounding."""
    return bool((np.diff(values) >= -1e-13 * np.abs(values).max()).all())


def is_concave(values: Floats) -> bool:
    return bool((np.diff(values, 2) <= 1e-13 * np.abs(values).max()).all())
