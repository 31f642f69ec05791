"""The linear system in a step of Newton's method."""

from __future__ import annotations

import numpy as np

from prodform_plugins.rcat._network import Floats, Ints

_SMALL, _DENSE = 100, 1500
_SERIES_TERMS = 300
_TOLERANCE = 1e-9


def fixed_point(rows: Ints, columns: Ints, entries: Floats, start: Floats) -> Floats:
    """The x with x = start + J x, for J given by its entries; or `start`, if there is none.

    A well-mixed network suits an iteration and fills in under elimination. A ring is the reverse.
    """
    size, total, term = len(start), start, start
    for _ in range(0 if size < _SMALL else _SERIES_TERMS):
        term = np.bincount(rows, entries * term[columns], size).astype(float)
        total = total + term
        if np.abs(term).max() <= _TOLERANCE * np.abs(start).max():
            return total
    try:
        return (_dense if size <= _DENSE else _sparse)(rows, columns, entries, start)
    except (np.linalg.LinAlgError, RuntimeError):
        return start


def _dense(rows: Ints, columns: Ints, entries: Floats, start: Floats) -> Floats:
    matrix = np.eye(len(start))
    np.subtract.at(matrix, (rows, columns), entries)
    return np.linalg.solve(matrix, start).astype(float)


def _sparse(rows: Ints, columns: Ints, entries: Floats, start: Floats) -> Floats:
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import gmres, splu

    size = len(start)
    matrix = eye_array(size, format="csc") - csc_array((entries, (rows, columns)), (size, size))
    found, failed = gmres(matrix, start, rtol=1e-6, restart=80, maxiter=2)
    return splu(matrix).solve(start) if failed else found
