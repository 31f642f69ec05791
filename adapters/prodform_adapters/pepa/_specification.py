"""A parsed file, checked as far as that can be done without the values of its rates."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

from prodform.errors import InputError, Position, suggest
from prodform_adapters.pepa._syntax import commented_rates, parse
from prodform_adapters.pepa._terms import Choice, Composite, Formula, Name, Prefix, Term


class Specification:
    """The definitions and the system equation. `places` says where each name is defined."""

    def __init__(self, text: str) -> None:
        self.rates: dict[str, Formula] = {}
        self.processes: dict[str, Term] = {}
        self.places: dict[str, Position] = {}
        statements = parse(text)
        if not statements or isinstance(statements[-1], tuple):
            raise InputError(
                "there is no system equation: end the file with the process to solve, "
                "such as P <a> Q",
                Position(None, text.rstrip().count("\n") + 1, 1),
            )
        self.system: Term = statements.pop()
        for kind, name, body in statements:
            self._define(kind, name, body)
        self.commented: dict[str, list[tuple[Name, str]]] = {}
        for name, formula in commented_rates(text):
            self.commented.setdefault(name.name, []).append((name, formula))
        # ipc's process that does nothing.
        self.processes.setdefault("Stop", Choice([]))
        self.places.setdefault("Stop", self.system.position)
        self._aliases = self._follow_aliases()

    def _define(self, kind: str, name: Name, body: Any) -> None:
        if name.name in self.places:
            raise InputError(
                f"the {kind} '{name.name}' is already defined, on line "
                f"{self.places[name.name].line}: remove or rename one",
                name.position,
            )
        self.places[name.name] = name.position
        (self.rates if kind == "rate" else self.processes)[name.name] = body

    def _follow_aliases(self) -> dict[str, Name]:
        """For `A = B;` the name at the end of the chain. Refuses unguarded recursion."""
        needs = {name: list(_unguarded(body)) for name, body in self.processes.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            shown = " -> ".join(cycle if len(cycle) < 9 else [*cycle[:6], "...", cycle[-1]])
            raise InputError(
                f"'{cycle[0]}' reaches itself without passing a prefix ({shown}): "
                "put an activity before one of these names",
                self.places[cycle[0]],
            ) from None
        aliases: dict[str, Name] = {}
        for name in order:
            body = self.processes.get(name)
            if isinstance(body, Name):
                aliases[name] = aliases.get(body.name, body)
        return aliases

    def body(self, use: Name) -> Term:
        """The definition of a process."""
        if use.name not in self.processes:
            raise InputError(
                f"the process '{use.name}' is not defined{suggest(use.name, self.processes)}: "
                "define it, or correct the name",
                use.position,
            )
        return self.processes[use.name]

    def original(self, use: Name) -> Name:
        """The name for which this one is only another word; itself if there is none."""
        return self._aliases.get(use.name, use)

    def unfold(self, term: Term) -> Term:
        """The cooperation, hiding or array that a name stands for; any other term as it is."""
        body = self.body(self.original(term)) if isinstance(term, Name) else term
        return body if isinstance(body, Composite) else term


def _unguarded(term: Term) -> Iterator[str]:
    stack = [term]
    while stack:
        term = stack.pop()
        if isinstance(term, Name):
            yield term.name
        elif not isinstance(term, Prefix):
            stack += term.operands


@lru_cache(maxsize=4)
def read(text: str) -> Specification:
    """Cached, since a sweep reads one text at every point."""
    return Specification(text)
