"""Live nets and saved ones, against SNAKES's own firing rule."""

import random
import subprocess
import sys

import pytest
import snakes.plugins
import snakes.pnml
from snakes import nets
from snakes.nets import Expression, Flush, Inhibitor, MultiArc, Tuple, Value, Variable, dot
from snakes.typing import Range

from prodform.errors import InputError, LimitError
from prodform.testing import brute_force
from prodform_adapters.petri import _snakes_search
from support.petri_interpreter import Unsuitable, solve_chain
from support.petri_text import assert_same, measures, read

ONE, TWO = Value(dot), MultiArc([Value(dot)] * 2)
X, Y = Variable("x"), Variable("y")


def build(places, transitions, module=nets):
    """`transitions` maps a name to its inputs, its outputs and perhaps a guard."""
    net = module.PetriNet("net")
    for name, held in places.items():
        net.add_place(held if isinstance(held, nets.Place) else module.Place(name, held))
    for name, (inputs, outputs, *guard) in transitions.items():
        net.add_transition(module.Transition(name, *map(Expression, guard)))
        for place, annotation in inputs.items():
            net.add_input(place, name, annotation)
        for place, annotation in outputs.items():
            net.add_output(place, name, annotation)
    return net


def some_rates(net):
    return {t.name: 0.5 + 0.7 * i for i, t in enumerate(net.transition())}


def by_snakes(original):
    net, rates = original.copy(), some_rates(original)

    def state():
        return tuple(tuple(sorted(place.tokens, key=repr)) for place in net.place())

    def restore(marking):
        for place, tokens in zip(net.place(), marking, strict=True):
            place.reset(tokens)

    def step(marking):
        leaving = []
        for transition in net.transition():
            restore(marking)
            for mode in set(transition.modes()):
                restore(marking)
                # Not `fire`, which refuses any binding beside an inhibitor arc.
                for place, label in transition.input():
                    place.remove(label.flow(mode))
                for place, label in transition.output():
                    place.add(label.flow(mode))
                leaving.append((transition.name, rates[transition.name], state()))
        sizes = {p.name: len(tokens) for p, tokens in zip(net.place(), marking, strict=True)}
        return sizes, False, leaving

    return solve_chain(state(), step, list(rates))


def assert_as_snakes(net, model=None):
    before = net.get_marking()
    states, expected = by_snakes(net)
    found = brute_force(model or read(object=net, rates=some_rates(net)))
    assert net.get_marking() == before
    assert len(found.states) == states
    assert_same(found.measures, expected)


BLACK = {
    "weights": (
        {"a": [dot] * 5, "b": []},
        {"t": ({"a": TWO}, {"b": ONE}), "u": ({"b": X}, {"a": MultiArc([X, X])})},
    ),
    "test and inhibitor": (
        {"a": [dot] * 4, "b": [], "on": [dot] * 2, "off": []},
        {
            "t": ({"a": X, "on": nets.Test(TWO)}, {"b": X}),
            "u": ({"b": ONE, "off": Inhibitor(TWO)}, {"a": ONE}),
            "down": ({"on": ONE}, {"off": ONE}),
            "up": ({"off": ONE, "b": Inhibitor(Y)}, {"on": ONE}),
            "reset": ({"off": TWO}, {"on": TWO}),
        },
    ),
    "flush": (
        {"a": [dot] * 4, "b": []},
        {"t": ({"a": ONE}, {"b": ONE}), "u": ({"b": Flush("all")}, {"a": Flush("all")})},
    ),
    "equal flushes": (
        {"a": [dot] * 4, "b": [], "c": []},
        {
            "t": ({"a": ONE}, {"b": ONE}),
            "u": ({"a": ONE}, {"c": ONE}),
            "v": ({"b": Flush("x"), "c": Flush("x")}, {"a": MultiArc([Flush("x"), Flush("x")])}),
            "w": ({"b": ONE}, {"a": ONE}),
        },
    ),
}
COLOURED = {
    "guard and expression": (
        {"n": [0, 0]},
        {
            "up": ({"n": X}, {"n": Expression("x + 1")}, "x < 3"),
            "reset": ({"n": X}, {"n": Value(0)}),
        },
    ),
    "tuples": (
        {"free": ["a", "b", "c"], "pairs": []},
        {
            "join": ({"free": MultiArc([X, Y])}, {"pairs": Tuple([X, Y])}, "x != 'c'"),
            "part": ({"pairs": Tuple([X, Y])}, {"free": MultiArc([X, Y])}),
            "part a": ({"pairs": Tuple([Value("a"), Y])}, {"free": MultiArc([Value("a"), Y])}),
        },
    ),
    "a type disables": (
        {"n": nets.Place("n", [0], Range(0, 4))},
        {
            "up": ({"n": X}, {"n": Expression("x + 1")}),
            "down": ({"n": X}, {"n": Expression("x - 1")}),
        },
    ),
    "values that only the token counts keep finite": (
        {"n": [0], "fuel": [dot] * 3, "spent": []},
        {
            "up": ({"n": X, "fuel": ONE}, {"n": Expression("x + 1"), "spent": ONE}),
            "down": ({"n": X, "spent": ONE}, {"n": Expression("x - 1"), "fuel": ONE}),
        },
    ),
    "a failing binding that no marking has": (
        {"a": [1, 2], "b": []},
        {
            "t": ({"a": MultiArc([X, Y])}, {"b": Tuple([X, Y])}, "1 / (x - y) > 0"),
            "u": ({"b": Tuple([X, Y])}, {"a": MultiArc([X, Y])}),
        },
    ),
    "an inspected flush": (
        {"a": [1, 2, 2], "b": []},
        {
            "t": ({"a": X}, {"b": X}),
            "u": ({"b": Flush("s")}, {"a": Flush("[3 - v for v in s]")}, "len(s) > 1"),
        },
    ),
    "a flush into a typed place": (
        {"a": [1, 5], "b": [], "small": nets.Place("small", [], Range(0, 3))},
        {
            "t": ({"a": X}, {"b": X}),
            "u": ({"b": Flush("s")}, {"small": Flush("s")}),
            "v": ({"small": X}, {"a": X}),
            "w": ({"b": X}, {"a": X}),
        },
    ),
    "an inhibitor with a condition": (
        {"a": [1, 2, 3], "b": []},
        {
            "t": ({"a": X, "b": Inhibitor(Y, Expression("y > 2"))}, {"b": X}),
            "u": ({"b": X}, {"a": X}),
        },
    ),
}


