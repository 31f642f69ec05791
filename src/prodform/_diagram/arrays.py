"""Array idioms for ragged data."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.integer]
Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
Record = TypeVar("Record", bound=tuple)


def offsets(owners: Ints, size: int) -> Ints:
    """Where each owner's run starts in a sorted array, and where the last one ends."""
    return np.searchsorted(owners, np.arange(size + 1, dtype=owners.dtype))


def spread(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every i with every item of `range(starts[i], stops[i])`, as two arrays."""
    counts = np.maximum(stops - starts, 0)
    owners = np.repeat(np.arange(counts.size), counts)
    return owners, np.arange(owners.size) + (stops - np.cumsum(counts))[owners]


def batches(sizes: Ints, room: int) -> list[slice]:
    """One or more runs of items, each with sizes that add up to about `room` at most."""
    ends = np.cumsum(sizes)
    cuts = np.flatnonzero(np.diff(ends // room)) + 1 if ends.size and ends[-1] > room else ends[:0]
    return [slice(low, high) for low, high in pairwise([0, *cuts.tolist(), sizes.size])]


def joined(parts: Sequence[Record]) -> Record:
    """Named tuples of arrays, concatenated field by field."""
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def rank(keys: Ints) -> tuple[Ints, Ints]:
    """Each key's rank among the distinct keys, and a place at which each distinct key stands."""
    if keys.size and np.ptp(keys) < 4 * keys.size + 1000:
        shifted = keys - keys.min()
        places = np.full(shifted.max() + 1, -1)
        places[shifted] = np.arange(keys.size)
        present = places >= 0
        return (np.cumsum(present) - 1)[shifted], places[present]
    _, places, ranks = np.unique(keys, return_index=True, return_inverse=True)
    return ranks, places


def rank_rows(columns: Iterable[Ints], size: int) -> tuple[Ints, Ints]:
    """The same for rows, given by their columns, in lexicographic order."""
    keys: Ints = np.zeros(size, dtype=np.int64)
    room = 1
    for column in columns if size else ():
        span = int(column.max()) - int(column.min()) + 1
        if room * span >= 2**62:
            keys, column, room, span = rank(keys)[0], rank(column)[0], size, size
        keys, room = keys * span + (column - column.min()), room * span
    return rank(keys)


def summed(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Floats:
    """The dense matrix of these entries, with repeated ones added up."""
    sums = np.bincount(rows.astype(np.int64) * shape[1] + columns, values, shape[0] * shape[1])
    return sums.astype(np.float64, copy=False).reshape(shape)


def log_sums(owners: Ints, logs: Floats, size: int) -> tuple[Floats, Floats]:
    """The logarithm of each owner's total, and of each item's share in its owner's total."""
    peaks = np.full(size, -np.inf)
    np.maximum.at(peaks, owners, logs)
    empty = peaks == -np.inf
    below = logs - np.where(empty, 0.0, peaks)[owners]
    rest = np.log(np.bincount(owners, np.exp(below), size) + empty)
    return peaks + rest, below - rest[owners]


def components(size: int, left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """Number the connected components of an undirected graph, and name a vertex of each."""
    roots = np.arange(size)
    while left.size:
        np.minimum.at(roots, np.maximum(left, right), np.minimum(left, right))
        while ((above := roots[roots]) != roots).any():
            roots = above
        left, right = roots[left], roots[right]
        left, right = left[left != right], right[left != right]
    return rank(roots)


def greatest(values: Floats, groups: Ints) -> tuple[Ints, Ints]:
    """The place of each sorted group's greatest value, and each item's group counted from 0."""
    fresh = np.concatenate(([True], groups[1:] != groups[:-1]))
    starts, own = np.flatnonzero(fresh), np.cumsum(fresh) - 1
    best = np.flatnonzero(values == np.maximum.reduceat(values, starts)[own])
    return best[np.searchsorted(best, starts)], own
