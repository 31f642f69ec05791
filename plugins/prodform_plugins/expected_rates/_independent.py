"""The guess on a full product space, where an average is a product of the blocks' averages."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from prodform.errors import LimitError
from prodform.expr import Expr, evaluate
from prodform.plugin import Certificate, Context, Distribution, Factor, GroupFactor
from prodform.views.counters import Interval
from prodform.views.stationary import log_normalised
from prodform_plugins.expected_rates._averages import Averages, BlockProduct
from prodform_plugins.expected_rates._blocks import MAX_HEAD, Block, head
from prodform_plugins.expected_rates._flows import Flow, Flows
from prodform_plugins.expected_rates._guess import Guess, changes
from prodform_plugins.expected_rates._local import Floats, Ints, LocalChain

# The logarithm of a mass that no figure can notice.
_NEGLIGIBLE = -40.0
_ROUGH = 1e-3


class _Arcs(NamedTuple):
    """A block's transitions. Each rate is `values` times the average of its term in `terms`."""

    sources: Ints
    targets: Ints
    values: Floats
    terms: Ints


class Independent(Guess):
    """Blocks are solved in turn. A head is lengthened until the mass at its end is negligible."""

    def __init__(
        self, context: Context, blocks: Sequence[Block], ranges: Mapping[str, Interval]
    ) -> None:
        super().__init__()
        self._model, self._budget, self._ranges = context.model, context.budget, ranges
        self.blocks = [block.names for block in blocks]
        flows = Flows(context.model, ranges)
        self._flows = [flows.local(block.names) for block in blocks]
        self._start(blocks)

    def _start(self, blocks: Sequence[Block]) -> None:
        self._use(blocks)
        while self._model.initial_test is None and (reached := self._reached()) is not None:
            self._use(reached)

    def _use(self, blocks: Sequence[Block]) -> None:
        self.listed = list(blocks)
        self._averages = Averages(blocks)
        self._arcs = [self._compile(place, flows) for place, flows in enumerate(self._flows)]
        # In discrete time a weight is a share of the total, which is averaged likewise.
        paces = [Flow(self._model.total_weight, ())] if self._model.time == "discrete" else []
        self._paces = [self._compile(place, paces) for place in range(len(blocks)) if paces]
        self._logs = [self._first_guess(block) for block in blocks]

    def _first_guess(self, block: Block) -> Floats:
        """Nearly the initial state: from an even guess, congestion takes long to drain."""
        initial = (block.rows == [self._model.initial[name] for name in block.names]).all(axis=1)
        return log_normalised(np.log(initial + 0.01 / block.size))

    def _compile(self, place: int, flows: Sequence[Flow]) -> _Arcs:
        self._budget.tick()
        block, none = self.listed[place], np.zeros(0, dtype=np.int64)
        pieces = [(none, none, np.zeros(0), none)]
        for rate, updates in flows:
            targets = _targets(block, updates)
            moving = (targets >= 0) & ((targets != np.arange(block.size)) | (not updates))
            for term, own in self._averages.add(rate, place) if moving.any() else ():
                sources = np.flatnonzero(moving & (own != 0))
                pieces.append(
                    (sources, targets[sources], own[sources], np.full(len(sources), term))
                )
        return _Arcs(*(np.concatenate(column) for column in zip(*pieces, strict=True)))

    def _reached(self) -> list[Block] | None:
        """The blocks without the states that nothing leads to, or None if there are none."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import breadth_first_order

        blocks = []
        for block, (sources, targets, _, _) in zip(self.listed, self._arcs, strict=True):
            start = block.find(np.array([[self._model.initial[name] for name in block.names]]))[0]
            graph = csr_array((np.ones(len(sources)), (sources, targets)), (block.size,) * 2)
            kept = np.sort(breadth_first_order(graph, start, return_predecessors=False))
            ends_early = block.rows[kept[-1], 0] < (block.rows[0, 0] + block.rows[-1, 0]) / 2
            blocks.append(Block(block.names, block.rows[kept], block.is_head and not ends_early))
        shrunk = any(new.size < old.size for new, old in zip(blocks, self.listed, strict=True))
        return blocks if shrunk else None

    def _chain(self, place: int) -> LocalChain:
        size, weights = self.listed[place].size, self._averages.given(place)
        sources, targets, values, terms = self._arcs[place]
        rates = values * weights[terms]
        if self._paces:
            states, _, values, terms = self._paces[place]
            rates = rates / np.bincount(states, values * weights[terms], size)[sources]
        if (rates < 0).any():
            # A rate such as `c - x - y` is spread over terms of both signs.
            arcs, repeats = np.unique(sources * size + targets, return_inverse=True)
            (sources, targets), rates = np.divmod(arcs, size), np.bincount(repeats, rates).clip(0)
        return LocalChain(size, sources, targets, rates)

    def _sweep(self, chances: Floats) -> Floats:
        ends = np.cumsum([block.size for block in self.listed])[:-1]
        for place, own in enumerate(np.split(chances, ends)):
            # An extrapolated chance may be negative, and a zero would never recover.
            own = np.maximum(own, 1e-3 * np.exp(self._logs[place]))
            self._averages.set(place, own / own.sum())
        # There and back, since customers flow one way and blocking the other.
        for place in (*range(len(self.listed)), *range(len(self.listed) - 2, -1, -1)):
            self._budget.tick()
            self._logs[place] = self._chain(place).log_stationary(int(self._logs[place].argmax()))
            self._averages.set(place, np.exp(self._logs[place]))
        return np.exp(np.concatenate(self._logs))

    def _improve(self) -> Iterator[float]:
        while True:
            for change in changes(self._sweep, np.exp(np.concatenate(self._logs)), 1.0):
                if change < _ROUGH and self._lengthen():
                    break
                yield change

    def _lengthen(self) -> bool:
        blocks = list(self.listed)
        for place, (block, logs) in enumerate(zip(self.listed, self._logs, strict=True)):
            if block.is_head and logs[-max(block.size // 8, 1) :].max() > _NEGLIGIBLE:
                name, length = block.names[0], int(np.ptp(block.rows)) + 1
                # The mass at the end suggests the rate of decay, and so the length needed.
                needed = 1.3 * _NEGLIGIBLE / min(logs[-1] - logs.max(), -1e-9)
                longer = int(length * min(max(needed, 2), 16))
                capped = MAX_HEAD if length < 0.9 * MAX_HEAD < longer else longer
                blocks[place] = head(name, self._ranges[name], capped)
        if all(new is old for new, old in zip(blocks, self.listed, strict=True)):
            return False
        before = self._logs
        self._start(blocks)
        self._logs = [
            old if len(old) == len(new) else new
            for old, new in zip(before, self._logs, strict=True)
        ]
        return True

    def distribution(self) -> Distribution:
        for place, block in enumerate(self.listed):
            self._chain(place).require_one_class(block.names[0])
            self.has_transient_values |= bool(np.isinf(self._logs[place]).any())
        return BlockProduct(self._averages.separate, self.listed, [*map(np.exp, self._logs)])

    def certificate(self) -> Certificate:
        factors = [_factor(*pair) for pair in zip(self.listed, self._logs, strict=True)]
        return Certificate(factors, {"iterations": self.sweeps})


def _targets(block: Block, updates: Sequence[tuple[str, Expr]]) -> Ints:
    columns = block.columns
    new = columns | {name: np.zeros(block.size) + evaluate(e, columns) for name, e in updates}
    rows = np.column_stack(list(new.values()))
    defined = (np.abs(rows) < 2**62).all(axis=1, keepdims=True)
    return np.where(np.ravel(defined), block.find(np.where(defined, rows, 0).astype(np.int64)), -1)


def _factor(block: Block, logs: Floats) -> Factor | GroupFactor:
    if len(block.names) > 1:
        return GroupFactor(block.names, block.rows, logs)
    name, values = block.names[0], block.rows[:, 0]
    table = np.full(np.ptp(values) + 1, -np.inf)
    table[values - values[0]] = logs
    if not block.is_head:
        return Factor(name, table, start=values[0])
    # The far half feels the end of the listing, so the tail is read before it.
    with np.errstate(invalid="ignore"):
        steps = np.diff(table[: len(table) // 2])
        uneven = np.flatnonzero(~(np.abs(steps - steps[len(steps) // 2]) < 1e-12))
    before = uneven[uneven < len(steps) // 2]
    first = int(before[-1]) + 1 if before.size else 0
    if first > len(steps) // 2 - 4:
        raise LimitError(f"the factor of {name} has no geometric tail")
    ratio = float(np.exp(steps[first : len(steps) // 2].mean()))
    return Factor(name, table[: first + 1], start=values[0], ratio=ratio)
