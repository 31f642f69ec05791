"""Running ahead of a thin frontier.

A queue of 100,000 places has as many levels, each of one state. So when the steps that led to
the newest state repeat, the scout continues the pattern, tests the whole guessed path in one
batch, and keeps it as far as every step is a real transition.
"""

from __future__ import annotations

import numpy as np

from prodform._chain.arrays import Ints
from prodform._chain.guards import Batch
from prodform._chain.packing import StateTable, declared_ranges
from prodform._chain.successors import Successors
from prodform.errors import ProdformError
from prodform.ir import Model

_THIN = 256
_SLENDER = 8
_PATIENCE = 12
_LOOK_BACK = 512
_FIRST_REACH = 128


class Scout:
    def __init__(self, model: Model, table: StateTable, successors: Successors) -> None:
        self._model, self._table, self._successors = model, table, successors
        self._lows, self._highs = (bound[:, None] for bound in declared_ranges(model))
        self._parents: dict[int, int] = {}
        self._wait = self._patience = _PATIENCE
        self._reach = _FIRST_REACH
        self._depth = self._widest = 0

    def follow(self, sources: Ints, targets: Ints, known: int) -> None:
        """Take note of a batch's transitions, before which `known` states were numbered."""
        found = self._table.size - known
        self._depth += 1
        if not 0 < found <= _THIN:
            return
        new = targets >= known
        self._note(targets[new], sources[new])
        self._wait, self._widest = self._wait - 1, max(self._widest, found)
        # Levels make the best order for the solvers, so they are given up only in a deep chain.
        if self._wait > 0 or self._depth < _SLENDER * self._widest:
            return
        reach = min(self._reach, self._successors.batch_size)
        steps = self._run_ahead(reach)
        self._depth += steps
        self._reach = 4 * reach if steps == reach else _FIRST_REACH
        self._patience = _PATIENCE if steps > _PATIENCE else 2 * self._patience
        self._wait = 1 if steps == reach else self._patience

    def _note(self, states: Ints, parents: Ints) -> None:
        if len(self._parents) > _THIN * _LOOK_BACK:
            self._parents.clear()
        self._parents.update(zip(states.tolist(), parents.tolist(), strict=True))

    def _run_ahead(self, reach: int) -> int:
        table, trail = self._table, [self._table.size - 1]
        while len(trail) < _LOOK_BACK and trail[-1] in self._parents:
            trail.append(self._parents[trail[-1]])
        past = table.layout.unpack(table.keys[:, trail[::-1]])
        steps = np.diff(past, axis=1)
        pattern = steps[:, -_period(steps) :]
        ahead = np.cumsum(pattern[:, np.arange(reach) % pattern.shape[1]], axis=1)
        path = past[:, -1:] + np.pad(ahead, ((0, 0), (1, 0)))
        inside = ((path >= self._lows) & (path <= self._highs)).all(axis=0)
        length = self._real_steps(path[:, np.logical_and.accumulate(inside)])
        known = table.size
        numbers = table.add_values(path[:, : length + 1])[-_LOOK_BACK:]
        new = np.flatnonzero(numbers[1:] >= known)
        # In reverse, so that where the path loops, a state keeps its first parent.
        self._note(numbers[1:][new][::-1], numbers[new][::-1])
        return min(length, table.size - known)

    def _real_steps(self, path: Ints) -> int:
        """How many of the path's steps, from its start, are transitions."""
        while path.shape[1] > 1:
            self._table.make_room(path.min(axis=1), path.max(axis=1))
            try:
                moves = self._successors(Batch(self._model.index, path[:, :-1]))
            except ProdformError:
                # The state at fault may be unreachable; if not, the search itself will meet it.
                path = path[:, : path.shape[1] // 2]
                continue
            wanted = self._table.layout.pack(path[:, 1:]).take(moves.states, axis=1)
            real = np.zeros(path.shape[1], dtype=bool)
            real[moves.states[(moves.keys == wanted).all(axis=0)]] = True
            return int(real.argmin())
        return 0


def _period(steps: Ints) -> int:
    """The period that explains the longest stretch of the latest steps, or else 1."""
    mixer = np.arange(1, len(steps) + 1) ** 3 * 0x9E3779B1 % 0xFFFFFFFB
    codes = (mixer @ steps)[::-1]
    periods = np.arange(1, codes.size // 2 + 1)
    if not periods.size:
        return 1
    earlier = periods[:, None] + np.arange(codes.size)
    repeats = (codes.take(earlier, mode="clip") == codes) & (earlier < codes.size)
    runs = repeats.argmin(axis=1)
    return int(periods[np.where(runs >= periods, runs, 0).argmax()])
