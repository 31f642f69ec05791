"""Links on their own, under Poisson streams: Erlang's formula, and Kaufman and Roberts's."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prodform.errors import LimitError
from prodform.plugin import Budget
from prodform.views.stationary import log_normalised

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MAX_CIRCUITS = 20_000_000
_TINY = 1e-300
_RESCALE_EVERY = 8


class Streams(NamedTuple):
    """A stream's calls take `circuits` on `link`, and are admitted up to the usage `limit`."""

    link: Ints
    circuits: Ints
    limit: Ints


class _Batch(NamedTuple):
    """Links that are solved together: `rows` places each of the `streams` among them."""

    links: Ints
    streams: Ints
    rows: Ints
    width: int


class Links:
    """Independent links. `most` bounds each stream's load, and with it the usage worth listing."""

    def __init__(self, streams: Streams, most: Floats, budget: Budget) -> None:
        link, circuits, limit = streams
        mean, variance = (np.bincount(link, most * circuits.astype(float) ** k) for k in (1, 2))
        widest, reach = np.zeros((2, len(mean)), dtype=np.int64)
        np.maximum.at(widest, link, circuits)
        # The chance of a greater usage than this is too small for a double.
        never = np.minimum(mean + 40 * np.sqrt(variance) + 250.0 * widest, 2.0**60)
        limit = np.minimum(limit, never.astype(np.int64)[link])
        np.maximum.at(reach, link, limit + circuits)
        if reach.sum(dtype=float) > MAX_CIRCUITS:
            raise LimitError(f"the links have more than {MAX_CIRCUITS:,} circuits in use")
        self._streams, self._budget = Streams(link, circuits, limit), budget
        kinds = 2 * np.ceil(np.log2(reach + 1)).astype(np.int64) + (widest > 1)
        self._batches = []
        for kind in sorted(set(kinds.tolist())):
            members, own = np.flatnonzero(kinds == kind), np.flatnonzero(kinds[link] == kind)
            rows = np.searchsorted(members, link[own])
            self._batches.append(_Batch(members, own, rows, int(reach[members].max()) + 1))

    def usage(self, loads: Floats) -> dict[int, Floats]:
        """Each link's distribution of busy circuits."""
        return {
            link: row
            for batch, table in self._solved(loads)
            for link, row in zip(batch.links.tolist(), table, strict=True)
        }

    def admitted(self, loads: Floats) -> Floats:
        """Each stream's chance of finding room."""
        chances = np.zeros(len(loads))
        for batch, table in self._solved(loads):
            limits = self._streams.limit[batch.streams]
            below = np.cumsum(table, axis=1)[batch.rows, np.maximum(limits, 0)]
            chances[batch.streams] = np.where(limits < 0, 0, below)
        return np.clip(chances, _TINY, 1)

    def _solved(self, loads: Floats) -> Iterator[tuple[_Batch, Floats]]:
        for batch in self._batches:
            _, circuits, limit = (column[batch.streams] for column in self._streams)
            streams = Streams(batch.rows, circuits, limit)
            shape = len(batch.links), batch.width
            if (circuits == 1).all():
                weights = _birth_death(streams, loads[batch.streams], shape)
            else:
                weights = _multirate(streams, loads[batch.streams], shape, self._budget)
            yield batch, weights / weights.sum(axis=1, keepdims=True)


def calls_in_progress(
    loads: Sequence[float], circuits: Sequence[int], capacity: int, budget: Budget
) -> Floats:
    """The distribution of the first stream's calls on one link, where all streams share it."""
    offered, sizes = np.array(loads), np.array(circuits)
    # Tilt an overload down to the capacity, so that the usages that matter do not underflow.
    tilt = 0.0
    while (excess := np.log(sizes @ (offered * np.exp(tilt * sizes)) / capacity + _TINY)) > 1e-6:
        tilted = sizes * offered * np.exp(tilt * sizes)
        tilt -= excess * tilted.sum() / (sizes @ tilted)
    tilted = offered * np.exp(tilt * sizes)
    link = Links(Streams(0 * sizes, sizes, capacity - sizes), tilted, budget)
    others = link.usage(np.concatenate(([0.0], tilted[1:])))[0]
    usage = np.arange(len(others))
    calls = usage[: usage[-1] // sizes[0] + 1]
    with np.errstate(divide="ignore"):
        room = np.logaddexp.accumulate(np.log(others) - tilt * usage)
        poisson = np.cumsum(np.log(offered[0] / calls[1:]), dtype=np.longdouble).astype(float)
    return np.exp(log_normalised(np.concatenate(([0.0], poisson)) + room[::-1][calls * sizes[0]]))


def _offered(streams: Streams, loads: Floats, shape: tuple[int, int]) -> Floats:
    """The load that each link admits at each usage."""
    last = np.zeros(shape)
    np.add.at(last, (streams.link, np.maximum(streams.limit, 0)), loads * (streams.limit >= 0))
    return np.cumsum(last[:, ::-1], axis=1)[:, ::-1]


def _birth_death(streams: Streams, loads: Floats, shape: tuple[int, int]) -> Floats:
    with np.errstate(divide="ignore"):
        steps = np.log(_offered(streams, loads, shape)[:, :-1] / np.arange(1, shape[1]))
    # The steps fall, so summing outwards from the mode keeps the likely terms exact.
    logs = np.zeros(shape)
    logs[:, :-1] -= np.cumsum(np.maximum(steps, 0)[:, ::-1], axis=1)[:, ::-1]
    logs[:, 1:] += np.cumsum(np.minimum(steps, 0), axis=1)
    return np.exp(logs)


def _multirate(streams: Streams, loads: Floats, shape: tuple[int, int], budget: Budget) -> Floats:
    """u·q(u) = Σ circuits·load·q(u - circuits), over the streams admitted at u - circuits."""
    sizes = sorted(set(streams.circuits.tolist()))
    offered = np.zeros((shape[1], len(sizes), shape[0]))
    for place, size in enumerate(sizes):
        own = _offered(streams, loads * (streams.circuits == size), shape)
        offered[size:, place] = size * own.T[: max(shape[1] - size, 0)]
    offered[1:] /= np.arange(1, shape[1])[:, None, None]
    padding = sizes[-1]
    back = padding - np.array(sizes)
    weights = np.zeros((padding + shape[1], shape[0]))
    weights[padding] = 1
    for usage in range(1, shape[1]):
        np.add.reduce(offered[usage] * weights[usage:].take(back, 0), out=weights[padding + usage])
        if not usage % _RESCALE_EVERY:
            largest = weights[usage : padding + usage + 1].max(axis=0)
            if largest.max() > 1e150:
                budget.tick()
                weights[: padding + usage + 1] /= np.maximum(largest, 1)
    return weights[padding:].T