@pytest.mark.parametrize("name", [*BLACK, *COLOURED])
def test_a_live_net_fires_as_in_snakes(name):
    assert_as_snakes(build(*(BLACK | COLOURED)[name]))


@pytest.mark.parametrize("name", BLACK)
def test_a_saved_net_fires_as_in_snakes(name):
    net = build(*BLACK[name])
    assert_as_snakes(net, read(snakes.pnml.dumps(net), rates=some_rates(net)))


@pytest.mark.parametrize("name", COLOURED)
def test_a_saved_coloured_net_points_to_the_live_interface(name):
    net = build(*COLOURED[name])
    with pytest.raises(InputError, match="live SNAKES net"):
        read(snakes.pnml.dumps(net), rates=some_rates(net))


def test_python_in_a_file_is_not_run(tmp_path):
    net = build({"a": [dot]}, {"t": ({"a": ONE}, {"a": ONE}, "False")})
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    text = snakes.pnml.dumps(net).replace("False", code)
    with pytest.raises(InputError, match="the guard of 't' has Python code"):
        read(text.replace("<place", f"<declare>{code}</declare><place"), rates={"t": 1})
    assert not list(tmp_path.iterdir())


def random_coloured_net(rng):
    places = {name: rng.choices(range(3), k=k) for name, k in zip("abc", (2, 1, 0), strict=True)}
    transitions = {}
    for name in "tuvw":
        first, second, third = rng.sample("abc", 3)
        value = Value(rng.randrange(3))
        turned = Expression("(x + 1) % 3")
        inputs, outputs = rng.choice(
            [
                ({first: X}, {second: rng.choice([X, turned, value])}),
                ({first: X, second: rng.choice([X, Y, value])}, {third: MultiArc([X, turned])}),
                ({first: MultiArc([X, Y])}, {second: Y, rng.choice([first, third]): turned}),
                ({first: X, third: nets.Test(rng.choice([X, Y, value]))}, {second: X}),
                ({first: X, third: Inhibitor(rng.choice([value, MultiArc([Y, Y])]))}, {second: X}),
                ({first: X, third: Flush("s")}, {second: MultiArc([X, Flush("s")])}),
            ]
        )
        transitions[name] = (inputs, outputs, rng.choice(["True", "True", "x != 1"]))
    return build(places, transitions)


@pytest.mark.parametrize("listed", [False, True])
def test_random_coloured_nets(listed, monkeypatch):
    if listed:
        monkeypatch.setattr(
            _snakes_search.Search, "follow_values", _snakes_search.Search.follow_markings
        )
    rng, compared = random.Random(4), 0
    for _ in range(50):
        try:
            assert_as_snakes(random_coloured_net(rng))
            compared += 1
        except Unsuitable:
            pass
    assert compared > 30


