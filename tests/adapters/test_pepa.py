"""The PEPA adapter: dialects, semantics, the shape of the IR, errors and limits."""

import math
from pathlib import Path

import pytest

import prodform
from prodform.errors import InputError
from prodform.expr import evaluate
from prodform.testing import brute_force
from prodform_adapters.pepa import _components, _offers, _system

EXAMPLES = Path(__file__).parents[2] / "examples" / "pepa"
SWITCH = "Off = (on, 1).On; On = (off, 3).Off;\n"


def load(text, **constants):
    return prodform.loads(text, "pepa", constants=constants)


def measures(text, **constants):
    return brute_force(load(text, **constants)).measures


def rules(model, action):
    """The parts of the action's only event, as text."""
    (event,) = (event for event in model.events if event.action == action)
    return [
        [(str(r.guard), str(r.weight), {n: str(e) for n, e in r.updates}) for r in part]
        for part in event.parts
    ]


@pytest.mark.parametrize(
    "text",
    [
        "r := 6/2; #Off = (on, 1.).On; # On = (off, r) . Off; #Off // no newline",
        "%r = 3; %s = r - 2;\nOff = (on, s).On; On = (off, r).Off; Off",
        "% r = 9;\nOff = (on, 1).On; {- r = 8; -} On = (off, r).Off; /* ; */ r = 3; Off;",
        "% s = not a rate;\nOff = (on, min(1, 2^3)).On; On = (off, 30e-1 * -(-1)).Off; Off",
        'Off = ("go on", 1)."On"; On = (off, 3).Off; "Off"',
        "set_default_level low; high on, off;\n" + SWITCH + "Off",
        "high = 3; top = 1; Off = (low, top).On; On = (if, high).Off; Off",
        "immediate = 3; Off = (é', 1).On; On = (off, immediate).Off; Off",
        SWITCH + "Unused = (a, nowhere).Nowhere; System = Start; Start = Off; System",
        *(
            f"w = infty; Off = (on, {passive}).On; On = (off, 3).Off; T1 = (on, 1).T1; Off <on> T1"
            for passive in ("T", "_", "top", "2*T", "infty * 2", "infty 2", "infty (1 + 1)", "w")
        ),
    ],
)
def test_every_dialect_reads_the_same_switch(text):
    assert measures(text)["mean"]["On"] == pytest.approx(0.25)


def test_content_tells_the_format():
    assert prodform.loads("% a switch\n" + SWITCH + "Off").initial == {"Off": 0}


def test_a_commented_rate_among_ordinary_ones_is_used_with_a_warning():
    model = load("s = 1;\n% r = 3;\nP = (a, r * s).P; P")
    assert model.constants == {"r": 3, "s": 1}
    assert "line 2" in model.warnings[0]


def test_constants_override_definitions_and_those_that_follow_from_them():
    text = "n = 2; r = 1; s = 3 * r; Off = (on, 1).On; On = (off, s).Off; Off[n]"
    assert measures(text, n=10, r=3)["mean"]["On"] == pytest.approx(1)
    with pytest.raises(InputError, match="'m', which is not a constant"):
        load(text, m=1)


@pytest.mark.parametrize(
    ("system", "throughput"),
    [
        ("Two <a> Five", 2),
        ("Two[3] <a> Five", 5),
        ("Two[3][a]", 2),
        ("Two[3, {a}] || Five", 7),
        ("Two <a> Five || Five", 7),
        ("Two <a> (Five || Five)", 2),
        ("Wait[5] <a> Two", 2),
        ("Wait <a> Wait <*> Five", 5),
        ("Two/<a> <a> Five", 0),
        ("Two/{a} <*> Five", 5),
        ("Two <a> Stop <*> Five", 0),
        ("Wait <a> Stop", 0),
    ],
)
def test_apparent_rates(system, throughput):
    text = "Two = (a, 1).Two + (a, 1).Two; Five = (a, 5).Five; Wait = (a, T).Wait;" + system
    assert measures(text)["throughput"]["a"] == throughput


def test_unnamed_states_count_towards_no_name():
    means = measures("P = (a, 1).(b, 1).Q; Q = (c, 1).R; R = (b, 1).Q + (d, 1).P; P")["mean"]
    assert means == pytest.approx({"P": 0.2, "Q": 0.4, "R": 0.2})


def test_a_choice_after_a_prefix_may_name_its_own_process():
    found = measures("P = (a, 1).(P + Q); Q = (b, 3).P; P")
    assert found["mean"] == pytest.approx({"P": 0.75})
    assert found["throughput"] == pytest.approx({"a": 1, "b": 0.75})


