"""Seeded random nets, written as files, against an interpreter of the firing rule."""

import math
import random

import pytest

import prodform
from prodform.errors import InputError
from prodform.testing import brute_force
from support.petri_interpreter import Net, TimelessTrap, Transition, Unsuitable, solve_net
from support.petri_text import as_greatspn, as_pipe, assert_same, read


def random_net(rng, servers):
    places = [f"p{i}" for i in range(rng.randint(2, 4))]

    def arcs(*counts):
        chosen = rng.sample(places, rng.choice(counts))
        return {place: rng.choice([1, 1, 1, 1, 2, 2, rng.choice(places)]) for place in chosen}

    transitions = []
    for i in range(rng.randint(2, 4)):
        inputs, outputs = arcs(0, 1, 1, 1, 2, 2), arcs(0, 1, 1, 1, 2)
        # Most moves can be undone, or nearly every net would die out.
        for name, taken, given in [(f"t{i}", inputs, outputs), (f"u{i}", outputs, inputs)]:
            if rng.random() < 0.9:
                inhibitors = {rng.choice(places): rng.randint(1, 3)} if rng.random() < 0.25 else {}
                priority = rng.randint(0, 2) if rng.random() < 0.25 else None
                rate, count = round(rng.uniform(0.2, 3), 2), rng.choice(servers)
                transitions.append(
                    Transition(name, rate, taken, given, inhibitors, count, priority)
                )
    tokens = {place: rng.randint(0, 2) for place in places}
    capacities = {place: rng.randint(2, 4) for place in places if rng.random() < 0.75}
    return Net(tokens, transitions, capacities)


def solved_nets(seed, count, servers):
    rng = random.Random(seed)
    while count:
        net = random_net(rng, servers)
        try:
            states, expected = solve_net(net)
        except (Unsuitable, TimelessTrap):
            continue
        if states > 2:
            count -= 1
            yield net, states, expected


DIALECTS = [(as_pipe, [1, math.inf]), (as_greatspn, [1, 2, 3, math.inf])]


@pytest.mark.parametrize(("write", "servers"), DIALECTS)
def test_the_model_is_the_net(write, servers):
    for net, states, expected in solved_nets(1, 80, servers):
        found = brute_force(read(write(net)))
        assert len(found.states) == states
        assert_same(found.measures, expected)


@pytest.mark.parametrize(("write", "servers"), DIALECTS)
def test_results_are_right_and_tokens_flow_out_as_they_flow_in(write, servers):
    for net, states, expected in solved_nets(2, 25, servers):
        result = prodform.solve(read(write(net))).to_dict()
        assert (result["states"], result["accuracy"]) == (str(states), "exact")
        assert_same(result["measures"], expected)
        flow = result["measures"]["throughput"]
        for place in net.tokens:
            moves = [(t, t.inputs.get(place, 0), t.outputs.get(place, 0)) for t in net.transitions]
            if not any(isinstance(weight, str) for _, *weights in moves for weight in weights):
                change = sum(flow[t.name] * (given - taken) for t, taken, given in moves)
                assert change == pytest.approx(0, abs=1e-9)


def test_enabling_degrees_hold_in_nets_that_conserve_their_tokens():
    """Here the adapter may prove that a degree is always 1, and drop it."""
    rng = random.Random(3)
    for _ in range(60):
        places = [f"p{i}" for i in range(5)]
        transitions = []
        for i in range(3):
            taken, given = (dict.fromkeys(rng.sample(places, 2), 1) for _ in range(2))
            transitions.append(Transition(f"t{i}", 1 + i, taken, given, servers=math.inf))
            transitions.append(Transition(f"u{i}", 0.7, given, taken, servers=math.inf))
        net = Net({place: rng.choice([0, 1, 1]) for place in places}, transitions)
        assert_same(brute_force(read(as_greatspn(net))).measures, solve_net(net)[1])


def test_an_immediate_loop_with_no_way_out_is_an_error():
    net = Net(
        {"a": 1, "b": 0, "c": 0},
        [
            Transition("enter", 1, {"a": 1}, {"b": 1}),
            Transition("ping", 1, {"b": 1}, {"c": 1}, priority=1),
            Transition("pong", 1, {"c": 1}, {"b": 1}, priority=1),
        ],
    )
    with pytest.raises(InputError, match=r"'p[io]ng'"):
        prodform.solve(read(as_pipe(net)))
