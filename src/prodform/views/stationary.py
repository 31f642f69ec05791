"""Stationary vectors of small generators, many at once, as natural logarithms.

Nothing is subtracted (Grassmann, Taksar and Heyman, 1985), so every probability has a small
relative error however stiff the rates are, and none underflows.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["log_normalised", "log_stationary", "log_stationary_sparse"]

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# The product of two numbers above this cannot underflow.
_SAFE = 1e-150
_CELLS_AT_ONCE = 4_000_000


def log_normalised(logs: Floats) -> Floats:
    """Shift logarithms so that the weights along the last axis sum to 1."""
    shifted = logs - logs.max(axis=-1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis=-1, keepdims=True))


def log_stationary(rates: ArrayLike) -> Floats:
    """log π for each square matrix on the last two axes. Diagonals are ignored.

    A transient state gets -inf. Of several closed classes, one is chosen.
    """
    given = np.array(rates, dtype=np.float64)
    size = given.shape[-1]
    stack = given.reshape(-1, size, size)
    stack[:, range(size), range(size)] = 0
    with np.errstate(divide="ignore", invalid="ignore", under="ignore"):
        scale = stack.max(axis=2, keepdims=True)
        scale[scale == 0] = 1
        reduced, exits = _eliminate(stack / scale)
        risky = ((reduced > 0) & (reduced < _SAFE)).any(axis=(1, 2))
        reduced, exits, scale = np.log(reduced), np.log(exits), np.log(scale)
        for chain in np.flatnonzero(risky):
            reduced[chain], exits[chain] = _eliminate_logs(np.log(stack[chain]) - scale[chain])
        logs = _substitute(reduced, exits) - scale[:, :, 0]
    return log_normalised(logs).reshape(given.shape[:-1])


def log_stationary_sparse(
    shape: tuple[int, int], sources: Ints, targets: Ints, rates: Floats
) -> Floats:
    """The same for `shape = (chains, size)`, given as transitions that may repeat.

    State i of chain c has the number c * size + i. Birth-death chains take linear time.
    """
    count, size = shape
    steps = targets - sources
    if (np.abs(steps) <= 1).all():
        up, down = (
            np.bincount(sources, rates * (steps == step), count * size).reshape(shape)
            for step in (1, -1)
        )
        if up[:, :-1].all() and down[:, 1:].all():
            logs = np.zeros(shape)
            ratios = np.log(up[:, :-1]) - np.log(down[:, 1:])
            logs[:, 1:] = np.cumsum(ratios, axis=1, dtype=np.longdouble)
            return log_normalised(logs)
    batch = max(1, _CELLS_AT_ONCE // size**2) * size
    solved = []
    for first in range(0, count * size, batch):
        rows = min(batch, count * size - first)
        kept = (sources >= first) & (sources < first + rows)
        cells = (sources[kept] - first) * size + targets[kept] % size
        dense = np.bincount(cells, rates[kept], rows * size)
        solved.append(log_stationary(dense.reshape(-1, size, size)))
    return np.concatenate(solved)


def _eliminate(rates: Floats) -> tuple[Floats, Floats]:
    """Censor the states from the last down, in place; also give each one's rate to those left.

    Row and column k are brought up to date only when k's turn comes, by two matrix products.
    """
    exits = np.zeros(rates.shape[:2])
    for k in range(rates.shape[1] - 1, 0, -1):
        own, left, gone = slice(k, k + 1), slice(k), slice(k + 1, None)
        rates[:, own, left] += rates[:, own, gone] @ rates[:, gone, left]
        rates[:, left, own] += rates[:, left, gone] @ rates[:, gone, own]
        exits[:, k] = rates[:, k, left].sum(axis=1)
        rates[:, k, left] /= np.where(exits[:, own] > 0, exits[:, own], 1)
    return rates, exits


def _eliminate_logs(logs: Floats) -> tuple[Floats, Floats]:
    exits = np.full(len(logs), -np.inf)
    for k in range(len(logs) - 1, 0, -1):
        into, onto = np.flatnonzero(logs[:k, k] > -np.inf), np.flatnonzero(logs[k, :k] > -np.inf)
        exits[k] = np.logaddexp.reduce(logs[k, onto])
        block = np.ix_(into, onto)
        logs[block] = np.logaddexp(logs[block], logs[into, k, None] + (logs[k, onto] - exits[k]))
    return logs, exits


def _substitute(reduced: Floats, exits: Floats) -> Floats:
    logs = np.zeros(exits.shape)
    for k in range(1, exits.shape[1]):
        flows = logs[:, :k] + reduced[:, :k, k]
        top = np.maximum(flows.max(axis=1), np.finfo(float).min)
        logs[:, k] = top - exits[:, k] + np.log(np.exp(flows - top[:, None]).sum(axis=1))
        closed = exits[:, k] == -np.inf
        if closed.any():
            logs[closed, :k], logs[closed, k] = -np.inf, 0
    return logs
