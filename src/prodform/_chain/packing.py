"""States as bit fields in 64-bit words, and a hash table that numbers them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from prodform._chain.arrays import Ints
from prodform.ir import Model

MAX_VALUE = 2**53 - 1
"""Beyond this a double, and so an expression, cannot tell one integer from the next."""

_WORD_BITS = 63
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def declared_ranges(model: Model) -> tuple[Ints, Ints]:
    """The least and the greatest value that each automaton may take."""
    lows = [-MAX_VALUE if a.low is None else max(a.low, -MAX_VALUE) for a in model.automata]
    highs = [MAX_VALUE if a.high is None else min(a.high, MAX_VALUE) for a in model.automata]
    return np.array(lows, dtype=np.int64), np.array(highs, dtype=np.int64)


class Layout:
    """A field for each automaton, wide enough for `lows..highs`.

    Values have one row for each automaton, and keys one row for each word; a column is a state.
    """

    def __init__(self, lows: Ints, highs: Ints) -> None:
        widths = [int(span).bit_length() for span in highs - lows]
        self.origin = lows
        self.mask = (1 << np.array(widths, dtype=np.int64)) - 1
        self.word, self.shift = np.zeros((2, len(widths)), dtype=np.int64)
        word = used = 0
        for place, width in enumerate(widths):
            if used + width > _WORD_BITS:
                word, used = word + 1, 0
            self.word[place], self.shift[place] = word, used
            used += width
        self.words = word + 1

    def covers(self, lows: Ints, highs: Ints) -> bool:
        return bool(((lows >= self.origin) & (highs <= self.origin + self.mask)).all())

    def pack(self, values: Ints) -> Ints:
        fields = (values - self.origin[:, None]) << self.shift[:, None]
        return np.stack([fields[self.word == word].sum(axis=0) for word in range(self.words)])

    def unpack(self, keys: Ints) -> Ints:
        values = keys[self.word]
        values >>= self.shift[:, None]
        values &= self.mask[:, None]
        values += self.origin[:, None]
        return values


class Columns(Mapping[str, Ints]):
    """Each automaton's value in each of some states, unpacked when asked for."""

    _CACHED_UP_TO = 1 << 16

    def __init__(self, index: Mapping[str, int], layout: Layout, keys: Ints) -> None:
        self._index, self._layout, self._keys = index, layout, keys
        self._cache: dict[str, Ints] = {}

    def __getitem__(self, name: str) -> Ints:
        if name in self._cache:
            return self._cache[name]
        layout, place = self._layout, self._index[name]
        column = self._keys[layout.word[place]] >> layout.shift[place]
        column &= layout.mask[place]
        column += layout.origin[place]
        column.flags.writeable = False
        if column.size <= self._CACHED_UP_TO:
            self._cache[name] = column
        return column

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)

    def take(self, states: Ints) -> Columns:
        """The columns of these states only."""
        return Columns(self._index, self._layout, self._keys.take(states, axis=1))

    def state(self, number: int) -> dict[str, int]:
        """One state, by name."""
        values = self._layout.unpack(self._keys[:, [number]])[:, 0].tolist()
        return dict(zip(self._index, values, strict=True))


class StateTable:
    """Numbers states in the order of their discovery, by open addressing on whole arrays.

    Fields are as wide as the values met so far need, whatever range was declared.
    """

    def __init__(self, model: Model) -> None:
        self._declared = declared_ranges(model)
        self._met: tuple[Ints, Ints] | None = None
        self.layout = Layout(self._declared[0], self._declared[0])
        self.size = 0
        self._keys: Ints = np.empty((1, 0), dtype=np.int64)
        self._slots: Ints = np.empty(0, dtype=np.int32)

    @property
    def keys(self) -> Ints:
        return self._keys[:, : self.size]

    def make_room(self, lows: Ints, highs: Ints) -> None:
        """Widen the fields, if need be, to hold these values. That changes every key."""
        if self._met is not None:
            lows, highs = np.minimum(lows, self._met[0]), np.maximum(highs, self._met[1])
        self._met = lows, highs
        if self.layout.covers(lows, highs):
            return
        spare = np.maximum(highs - lows, 2)
        old, self.layout = (
            self.layout,
            Layout(
                np.maximum(lows - spare, self._declared[0]),
                np.minimum(highs + spare, self._declared[1]),
            ),
        )
        keys = np.empty((self.layout.words, self.size), dtype=np.int64)
        step = (1 << 20) // (lows.size + 1) + 1
        for start in range(0, self.size, step):
            block = slice(start, start + step)
            keys[:, block] = self.layout.pack(old.unpack(self.keys[:, block]))
        self._rebuild(keys, self.size)

    def add_values(self, values: Ints) -> Ints:
        """The number of each of these unpacked states."""
        self.make_room(values.min(axis=1), values.max(axis=1))
        return self.add(self.layout.pack(values))

    def add(self, keys: Ints) -> Ints:
        """The number of each state. New states take the next numbers."""
        if self.size + keys.shape[1] > self._keys.shape[1]:
            self._rebuild(self.keys, self.size + keys.shape[1])
        numbers = np.empty(keys.shape[1], dtype=np.int32)
        pending, slots = np.arange(numbers.size), self._hash(keys)
        while pending.size:
            held = self._slots.take(slots)
            free = np.flatnonzero(held < 0)
            if free.size:
                held[free] = self._claim(slots[free], keys.take(free, axis=1))
            numbers[pending] = held
            clash = np.flatnonzero((self._keys.take(held, axis=1) != keys).any(axis=0))
            pending, keys = pending[clash], keys.take(clash, axis=1)
            slots = (slots[clash] + 1) & (self._slots.size - 1)
        return numbers

    def _claim(self, slots: Ints, keys: Ints) -> Ints:
        """Give each free slot to one of the keys that ask for it, and return the holders."""
        tickets = np.arange(slots.size, dtype=np.int32)
        self._slots[slots] = tickets
        winners = np.flatnonzero(self._slots[slots] == tickets)
        start, self.size = self.size, self.size + winners.size
        self._slots[slots[winners]] = np.arange(start, self.size)
        self._keys[:, start : self.size] = keys.take(winners, axis=1)
        return self._slots[slots]

    def _hash(self, keys: Ints) -> Ints:
        mixed = np.zeros(keys.shape[1], dtype=np.uint64)
        for word in keys.view(np.uint64):
            mixed += word
            mixed *= _GOLDEN
            mixed ^= mixed >> np.uint64(32)
        mixed *= _GOLDEN
        mixed >>= np.uint64(65 - self._slots.size.bit_length())
        return mixed.view(np.int64)

    def _rebuild(self, keys: Ints, needed: int) -> None:
        capacity = 1 << max(needed.bit_length(), 10)
        self._keys = np.empty((self.layout.words, capacity), dtype=np.int64)
        self._keys[:, : self.size] = keys
        self._slots = np.full(4 * capacity, -1, dtype=np.int32)
        numbers, slots = np.arange(self.size, dtype=np.int32), self._hash(self.keys)
        while numbers.size:
            free = self._slots[slots] < 0
            self._slots[slots[free]] = numbers[free]
            lost = self._slots[slots] != numbers
            numbers, slots = numbers[lost], (slots[lost] + 1) & (self._slots.size - 1)
