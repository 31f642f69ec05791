"""An agent's listed states, its matrices, and its factor."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from prodform._certificate import Factor, GroupFactor
from prodform.expr import Expr
from prodform.views.agents._moves import (
    Entries,
    Floats,
    Ints,
    Unsuitable,
)
from prodform.views.agents._queue import Queue
from prodform.views.stationary import log_stationary_sparse

MAX_DENSE = 1500


class Agent(NamedTuple):
    """A small chain. `rows[i]` holds the values of the automata `names` in state i.

    With a `queue` the agent is an unbounded counter, and the rows are only its first values.
    """

    name: str
    names: tuple[str, ...]
    rows: Ints
    initial: int
    entries: Entries
    queue: Queue | None = None

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def complete(self) -> int:
        """The number of leading states whose transitions in and out are all listed."""
        return self.size - (self.queue.reach if self.queue else 0)

    @property
    def is_birth_death(self) -> bool:
        _, sources, targets, _ = self.entries
        return bool(((np.abs(targets - sources) <= 1) | (targets < 0)).all())

    def state(self, place: int) -> dict[str, int]:
        return dict(zip(self.names, self.rows[place].tolist(), strict=True))

    def using(self, moves: ArrayLike) -> Agent:
        """The agent with only these of its moves."""
        return self._replace(
            entries=self.entries.where(np.isin(self.entries.moves, moves, kind="table"))
        )

    def restricted(self, kept: NDArray[np.bool_]) -> Agent:
        """The agent on some of its states. Unless that is all of them, it is finite."""
        if kept.all():
            return self
        if self.queue and kept[-1]:
            raise Unsuitable(f"{self.name} is unbounded and skips some values")
        places = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        moves, sources, targets, weights = self.entries.where(kept[self.entries.sources])
        entries = Entries(moves, places[sources], places[targets], weights)
        return Agent(self.name, self.names, self.rows[kept], int(places[self.initial]), entries)

    def reached(self, backwards: bool = False) -> NDArray[np.bool_]:
        """The states that the initial one leads to; or those that lead to it."""
        _, sources, targets, _ = self.entries.where(self.entries.targets >= 0)
        if backwards:
            sources, targets = targets, sources
        places = np.arange(self.size)
        if self.is_birth_death:
            up = np.bincount(sources[targets > sources], minlength=self.size) > 0
            down = np.bincount(sources[targets < sources], minlength=self.size) > 0
            top = places[~up & (places >= self.initial)].min()
            return (places <= top) & (places >= places[~down & (places <= self.initial)].max())
        sources, targets = np.divmod(np.unique(sources * self.size + targets), self.size)
        bounds, onward = np.searchsorted(sources, range(self.size + 1)).tolist(), targets.tolist()
        seen, pending = {self.initial}, [self.initial]
        while pending:
            state = pending.pop()
            fresh = [to for to in onward[bounds[state] : bounds[state + 1]] if to not in seen]
            seen.update(fresh)
            pending += fresh
        return np.bincount(list(seen), minlength=self.size) > 0

    def recurrent(self) -> Agent:
        """The agent on the states that it reaches. Raises `Unsuitable` if one has no way back."""
        kept = self.reached()
        if (kept & ~self.reached(backwards=True)).any():
            raise Unsuitable(f"{self.name} cannot always return to its initial state")
        return self.restricted(kept)

    def require_solvable(self) -> None:
        """Raise `Unsuitable` if a weight is no rate, or the stationary vector is out of reach."""
        weights = self.entries.weights
        if not (np.isfinite(weights) & (weights > 0)).all():
            raise Unsuitable(f"{self.name} has a rate that is negative or undefined")
        if self.queue is None:
            if self.size > MAX_DENSE and not self.is_birth_death:
                raise Unsuitable(f"{self.name} has more than {MAX_DENSE:,} states")
        elif not self.queue.rises_by_one:
            raise Unsuitable(f"{self.name} is unbounded and can rise by more than one at a time")
        elif not self.queue.is_birth_death and not self.queue.is_settled:
            raise Unsuitable(f"{self.name} falls in batches, at rates that never become constant")

    def stationary(self, rates: Floats) -> Floats:
        """log g on the listed states, when move m is multiplied by `rates[m]`."""
        if self.queue:
            return self.queue.logs(rates[None])[0]
        moves, sources, targets, weights = self.entries.where(self.entries.targets >= 0)
        return log_stationary_sparse((1, self.size), sources, targets, rates[moves] * weights)[0]

    def solved(self, rates: Floats) -> list[Factor | GroupFactor]:
        """The same as a factor, with its tail if it has one."""
        if self.queue:
            return self.factors(*self.queue.tails(rates[None])[0])
        return self.factors(self.stationary(rates))

    def factors(self, logs: Floats, ratio: Expr | None = None) -> list[Factor | GroupFactor]:
        """The factor with these logarithms; or one for each place, if they share one token."""
        if len(self.names) == 1:
            values = self.rows[: len(logs), 0]
            table = np.full(np.ptp(values) + 1, -np.inf)
            table[values - values.min()] = logs
            return [Factor(self.names[0], table, start=int(values.min()), ratio=ratio)]
        if self.rows.min() >= 0 and (self.rows.sum(axis=1) == 1).all():
            marked = zip(self.rows.argmax(axis=1).tolist(), logs.tolist(), strict=True)
            return [Factor(self.names[place], (0, log)) for place, log in marked]
        return [GroupFactor(self.names, self.rows, logs)]
