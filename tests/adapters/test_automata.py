"""The automata YAML form: files written by hand, round trips, and the schema."""

import json
import random
import re
from dataclasses import fields, replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import yaml
from jsonschema import Draft202012Validator

import prodform
from prodform.errors import InputError
from prodform.expr import FALSE, ONE, TRUE, call, const, table, var, where
from prodform.ir import (
    Assertion,
    Automaton,
    Event,
    Measure,
    Model,
    Quotient,
    Region,
    Rule,
    Station,
)
from prodform.testing import brute_force

ROOT = Path(__file__).parents[2]
SCHEMA = Draft202012Validator(
    json.loads((files("prodform") / "schemas" / "automata.schema.json").read_text())
)
HEAD = "automata: {n: {high: 3}, lamp: [off, on], door: [open, shut, on]}\n"
ODD = ["no", "007", "1e3", "a b", "<<", "~", "null", "true", "false", "x: y", "#", "'", '"', "é"]
ODD += ["a\nb", "a\u00a0b", "\u200b", " ", "f1", "min", "\\u0000wf1", "-inf", "+1", "n" * 200]


def load(text, **constants):
    return prodform.loads(text, "yaml", constants=constants)


def content(model):
    """Everything but the source positions and the fingerprint of the text."""

    def bare(item):
        if isinstance(item, tuple):
            item = item._replace(position=None) if hasattr(item, "position") else item
            return type(item), *map(bare, item)
        return item

    names = [field.name for field in fields(model) if field.name != "source_digest"]
    return {name: bare(getattr(model, name)) for name in names}


def round_trip(model):
    text = prodform.convert(model, "yaml")
    SCHEMA.validate(yaml.safe_load(text))
    assert content(prodform.loads(text)) == content(model), text
    return text


def test_the_tandem_example_is_a_jackson_network():
    model = prodform.load(ROOT / "examples/automata/tandem.yaml", constants={"lambda": 1})
    measures = prodform.solve(model).measures
    assert measures["mean"] == pytest.approx({"cpu": 1 / 4, "disk": 1 / 2, "jobs": 3 / 4})
    assert measures["response_time"]["system"] == pytest.approx(1 / 4 + 1 / 2)


def test_the_breakdowns_example_matches_its_generator():
    model = prodform.load(ROOT / "examples/automata/breakdowns.yaml", constants={"room": 1})
    # Empty and up, full and up, empty and down, full and down.
    rates = np.array([[0, 1, 0, 0], [1.8, 0, 0.2, 0], [0.5, 0, 0, 1], [0, 0.5, 0, 0]])
    balance = np.vstack([(rates - np.diag(rates.sum(axis=1))).T[1:], np.ones(4)])
    p = np.linalg.solve(balance, [0, 0, 0, 1])
    measures = brute_force(model).measures
    assert measures["probability"] == pytest.approx(
        {"server=up": p[0] + p[1], "server=down": p[2] + p[3], "full": p[1] + p[3]}
    )
    assert measures["cost"]["upkeep"] == pytest.approx((p[2] + p[3]) * (1 + 20 * 0.5))


def test_the_examples_and_the_page_obey_the_schema():
    Draft202012Validator.check_schema(SCHEMA.schema)
    page = (ROOT / "docs/formats/automata.md").read_text()
    whole, events, measures = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    texts = [whole, "automata: {n: {}, m: {high: 5}}\nevents:\n" + events + measures]
    for text in texts + [path.read_text() for path in (ROOT / "examples/automata").glob("*.yaml")]:
        SCHEMA.validate(yaml.safe_load(text))
        round_trip(load(text))
    assert not SCHEMA.is_valid(yaml.safe_load(whole.replace("when", "if")))


def test_a_state_takes_its_value_from_the_automaton_beside_it():
    rule = "when: lamp = on & on != door, rate: 1, update: {lamp: on, door: 'n > 1 ? on : shut'}"
    ((read,),) = load(HEAD + f"events: [{{{rule}}}]").events[0].parts
    assert read.guard is var("lamp").eq(1) & var("door").ne(2)
    assert read.updates == (("lamp", ONE), ("door", where(var("n") > 1, 2, 1)))


def test_json_is_read_too():
    text = json.dumps({"name": "idle", "automata": {"n": {"high": 1}}, "events": []})
    assert prodform.loads(text)["n"].high == 1