def test_the_clients_example_is_a_closed_network():
    model = prodform.load(EXAMPLES / "clients.pepa", constants={"clients": 6, "think": 1})
    weights = {
        (web, base): 8.0**-web * 5.0**-base / math.factorial(6 - web - base)
        for web in range(7)
        for base in range(7 - web)
    }
    mean = sum(base * weight for (_, base), weight in weights.items()) / sum(weights.values())
    assert brute_force(model).measures["mean"]["AtDatabase"] == pytest.approx(mean)


def test_the_ring_example_is_a_birth_and_death_chain():
    weights = [1, 2 / 1.5, 2 / 1.5 * 2 / 3, 2 / 1.5 * 4 / 9]
    means = brute_force(prodform.load(EXAMPLES / "ring.pepa")).measures["mean"]
    assert [means[f"Cpu{n}"] for n in range(4)] == pytest.approx(
        [w / sum(weights) for w in weights]
    )


def test_the_printer_example_jams_on_one_job_in_ten():
    flow = brute_force(prodform.load(EXAMPLES / "printer.pepa")).measures["throughput"]
    assert flow == pytest.approx(
        {"write": flow["print"], "print": 10 * flow["tau"], "tau": flow["print"] / 10}
    )


def test_an_array_is_one_group_of_counters_and_a_waiting_count_is_only_a_guard():
    model = prodform.load(EXAMPLES / "clients.pepa", constants={"clients": 10**9})
    assert list(model.groups.values()) == [("Client", "AtWeb", "AtDatabase")]
    assert not model.assertions
    assert rules(model, "query") == [
        [("AtDatabase > 0", "5", {"AtDatabase": "AtDatabase - 1", "Client": "Client + 1"})]
    ]


def test_a_chain_of_names_is_a_counter_from_its_idle_end():
    lines = (EXAMPLES / "ring.pepa").read_text().splitlines()
    for text in (lines, [*reversed(lines[:-1]), lines[-1]]):
        model = load("\n".join(text))
        assert model.initial == {"Cpu": 3, "Disk": 0}
        assert rules(model, "forth") == [
            [("Cpu > 0", "table(Cpu, 1.5, 1.5, 3, 3)", {"Cpu": "Cpu - 1"})],
            [("Disk < 3", "1", {"Disk": "Disk + 1"})],
        ]


def test_interleaved_equals_are_counted_whatever_their_first_state():
    assert load(SWITCH + "Two = Off || On; Two <> Off[3] || Two").initial == {"Off": 5, "On": 2}


def test_an_array_of_cooperations_is_counted():
    text = "P = (a, 1).(b, 2).P; Q = (a, T).R; R = (c, 3).Q; Pair = P <a> Q; Pair[n]; "
    assert len(load("n = 5000;" + text).automata) == 4
    one, five = (measures(f"n = {n};" + text)["mean"] for n in (1, 5))
    assert five == pytest.approx({name: 5 * mean for name, mean in one.items()})


def test_a_cooperating_array_is_counted():
    # All 50 switch off together, after the last of them has switched on.
    cycle = sum(1 / n for n in range(1, 51)) + 1 / 3
    assert measures(SWITCH + "Off[50][off]")["throughput"]["off"] == pytest.approx(1 / cycle)


def test_many_partners_on_many_sides_stay_one_event():
    text = "".join(f"P{n} = (a, {n + 1}).(b, 1).P{n};" for n in range(60))
    text += "<a>".join(f"(P{n} || P{n + 1} || P{n + 2})" for n in range(0, 60, 3))
    model = load(text)
    (event,) = (event for event in model.events if event.action == "a")
    assert evaluate(event.weight, model.initial) == pytest.approx(1 + 2 + 3)


def test_a_passive_transition_that_may_be_unreachable_is_an_assertion():
    model = load("P = (a, 1).Q; Q = (b, T).P; R = (a, T).R; P <a> R")
    (assertion,) = model.assertions
    assert [bool(evaluate(assertion.test, {"P": n})) for n in (0, 1)] == [True, False]
    assert "passive action 'b'" in assertion.message


DEEP = 3000


