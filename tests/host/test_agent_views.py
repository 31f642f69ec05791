from functools import reduce

import networkx
import numpy as np
import pytest

from prodform import Builder
from prodform.expr import evaluate, parse
from prodform.ir import Automaton, Model, rule
from prodform.views.agents import Agents, Unsuitable, in_contexts, separate
from prodform.views.agents._moves import Tail
from prodform.views.graph import dependency_graph, strong_components


@pytest.mark.parametrize(
    "one",
    [
        rule("2 * (x + 1) / (y + 1)", "x < 2 & y > 0", {"x": "x + 1", "y": "y - 1"}),
        rule("1 / (1 + x + y)", "x + y < 4", {"x": "2 - x"}),
        rule("5 - x - y", "x == 0 | y > 1", {"x": "min(y, 2)", "y": "x"}),
    ],
)
def test_the_terms_add_up_to_the_event(one):
    builder = Builder()
    builder.counter("x", 2)
    builder.counter("y", 3)
    builder.synchronise("", [one])
    model, partition = builder.build(), [("x",), ("y",)]
    expected = np.zeros((12, 12))
    for source in range(12):
        state = dict(zip("xy", divmod(source, 4), strict=True))
        after = state | {name: evaluate(value, state) for name, value in one.updates}
        if evaluate(one.guard, state):
            expected[source, int(4 * after["x"] + after["y"])] = evaluate(one.weight, state)

    terms, moves = separate(model, partition)
    agents = [Agents(model).build(names, own) for names, own in zip(partition, moves, strict=True)]
    total = np.zeros((12, 12))
    for term in terms:
        matrices = [np.eye(agent.size) for agent in agents]
        for agent, move in term.moves:
            entries = agents[agent].using([move]).entries
            matrices[agent] *= 0
            np.add.at(matrices[agent], (entries.sources, entries.targets), entries.weights)
        total += term.rate * reduce(np.kron, matrices)
    assert total == pytest.approx(expected)


@pytest.mark.parametrize("top", [9, 60, 400])
@pytest.mark.parametrize("names", [("x", "y", "z"), ("z", "x", "y")])
def test_a_group_lists_just_the_states_that_it_reaches(names, top):
    automata = Automaton("x", -3, top, 2), Automaton("y", 1, 3, 2), Automaton("z", 0, 1, 1)
    rules = (
        rule("y", True, {"x": "x + 2"}),
        rule("1 / (x - 1)", "x > 0", {"x": "x - 2", "z": "1 - z"}),
        rule(0.5, "z == 0 & x < 6", {"y": "y + 1"}),
    )
    pending, expected = [(2, 2, 1)], set()
    seen = set(pending)
    while pending:
        x, y, z = source = pending.pop()
        ways = [((x + 2, y, z), y)] + [((x - 2, y, 1 - z), 1 / (x - 1))] * (x > 0)
        for target, weight in ways + [((x, y + 1, z), 0.5)] * (z == 0 and x < 6):
            inside = target[0] <= top and target[1] <= 3
            expected.add((source, target if inside else None, weight))
            if inside and target not in seen:
                seen.add(target)
                pending.append(target)

    agent = Agents(Model(automata, ())).build(names, [(own,) for own in rules])
    states = [tuple(agent.state(place)[name] for name in "xyz") for place in range(agent.size)]
    assert states[agent.initial] == (2, 2, 1)
    assert sorted(states) == sorted(seen)
    states.append(None)
    found = zip(*agent.entries[1:], strict=True)
    assert {(states[s], states[t], weight) for s, t, weight in found} == expected


def test_a_joint_function_of_unbounded_counters_has_no_terms():
    builder = Builder()
    a, b = builder.counter("a"), builder.counter("b")
    builder.event("in", 1 / (1 + a + b), True, {"a": a + 1})
    with pytest.raises(Unsuitable, match="'in' depends on the joint state"):
        separate(builder.build(), [("a",), ("b",)])


@pytest.mark.parametrize(
    ("text", "settled"),
    [
        ("min(n, 4) * 2", "8"),
        ("max(n - 3, 0)", "n - 3"),
        ("2 * n < 15 ? n : 1 / n", "1 / n"),
        ("n == 6 | n <= 2", "false"),
        ("abs(n - 5) + (5 - n < 0)", "n - 4"),
    ],
)
def test_a_tail_holds_from_its_start(text, settled):
    tail = Tail("n", 0)
    found = tail.of(parse(text))
    values = {"n": tail.start + np.arange(30)}
    assert found is parse(settled)
    assert (evaluate(parse(text), values) == evaluate(found, values)).all()


def test_only_the_contexts_that_differ_are_given():
    builder = Builder()
    for name in "xyz":
        builder.counter(name, 20)
    contexts, moves = in_contexts(builder.build(), ["x"], [rule(2, "y < 5 & z < 9", {"x": 1})])
    assert contexts == [{"y": 0, "z": 0}, {"y": 0, "z": 9}]
    assert moves == [(rule(2, True, {"x": 1}),), ()]


def test_the_dependency_graph():
    builder = Builder()
    a, b, c, _ = (builder.counter(name, 1) for name in "abcd")
    builder.event("", 1 + c, True, {"a": 1 - a, "b": 1 - b})
    builder.synchronise("", [rule(1, a.eq(1), {"a": 1})], [rule(1, True, {"c": 1 - c})])
    graph = dependency_graph(builder.build())
    assert list(graph) == list("abcd")
    assert networkx.get_edge_attributes(graph, "kind") == {
        ("a", "b"): "synchronises",
        ("b", "a"): "synchronises",
        ("a", "c"): "reads",
        ("b", "c"): "reads",
        ("c", "a"): "reads",
    }


@pytest.mark.parametrize("seed", range(10))
def test_strong_components_agree_with_networkx(seed):
    graph = networkx.gnm_random_graph(40, 30 + 5 * seed, seed, directed=True)
    found = strong_components([graph[node] for node in graph])
    assert sorted(found) == sorted(map(sorted, networkx.strongly_connected_components(graph)))
    place = {node: number for number, nodes in enumerate(found) for node in nodes}
    assert all(place[a] >= place[b] for a, b in graph.edges)
