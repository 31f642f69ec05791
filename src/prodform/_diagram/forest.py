"""The nodes of a diagram under construction, and saturation on them.

A node is saturated when its set is closed under every term that changes no layer above it. A term
may test those layers, so the *context* says which terms the values above leave enabled. This is
Ciardo, Lüttgen and Siminiceanu's saturation, as generalised by Molnár and Majzik.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

_CALL_WORK = 6
_EMPTY, _END = 0, 1


@dataclass(eq=False, slots=True)
class Link:
    """What is left of a term from `depth` down: the targets of each value there, and the rest."""

    depth: int
    targets: Mapping[int, list[int]]
    rest: Link | None


@dataclass(eq=False, slots=True)
class _Context:
    """The links in force at a layer, and what has been worked out under them."""

    depth: int
    links: tuple[Link, ...]
    choices: dict[int, tuple[list[tuple[int, Link | None]], _Context]] = field(default_factory=dict)
    images: dict[tuple[Link | None, int], int] = field(default_factory=dict)


class Forest:
    """`nodes` holds, by number, maps from values to children.

    `starts` lists the terms by their first layer. `spend` is told of the work done, and may end
    the search by raising.
    """

    def __init__(self, starts: Sequence[Sequence[Link]], spend: Callable[[int], None]) -> None:
        self.nodes: list[dict[int, int]] = [{}, {}]
        self._starts, self._spend = starts, spend
        self._numbers: dict[tuple[int, ...], int] = {}
        self._unions: dict[tuple[int, int], int] = {}
        self._contexts: dict[tuple[int, frozenset[Link]], _Context] = {}

    def reach(self, values: Sequence[int]) -> int:
        """The root of the set that is reached from one state."""
        contexts = [self._context(0, [])]
        for value in values[:-1]:
            contexts.append(self._choose(contexts[-1], value)[1])
        node = _END
        for context, value in zip(reversed(contexts), reversed(values), strict=True):
            node = self._close(context, {value: node})
        return node

    def _context(self, depth: int, links: list[Link]) -> _Context:
        fresh = _Context(depth, tuple(dict.fromkeys(links)))
        return self._contexts.setdefault((depth, frozenset(links)), fresh)

    def _choose(
        self, context: _Context, value: int
    ) -> tuple[list[tuple[int, Link | None]], _Context]:
        """The targets to fire from a value, each with the rest of its term; the context below."""
        choice = context.choices.get(value)
        if choice is None:
            links = (*context.links, *self._starts[context.depth])
            steps, below = [], []
            for link in links:
                if link.depth > context.depth:
                    below.append(link)
                    continue
                for target in link.targets[value]:
                    if target != value:
                        steps.append((target, link.rest))
                    elif link.rest is not None:
                        below.append(link.rest)
            self._spend(4 * _CALL_WORK + len(links))
            choice = context.choices[value] = (steps, self._context(context.depth + 1, below))
        return choice

    def _close(self, context: _Context, children: dict[int, int]) -> int:
        """Saturate a node whose children are saturated."""
        pending = dict.fromkeys(children)
        while pending:
            wave, pending, work = pending, {}, _CALL_WORK
            for value in wave:
                steps = self._choose(context, value)[0]
                work += 1 + 2 * len(steps)
                for target, rest in steps:
                    if self._add(context, children, target, rest, children[value]):
                        pending[target] = None
            self._spend(work)
        return self._store(children)

    def _add(
        self, context: _Context, children: dict[int, int], value: int, link: Link | None, node: int
    ) -> bool:
        """Add a node's image to the child at a value, and say whether that grew."""
        image = self._image(self._choose(context, value)[1], link, node)
        old = children.get(value, _EMPTY)
        if not image or image == old:
            return False
        children[value] = self._union(old, image) if old else image
        return children[value] != old

    def _image(self, context: _Context, link: Link | None, node: int) -> int:
        """The saturated set that the rest of a term leads to from a node."""
        if link is None and not context.links:
            return node
        result = context.images.get((link, node))
        if result is None:
            children: dict[int, int] = {}
            for value, child in self.nodes[node].items():
                if link is None or link.depth > context.depth:
                    self._add(context, children, value, link, child)
                else:
                    for target in link.targets[value]:
                        self._add(context, children, target, link.rest, child)
            self._spend(_CALL_WORK + 2 * len(self.nodes[node]))
            result = self._close(context, children) if children else _EMPTY
            context.images[link, node] = result
            context.images[None, result] = result
        return result

    def _union(self, left: int, right: int) -> int:
        key = (left, right) if left < right else (right, left)
        result = self._unions.get(key)
        if result is None:
            children = dict(self.nodes[left])
            for value, child in self.nodes[right].items():
                old = children.get(value, child)
                children[value] = child if old == child else self._union(old, child)
            result = self._unions[key] = self._store(children)
        return result

    def _store(self, children: dict[int, int]) -> int:
        values = sorted(children)
        key = (*values, *map(children.__getitem__, values))
        node = self._numbers.setdefault(key, len(self.nodes))
        if node == len(self.nodes):
            self.nodes.append(children)
        self._spend(_CALL_WORK + len(values))
        return node
