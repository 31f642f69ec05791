"""Convolution of positive sequences held as logarithms, with no overflow or underflow."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_SHORT = 24
_BAND = 300.0
"""Two numbers within this many nats of their blocks' largest multiply without underflow."""


class Sequence(NamedTuple):
    """`logs[k]` stands at position `k · stride`. From index `geometric` on, if that is set, the
    logarithms fall on a line that reaches at least as far as any convolution needs."""

    logs: Floats
    stride: int = 1
    geometric: int | None = None
    step: float = 0.0

    def work(self, size: int) -> int:
        """Roughly the multiplications that one convolution takes."""
        return size * (self.logs.size if self.geometric is None else self.geometric + 50)


def convolve(first: Floats, second: Sequence) -> Floats:
    """The convolution, cut to the length of `first`."""
    size, stride = first.size, second.stride
    if stride > 1:
        result = np.empty(size)
        for residue in range(min(stride, size)):
            result[residue::stride] = convolve(first[residue::stride], second._replace(stride=1))
        return result
    start = second.geometric
    if start is None or start >= size:
        return _general(first, second.logs[:size])
    # A geometric tail is the recurrence out[n] = in[n] + ratio · out[n - 1].
    line = second.step * np.arange(size - start)
    tail = _running_sum(first[: size - start] - line) + line + second.logs[start]
    if not start:
        return tail
    result = _general(first, second.logs[:start])
    result[start:] = np.logaddexp(result[start:], tail)
    return result


def _running_sum(logs: Floats) -> Floats:
    """`np.logaddexp.accumulate`, several times faster on a long sequence that rises slowly."""
    if logs.size < 1000 or logs.max() == -np.inf:
        return np.logaddexp.accumulate(logs)
    peaks = np.maximum.accumulate(logs)
    start = int(np.searchsorted(peaks, -np.inf, side="right"))
    if peaks[-1] - peaks[start] > logs.size:
        return np.logaddexp.accumulate(logs)
    result, carried = np.full(logs.size, -np.inf), -np.inf
    while start < logs.size:
        scale = peaks[start]
        stop = int(np.searchsorted(peaks, scale + _BAND, side="right"))
        sums = np.cumsum(np.exp(logs[start:stop] - scale)) + np.exp(carried - scale)
        result[start:stop] = np.log(sums) + scale
        start, carried = stop, result[stop - 1]
    return result


def _general(first: Floats, second: Floats) -> Floats:
    size = first.size
    result = np.full(size, -np.inf)
    for few, many in ((second, first), (first, second)):
        places = np.flatnonzero(few > -np.inf)
        if places.size <= _SHORT:
            for place in places.tolist():
                part = result[place : place + many.size]
                np.logaddexp(part, many[: part.size] + few[place], out=part)
            return result
    seconds = _blocks(second)
    with np.errstate(divide="ignore"):
        for start, scale, values in _blocks(first):
            for other_start, other_scale, other_values in seconds:
                part = result[start + other_start :][: values.size + other_values.size - 1]
                if not part.size:
                    break
                product = np.convolve(values[: part.size], other_values[: part.size])[: part.size]
                np.logaddexp(part, np.log(product) + (scale + other_scale), out=part)
    return result


def _blocks(logs: Floats) -> list[tuple[int, float, Floats]]:
    """Runs of like magnitude: each one's start, its largest logarithm, and its scaled values."""
    places = np.flatnonzero(logs > -np.inf)
    bands = np.floor((logs[places] - logs[places].max()) / _BAND - 1e-9)
    cuts = [0, *(np.flatnonzero(np.diff(bands)) + 1).tolist(), places.size]
    blocks = []
    for first, stop in pairwise(cuts):
        run = logs[places[first] : places[stop - 1] + 1]
        blocks.append((int(places[first]), float(run.max()), np.exp(run - run.max())))
    return blocks
