"""Choosing, in each of many groups of vectors, a few that span the rest."""

from __future__ import annotations

import numpy as np

from prodform._diagram.arrays import Floats, Ints, greatest

_ROUNDING = 1e-12


def spanning(rows: Floats, groups: Ints) -> Ints:
    """The places, in order, of rows that span their groups. `groups` is sorted.

    This is Gaussian elimination with complete pivoting, in all groups at once. An entry counts
    as zero only against the numbers that cancelled in it, so no small column hides behind a
    large one.
    """
    sizes = np.abs(rows)
    lengths = sizes.sum(axis=1, keepdims=True)
    rows, sizes = rows / lengths, sizes / lengths
    noise = sizes * _ROUNDING
    places, chosen = np.arange(len(rows)), []
    while places.size:
        columns = sizes.argmax(axis=1)
        peaks = sizes[np.arange(places.size), columns]
        if not (left := peaks > 0).all():
            rows, noise, places, groups = rows[left], noise[left], places[left], groups[left]
            columns, peaks = columns[left], peaks[left]
        if not places.size:
            break
        pivots, own = greatest(peaks, groups)
        chosen.append(places[pivots])
        column = columns[pivots]
        unit = rows[pivots] / rows[pivots, column][:, None]
        removed = unit[own]
        removed *= rows[np.arange(places.size), column[own]][:, None]
        rows -= removed
        np.maximum(noise, np.abs(removed, out=removed) * _ROUNDING, out=noise)
        rows *= np.abs(rows) > noise
        sizes = np.abs(rows)
    return np.sort(np.concatenate(chosen))