def test_everything_in_a_model_survives():
    n, phase = var("n"), var("phase")
    rules = (
        Rule((n < 4) & phase.ne(3), table(n, [1e-12, 0.1 + 0.2, 1e300]), (("n", n + 1),)),
        Rule(FALSE, call("log", n + 2, 10) / -3 + 7),
    )
    model = Model(
        (
            Automaton("n", -2, 9, 4, group="g"),
            Automaton("phase", 2, 5, 3, ("low", "high"), "g"),
            Automaton("free", None, None, -7),
            Automaton("flag", 0, 1, 0, ("false", "true")),
        ),
        (
            Event("", (rules,)),
            Event("go", (rules, (Rule(updates=(("phase", const(2)), ("flag", TRUE))),)), 2),
            Event("never", ((),)),
            Event("always", ()),
        ),
        (
            Measure("re.ward", "a.b", n * 0.5, (("go", n), ("go", ONE), ("", ONE), ("gone", ONE))),
            Measure("mean", "nothing"),
            Quotient("ratio", "q", ("re.ward", "a.b"), ("mean", "nothing")),
        ),
        initial_test=(n > 0) & var("free").eq(0),
        assertions=(Assertion(n.ne(8), "n: too large"),),
        hints=(Station("s", ("n", "free"), "fcfs", (0.5, 2)), Region("r", ("n",), 3, ("free",))),
        abstraction="the order is left out",
        name="all of it",
        constants={"N": 3, "p": 1e-7, "flag": True},
        warnings=("one", "two"),
    )
    round_trip(model)
    round_trip(replace(model, time="discrete", events=model.events[:1]))
    round_trip(Model((), ()))


@pytest.mark.parametrize("seed", range(40))
def test_odd_names_survive_even_when_states_and_automata_share_them(seed):
    rng = random.Random(seed)
    pool = rng.sample(ODD, 5)
    automata = [
        Automaton(n, 0, 2, rng.randrange(3), tuple(rng.sample(pool, 3)), n) for n in pool[:3]
    ]

    def value():
        return rng.choice([var(rng.choice(automata).name), const(rng.randrange(3))])

    def test():
        return call(rng.choice(["==", "!=", "<", "<="]), value(), value())

    events = [
        Event(name, ((Rule(test(), ONE, ((automaton.name, where(test(), value(), value())),)),),))
        for name in pool
        for automaton in automata
    ]
    measures = [Measure(name, name, test(), ((name, value()),)) for name in pool]
    round_trip(Model(tuple(automata), tuple(events), tuple(measures), name=pool[0]))


def test_shared_terms_are_written_once():
    whole, real, test = var("n"), var("n") / 3, var("n") > 0
    for level in range(40):
        whole = where(test, call("min", whole, level), -whole)
        real = call("floor", real) + real * whole
        test = (real < whole) | (~test & (real > level))
    model = Model((Automaton("n"),), (Event("a", ((Rule(test, real, (("n", whole),)),),)),))
    assert len(round_trip(model)) < 20_000


@pytest.mark.parametrize("name", ["clients.pepa", "printer.pepa", "ring.pepa"])
def test_an_imported_model_survives(name):
    round_trip(prodform.load(ROOT / "examples/pepa" / name))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("format: 2\nnovelty: 1", "upgrade prodform"),
        ("event: []", "did you mean 'events'"),
        ("events: [{update: {n: 1}}]", "has no `rate`"),
        ("events: [{rate: -1}]", "cannot be negative"),
        ("events: [{rate: 1, weight: 1}]", "keep one"),
        ("events: [{rate: 1, rules: []}]", "move it into the rules"),
        ("events: [{rate: 1, update: {lamb: on}}]", "did you mean 'lamp'"),
        ("events: [{rate: 1, update: {n: +1}}]", "write `n: n + 1`"),
        ("events: [{rate: 1, update: {n: 1.5}}]", "whole number"),
        ("events: [{rate: 1, when: lamp = shut}]", "a state of 'door', not of 'lamp'"),
        ("events: [{rate: 1, when: shut}]", "write `door = shut`"),
        ("events: [{parts: [{update: {n: 1}}, {update: {n: 2}}]}]", "twice at once"),
        ("parameters: {open: 2}\nevents: []", "rename one"),
        ("measures: [{name: m, flows: [og]}]\nevents: []", "no event has the action 'og'"),
        ("measures: [{name: m, divide: mean.n, by: mean.m}]\nevents: []", "define it first"),
        ("hints: [{station: s, counters: [m]}]\nevents: []", "unknown automaton 'm'"),
    ],
)
def test_errors_give_the_line_and_the_cause(line, words):
    with pytest.raises(InputError) as caught:
        load(HEAD + line)
    assert words in caught.value.message
    assert caught.value.position.line == 2


@pytest.mark.parametrize(
    ("automaton", "words"),
    [
        ("[a, a]", "two states"),
        ("[1, 2, 3]", "would have the value 0"),
        ("{low: 2, high: 1}", "is empty"),
        ("{states: [a, b, c], high: 1}", "too small"),
        ("{states: [idle, busy], initial: bussy}", "did you mean 'busy'"),
        ("{high: 2, initial: 3}", "outside its range"),
        ("5", "must be a map"),
    ],
)
def test_a_wrong_automaton_is_refused(automaton, words):
    with pytest.raises(InputError, match=words):
        load(f"automata: {{x: {automaton}}}\nevents: []")


def test_an_empty_name_is_the_default():
    assert load(HEAD + "name:\nevents: []").name == "<text>"
