"""Lower and upper bounds on a function of m that is known at a few points."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def monotone(points: Integers, values: Floats) -> tuple[Floats, Floats]:
    """At each m from the first point to the last: between the values on either side."""
    wanted = np.arange(points[0], points[-1] + 1)
    before = values[np.searchsorted(points, wanted, side="right") - 1]
    after = values[np.searchsorted(points, wanted, side="left")]
    return np.minimum(before, after), np.maximum(before, after)


def concave(points: Integers, values: Floats) -> tuple[Floats, Floats]:
    """The same for a concave, rising function through the origin: above each interval's own
    chord, and below the chords on either side of it. After the last there is a level line."""
    wanted = np.arange(points[0], points[-1] + 1)
    slopes = np.append(np.diff(values, prepend=0) / np.diff(points, prepend=0), 0)
    left = np.searchsorted(points, wanted, side="right") - 1
    right = np.searchsorted(points, wanted, side="left")
    from_left = values[left] + slopes[left] * (wanted - points[left])
    from_right = values[right] - slopes[right + 1] * (points[right] - wanted)
    low = np.interp(wanted, points, values)
    return low, np.maximum(np.minimum(from_left, from_right), low)


def is_rising(values: Floats) -> bool:
    """Never falling, up to rounding."""
    return bool((np.diff(values) >= -1e-13 * np.abs(values).max()).all())


def is_concave(values: Floats) -> bool:
    return bool((np.diff(values, 2) <= 1e-13 * np.abs(values).max()).all())
