"""Who depends on whom."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from prodform.expr import conjuncts, var
from prodform.ir import Event, Model, Rule

if TYPE_CHECKING:
    import networkx

__all__ = ["changed", "dependencies", "dependency_graph", "strong_components"]


def changed(*parts: Iterable[Rule]) -> tuple[str, ...]:
    """The automata that these rules update, less those that they plainly leave as they are."""
    rules = (rule for part in parts for rule in part)
    return tuple(dict.fromkeys(name for rule in rules for name in _changed_by(rule)))


def _changed_by(rule: Rule) -> Iterator[str]:
    for name, value in rule.updates:
        if value.is_constant:
            tests = (test.args for test in conjuncts(rule.guard) if test.op == "==")
            if (var(name), value) not in tests:
                yield name
        elif value.op != "var" or value.value != name:
            yield name


def dependencies(model: Model) -> Iterator[tuple[str, str, str, Event]]:
    """Each `(automaton, other, kind, event)` by which the automaton's moves depend on another.

    The kind is "synchronises" if the event changes both, and "reads" if it only reads the other.
    In discrete time the parts of an event move side by side, so each is taken by itself.
    """
    for event in model.events:
        pieces = [event]
        if model.time == "discrete":
            pieces = [event._replace(parts=(part,)) for part in event.parts]
        for piece in pieces:
            moved = changed(*piece.parts)
            read = [name for name in piece.reads if name not in moved]
            for name in moved:
                yield from (
                    (name, other, "synchronises", event) for other in moved if other != name
                )
                yield from ((name, other, "reads", event) for other in read)


def dependency_graph(model: Model) -> networkx.DiGraph:
    """The automata, with an edge from each to those that its moves depend on.

    An edge's `kind` is "synchronises" if some event changes both ends, and otherwise "reads".
    """
    import networkx

    graph = networkx.DiGraph()
    graph.add_nodes_from(model.index)
    for name, other, kind, _ in dependencies(model):
        if kind == "synchronises" or not graph.has_edge(name, other):
            graph.add_edge(name, other, kind=kind)
    return graph


def strong_components(successors: Sequence[Iterable[int]]) -> list[list[int]]:
    """Tarjan's components of the nodes 0, 1, ..., each after all those that it leads to.

    Importing a graph library would take longer than solving a small model.
    """
    done = len(successors)
    lowest = [-1] * done
    stack: list[int] = []
    components = []
    for root in range(done):
        if lowest[root] >= 0:
            continue
        lowest[root] = 0
        stack.append(root)
        path = [(root, 0, iter(successors[root]))]
        while path:
            node, depth, remaining = path[-1]
            for other in remaining:
                if lowest[other] < 0:
                    lowest[other] = len(stack)
                    path.append((other, len(stack), iter(successors[other])))
                    stack.append(other)
                    break
                lowest[node] = min(lowest[node], lowest[other])
            else:
                path.pop()
                if lowest[node] < depth:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[node])
                    continue
                components.append(sorted(stack[depth:]))
                del stack[depth:]
                for member in components[-1]:
                    lowest[member] = done
    return components
