"""The automata that stand for components, and the process names that they count."""

from __future__ import annotations

import os.path
from collections.abc import Mapping
from typing import TypeAlias

from prodform.expr import ZERO, Expr, const, var
from prodform.ir import Automaton
from prodform_adapters.pepa._components import Component, by_action
from prodform_adapters.pepa._counted import AnyCopy, EveryCopy
from prodform_adapters.pepa._lone import LoneOffer
from prodform_adapters.pepa._offers import Offer
from prodform_adapters.pepa._paths import along_path

Offers: TypeAlias = dict[str, Offer | None]
"""A subsystem's whole alphabet. None marks an action that is blocked for ever."""


class _Names:
    """Hands out each name once, numbering the repeats."""

    def __init__(self) -> None:
        self._uses: dict[str, int] = {}

    def fresh(self, wish: str) -> str:
        name = wish
        while name in self._uses:
            self._uses[wish] += 1
            name = f"{wish}_{self._uses[wish]}"
        self._uses[name] = 1
        return name


class Layout:
    """Declares automata. `occupancy` has the terms that add up to each name's population."""

    def __init__(self) -> None:
        self.automata: list[Automaton] = []
        self.occupancy: dict[str, list[Expr]] = {}
        self._names, self._groups = _Names(), _Names()

    def lone(self, component: Component) -> Offers:
        """Add one component."""
        path = along_path(component)
        component, size, state = path or component, len(component.labels), ZERO
        if size > 1:
            name, labels = self._names.fresh(_title(component)), _Names()
            states = tuple(map(labels.fresh, component.labels))
            group = self._groups.fresh(name)
            self.automata.append(
                Automaton(name, 0, size - 1, component.start, states, group, component.position)
            )
            state = var(name)
        self._count(component, [state.eq(number) for number in range(size)])
        return dict.fromkeys(component.alphabet) | {
            action: LoneOffer(activities, state, size, path is not None)
            for action, activities in by_action(component.activities).items()
        }

    def counted(self, component: Component, starts: Mapping[int, int], shared: set[str]) -> Offers:
        """Add copies, `starts[s]` of them in state s, that all cooperate on `shared`."""
        copies = sum(starts.values())
        counts = [const(copies)]
        if len(component.labels) > 1:
            group = self._groups.fresh(f"{_title(component)}[{copies}]")
            names = [self._names.fresh(label) for label in component.labels]
            self.automata += [
                Automaton(name, 0, copies, starts.get(state, 0), (), group, component.position)
                for state, name in enumerate(names)
            ]
            counts = [var(name) for name in names]
        self._count(component, counts)
        return dict.fromkeys(component.alphabet) | {
            action: (EveryCopy if action in shared else AnyCopy)(activities, counts, copies)
            for action, activities in by_action(component.activities).items()
        }

    def _count(self, component: Component, counts: list[Expr]) -> None:
        for names, count in zip(component.names, counts, strict=True):
            for name in names:
                self.occupancy.setdefault(name, []).append(count)


def _title(component: Component) -> str:
    """`Queue` for the states Queue_0, Queue_1, ...; otherwise the state that it starts in."""
    stem = os.path.commonprefix(component.labels)  # noqa: RUF071 (these are not paths)
    numbered = all(label[len(stem) :].isdigit() for label in component.labels)
    return (numbered and stem.rstrip("_")) or component.labels[component.start]