@pytest.mark.parametrize(
    "text",
    [
        "P = (a, 2).P;" + "(" * DEEP + "P" + ")" * DEEP,
        "P = (a, 2).P;" + "P <a> " * DEEP + "P",
        "P = (a, 2).P;" + "(P <*> " * DEEP + "P" + ")" * DEEP,
        "P = (a, 2).P; P" + "[1]/<b>" * DEEP + "[2][a]",
        "P = (a, 2" + " * (1" * DEEP + ")" * DEEP + ").P; P",
        "r0 = 2;" + "".join(f"r{n + 1} = r{n};" for n in range(DEEP)) + f"P = (a, r{DEEP}).P; P",
        "P0 = (a, 2).P0;" + "".join(f"P{n + 1} = P{n};" for n in range(DEEP)) + f"P{DEEP}",
        "P = " + "(a, 2)." * DEEP + "P; P",
    ],
    ids=range(8),
)
def test_depth_is_no_obstacle(text):
    model = load(text)
    assert evaluate(model.total_weight, model.initial) == 2


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("P = (a, 1).Off1; P", 12, "did you mean 'Off'"),
        ("speed = 1; P = (a, sped).P; P", 20, "did you mean 'speed'"),
        ("r = 1; r = 2; Off", 8, "already defined"),
        ("Off = (a, 1).Off; Off", 1, "already defined"),
        ("r = s; s = r; P = (a, r).P; P", 12, "in terms of itself"),
        ("A = A + Off; A", 1, "without passing a prefix"),
        ("A = A || Off; A", 1, "without passing a prefix"),
        ("S = P || P; P = (a, 1).S; S", 24, "cooperation 'S' cannot follow a prefix"),
        ("P = On + Off[2]; P", 10, "array cannot follow"),
        ("P = (a, 1 - 1).P; P", 6, "rate of 'a' is 0"),
        ("P = (a, 1e999).P; P", 6, "finite"),
        ("P = (a, 1 / 0).P; P", 6, "has no value"),
        ("P = (a, 1 + T).P; P", 13, "only be weighted"),
        ("P = (a, sin(1)).P; P", 9, "unknown function"),
        ("P = (a, 2 * On).P; P", 13, "is a process"),
        ("Off[1.5]", 1, "whole number"),
        ("(Off[1e9])[1e9]", 2, "more than"),
        ("Off <tau> On", 6, "'tau' is internal"),
        ("P = (a, 1).(b, T).P; P", 13, "passive action 'b'"),
        ("P = (tau, T).P; P", 6, "never find a partner"),
        ("P = (on, T).P; P <on> P", 6, "passive action 'on'"),
        ("P = (on, T).P + (on, 1).P; P <on> Off", 6, "both actively and passively"),
        ("P = a . P; P", 5, "immediate actions"),
        ("P = (a, immediate: 2).P; P", 18, "immediate actions"),
        ("P = (a[2], 1).P; P", 7, "priorities"),
        ("P = if On then (a, 1).P; P", 5, "'if ... then'"),
        ("r = 1,5; Off", 6, "decimal comma"),
        ("N = 5; Off[N]", 5, "lower-case"),
        ("Off[5]{on}", 7, "P[3][a, b]"),
        ("Off /* open", 5, "never closed"),
        ("r = 1 Off", 7, "';'"),
        ("r = 1;", 1, "no system equation"),
        ("%r = 1; %r = 2;\nP = (a, r).P; P", 10, "remove the %"),
    ],
)
def test_errors_give_the_place_and_the_cause(text, column, words):
    with pytest.raises(InputError) as caught:
        load(SWITCH + text)
    assert words in caught.value.message
    assert caught.value.position == ("<text>", 2, column)


def test_expansion_is_limited(monkeypatch):
    monkeypatch.setattr(_system, "MAX_SUBSYSTEMS", 1000)
    monkeypatch.setattr(_components, "MAX_ACTIVITIES", 5000)
    monkeypatch.setattr(_offers, "MAX_PARTS", 5000)
    doubling = "".join(f"S{n + 1} = S{n} <a> S{n};" for n in range(60))
    growing = "".join(f"C{n + 1} = C{n} + (a{n}, 1).C0;" for n in range(200))
    pairs = "".join(f"P{n} = (on, 1).(b, 1).P{n};" for n in range(30))
    for text in (
        f"S0 = Off; {doubling} S60",
        "P = (a, 1).P + (a, 1).Off; P[1e9][a]",
        f"C0 = Off; {growing} C200",
        "Off" + " <on> Off || On" * 40,
        pairs + "<on>".join(f"((P{n} <on> Off) || (P{n} <on> On))" for n in range(30)),
    ):
        with pytest.raises(InputError, match="more than"):
            load(SWITCH + text)