def test_each_value_has_a_mean_and_a_name_in_rates():
    net = build(
        {"light": ["red"]},
        {
            "go": ({"light": Value("red")}, {"light": Value("green")}),
            "stop": ({"light": Value("green")}, {"light": Value("red")}),
        },
    )
    found = measures(object=net, rates={"go": '3 * "light[red]"', "stop": "light"})
    assert found["mean"] == pytest.approx({"light": 1, "light[green]": 0.75, "light[red]": 0.25})


def test_unfolding_does_not_list_the_markings():
    net = build(
        {"a": [1, 2] * 5000, "b": []}, {"t": ({"a": X}, {"b": X}), "u": ({"b": X}, {"a": X})}
    )
    model = read(object=net, rates=some_rates(net))
    assert model.initial == {"a[1]": 5000, "a[2]": 5000, "b[1]": 0, "b[2]": 0}
    assert len(model.events) == 4


def test_globals_are_in_force_and_a_source_fires():
    net = build({"q": []}, {"in": ({}, {"q": Expression("job")}), "out": ({"q": X}, {})})
    net.globals["job"] = "j"
    found = measures(object=net, rates={"in": "q < 1 ? 1 : 0", "out": 3})
    assert found["mean"] == pytest.approx({"q": 0.25})


def test_labels_give_rates_and_the_argument_wins():
    module = snakes.plugins.load("labels", "snakes.nets")
    net = build(
        {"a": [dot], "b": []},
        {"t": ({"a": ONE}, {"b": ONE}), "u": ({"b": ONE}, {"a": ONE})},
        module,
    )
    net.transition("t").label(rate=1)
    assert measures(object=net, rates={"u": 1})["mean"]["b"] == pytest.approx(1 / 2)
    net.transition("u").label(rate="3.0 * b")
    for source in {"object": net}, {"text": snakes.pnml.dumps(net)}:
        assert measures(**source)["mean"]["b"] == pytest.approx(1 / 4)
        assert measures(**source, rates={"t": 2.0})["mean"]["b"] == pytest.approx(2 / 5)


@pytest.mark.parametrize("values", [[dot], [1, 2]])
def test_bounds_disable_a_firing(values):
    module = snakes.plugins.load("bound", "snakes.nets")
    sources = {f"in{i}": ({}, {"q": Value(value)}) for i, value in enumerate(values)}
    queue = module.Place("q", values[:1], bound=(1, 2))
    net = build({"q": queue}, sources | {"out": ({"q": X}, {})}, module)
    found = brute_force(read(object=net, rates=some_rates(net)))
    assert {sum(state) for state in found.states} == {1, 2}


class Eager(nets.Transition):
    def enabled(self, binding):
        return True


@pytest.mark.parametrize(
    ("transition", "words"),
    [
        (({"a": X}, {"a": Expression("1 / x")}), r"'t' raises ZeroDivisionError .* with x=0"),
        (({"a": X}, {"a": Y}), "'t' raises DomainError"),
        (({"a": X}, {"a": Expression("[x]")}), "'t' raises TypeError"),
        (({"a": X}, {"a": Expression("(x, x)")}), "'t' puts a token in 'a' that passes the limit"),
        (({"a": nets.Test(Flush("x"))}, {}), "from 'a' to 't' has a Flush"),
    ],
)
def test_refusals_name_the_transition(transition, words):
    with pytest.raises(InputError, match=words):
        read(object=build({"a": [0]}, {"t": transition}), rates={"t": 1})


def test_a_changed_firing_rule_is_refused():
    net = build({"a": [dot]}, {})
    net.add_transition(Eager("t"))
    with pytest.raises(InputError, match=r"'t' has its own enabled\(\)"):
        read(object=net, rates={"t": 1})


def test_a_missing_rate_says_how_to_give_one():
    with pytest.raises(InputError, match=r"transition 'u' has no rate: pass rates=\{'u'"):
        read(object=build(*BLACK["flush"]), rates={"t": 1})


def test_endless_values_reach_the_limit(monkeypatch):
    monkeypatch.setattr(_snakes_search, "MAX_UNFOLDING_STEPS", 10_000)
    net = build({"n": [0]}, {"t": ({"n": X}, {"n": Expression("x + 1")})})
    with pytest.raises(LimitError, match="token values so far in 'n'"):
        read(object=net, rates={"t": 1})


def test_snakes_is_imported_only_for_its_own_nets():
    code = """
import sys
from prodform.plugin import Source
from prodform_adapters.petri import prodform_import_model as load
assert load(Source("x", object=object())) is None
assert load(Source("x", '<pnml><net><place id="p"/></net></pnml>'))
assert not {"snakes", "lark", "scipy", "yaml"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
