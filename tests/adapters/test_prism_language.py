"""The PRISM language, construct by construct, against values worked out by hand."""

import pytest

from prodform.errors import InputError
from prodform.expr import evaluate
from prodform.plugin import Source
from prodform.testing import brute_force
from prodform_adapters.prism import prodform_import_model
from support.prism_text import read

FLIP = "module m x : [0..1]; [up] x=0 -> 1 : (x'=1); [] x=1 -> 3 : (x'=0); endmodule"


def solved(text, properties=None, **constants):
    return brute_force(read(text, properties, **constants)).measures


def module(body, kind="ctmc"):
    return f"{kind} module m x : [0..2];\n{body} endmodule "


def violations(model, **state):
    return [item.message for item in model.assertions if not evaluate(item.test, state)]


@pytest.mark.parametrize(
    ("type_", "text", "value"),
    [
        ("int", "-2^2", 4),
        ("int", "2^3^2", 512),
        ("int", "1 - 2^2 * 3 - -1", -10),
        ("double", "12/2*3 + 1/2 + .25 + 1e-2", 18.76),
        ("int", "round(2.5) + 10*round(-1.5)", -7),
        ("int", "mod(-7, 3) + func(ceil, 1.2) + func(max, 1, 5) + min(4)", 13),
        ("double", "pow(16, 0.75) + log(8, 2) + 2.0^-1", 11.5),
        ("int", "false ? 1 : true ? true ? 2 : 3 : 4", 2),
        ("int", "true ? 1 : mod(1, 0)", 1),
        ("bool", "!1=2", True),
        ("bool", "true | false & false", True),
        ("bool", "false => false => false", True),
        ("bool", "false <=> false => true", True),
        ("bool", "true | false <=> false", False),
        ("bool", "1 < 2 = 2 < 3 != false", True),
        ("bool", "false & mod(1, 0) = 0", False),
    ],
)
def test_expressions(type_, text, value):
    assert read(f"ctmc const {type_} c = {text}; {FLIP}").constants["c"] == pytest.approx(value)


def test_declarations_come_in_any_order_and_old_spellings_work():
    text = """
        module P S : [P..one] init one; [] S=one -> f : (S'=P); [] S=P -> (S'=one); endmodule
        formula f = 2*r; rate r = 3*p; prob p = 0.5; const P = 0; const one = P + 1; stochastic
    """
    assert solved(text)["mean"] == {"S": pytest.approx(0.25)}


def test_variables_become_automata():
    model = read("ctmc global n : int; module m b : bool init true; x : [-2..2]; endmodule")
    assert [automaton[:6] for automaton in model.automata] == [
        ("n", None, None, 0, (), None),
        ("b", 0, 1, 1, ("false", "true"), "m"),
        ("x", -2, 2, -2, (), "m"),
    ]


def test_constants_are_overridden_and_needed_only_where_used():
    text = (
        f"ctmc const a = 1; const b = 2*a; const double d; const e = floor(d); const bool t;{FLIP}"
    )
    assert read(text, a=4.0, t=True).constants == {"a": 4, "b": 8, "t": True}
    assert read(text, d=2.5).constants == {"a": 1, "b": 2, "d": 2.5, "e": 2}
    for constants, cause in [({"a": 1.5}, "declared int"), ({"t": 3}, "bool"), ({"aa": 1}, "'a'")]:
        with pytest.raises(InputError, match=cause):
            read(text, **constants)


def test_a_synchronisation_has_one_part_for_each_module():
    model = read(
        f"ctmc\n{FLIP}\nmodule n y : [0..1]; [up] y=0 -> (y'=1); [up] y=1 -> true; endmodule"
    )
    shapes = [(e.action, [len(part) for part in e.parts], e.position.line) for e in model.events]
    assert shapes == [("up", [1, 2], 2), ("", [1], 2)]


def test_renaming_is_simultaneous_reaches_into_formulas_and_can_be_chained():
    model = read("""
        ctmc const A = 1; const B = 2; const C = 3; formula f = min(x + A, 2*y);
        module m x : [0..A]; [a] true -> f : (x'=A); endmodule
        module n = m [x=y, y=x, A=B, a=b, min=max] endmodule
        module o = n [y=z, B=C, b=c] endmodule
    """)
    assert [automaton.high for automaton in model.automata] == [1, 2, 3]
    assert {event.action: str(event.parts[0][0].weight) for event in model.events} == {
        "a": "min(x + 1, 2 * y)",
        "b": "max(y + 2, 2 * x)",
        "c": "max(z + 3, 2 * x)",
    }


@pytest.mark.parametrize(
    ("system", "throughputs"),
    [
        ("A || B || C", {"a": 30, "b": 7}),
        ("A ||| B ||| C", {"a": 10, "b": 7}),
        ("A ||| B || C", {"a": 17, "b": 7}),
        ("(A ||| B) |[a]| C", {"a": 25, "b": 7}),
        ("(A |[b]| B) ||| C", {"a": 10, "b": 0}),
        ("A || B || C / {a}", {"a": 6, "b": 7}),
        ("A || B {a<-b} || C {a<-c}", {"a": 2, "b": 21, "c": 5}),
        ("A {a<-b, b<-a} || B || C", {"a": 105, "b": 2}),
        ("A {a<-b} ||| (B || C)", {"a": 15, "b": 9}),
        ('"main" "pair" || C endsystem system "pair" A ||| B', {"a": 25, "b": 7}),
    ],
)
def test_system(system, throughputs):
    text = f"""
        ctmc module A x : bool; [a] true -> 2 : true; [b] true -> 7 : true; endmodule
        module B [a] true -> 3 : true; endmodule module C [a] true -> 5 : true; endmodule
        system {system} endsystem
    """
    assert solved(text)["throughput"] == throughputs


def test_a_hidden_action_earns_the_unlabelled_reward():
    text = f"ctmc {FLIP} system m / {{up}} endsystem rewards [] true : 1; [up] true : 9; endrewards"
    assert solved(text)["reward"] == {"1": pytest.approx(1.5)}


def test_initial_states_have_equal_weight():
    assert solved(module("") + " init x > 0 endinit")["mean"] == {"x": 1.5}


def test_an_initial_test_that_fixes_everything_is_one_state():
    model = read("ctmc module m n : int; a : bool; b : bool; endmodule init 3=n & a & !b endinit")
    assert (model.initial_test, model.initial) == (None, {"n": 3, "a": 1, "b": 0})


def test_a_deadlock_earns_only_state_rewards():
    text = module("[] x=0 -> (x'=2);") + " rewards x=2 : 4; [] true : 100; endrewards"
    assert solved(text, 'S=? ["deadlock"]')["reward"] == {"1": 4}


def test_a_dtmc_chooses_fairly_among_commands_even_if_one_is_rounded():
    thirds = " + ".join(["0.33333 : (x'=1)"] * 3)
    text = module(f"[] x=0 -> {thirds}; [] x=0 -> (x'=2);", "dtmc")
    assert solved(text)["mean"]["x"] == pytest.approx(1.5, rel=1e-12)


@pytest.mark.parametrize(
    "command",
    [
        "true -> 1-n/2 : true + n/4 : true + n/4 : true",
        "true -> n/(n+x) : true + x/(x+n) : true",
        "true -> pow(0.9, n)*0.3 : true + pow(0.9, n)*0.7 : true + 1-pow(0.9, n) : true",
        "x=1 -> x/2 : true + 0.5 : true",
        "n>0 -> (x'=mod(x, n))",
        "n>=0 -> (x'=mod(2^x, n + x + 1))",
        "x>0 & mod(n, x)=0 -> true",
        "false -> 0.5 : true",
    ],
)
def test_what_is_proved_at_import_is_not_asserted(command):
    assert read(module(f"n : int; [] {command};", "dtmc")).assertions == ()


def test_what_may_go_wrong_is_asserted():
    model = read(module("[] x=2 -> 0.5 : true; [] x=1 & mod(3, x-1)=0 -> true;", "dtmc"))
    assert violations(model, x=0) == []
    assert "positive divisor" in violations(model, x=1)[0]
    assert "sum to 0.5" in violations(model, x=2)[0]


def test_a_command_is_checked_only_when_its_partners_are_ready():
    text = module("[a] true -> x/2 : true;", "dtmc") + " module n [a] x>0 -> true; endmodule"
    model = read(text + " rewards [a] true : mod(5, x); endrewards")
    assert [len(violations(model, x=x)) for x in range(3)] == [0, 1, 0]


def test_long_chains_are_ordinary():
    cases = " : ".join(f"x={k} ? {k * k}" for k in range(1000))
    constants = " ".join(f"const c{k} = c{k + 1} + 1;" for k in range(2000))
    deep = "(" * 3000 + "-" * 3000 + "c0" + ")" * 3000
    text = f"ctmc {constants} const c2000 = 0; {FLIP} rewards true : {cases} : {deep}; endrewards"
    value = read(text).measures[1].value
    assert [evaluate(value, {"x": x}) for x in (0, 499, 999, 1000)] == [0, 499**2, 999**2, 2000]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\nmdp " + FLIP, "type is mdp"),
        ("\nctcm " + FLIP, "did you mean 'ctmc'"),
        ("ctmc\ndtmc " + FLIP, "given twice"),
        ("\nctmc", "no variables"),
        ("ctmc module m [] true -> true;\nmodule n endmodule", "put endmodule before it"),
        (module("[] x=0 -> x'=1;"), "unexpected '''"),
        (module("[] x=0 -> 1. : true;"), "unexpected character '.'"),
        (module("[] xx=0 -> true;"), "unknown name 'xx' .did you mean 'x'"),
        (module("[] x -> true;"), "guard must be a bool"),
        (module("[] x=0 -> true+1 : true;"), "'\\+' needs numbers"),
        (module("[] x & true -> true;"), "'&' needs a bool"),
        (module("[] x=true -> true;"), "'=' needs numbers"),
        (module("[] x=0 -> (x'=2/2);"), "must be an int"),
        (module("[] x=0 -> (x'=x=0 ? 1 : true);"), "one branch"),
        (module("[] x=0 -> (x'=mod(x, 1.5));"), "mod needs ints"),
        (module("[] x=0 -> sqrt(2) : true;"), "write pow"),
        (module("[] x=0 -> pow(2) : true;"), "takes 2"),
        (module("[] x=0 -> 2^(x-1) : true;"), "initial state.*exponent"),
        (module("[] x=0 -> (x'=1) & (x'=2);"), "updated twice"),
        (module("[] x=0 -> (y'=1);"), "'y' is not a variable"),
        (module("[] x=0 -> (y'=1);") + " module n y : [0..1]; endmodule", "belongs to 'n'"),
        (module("[a] x=0 -> (y'=1);") + " global y : [0..1];", "cannot update the global"),
        (module('[] "a" -> true;') + ' label "a" = true;', "only in a property"),
        (module("[] x=0 -> 0.5 : true + 0.4 : true;", "dtmc"), "sum to 0.9"),
        (module("[] true -> " + "2/" * 300 + "(" * 300 + "x" + "/2)" * 300 + " : true;"), "nested"),
        (module("y : [0..x];"), "reads the variable 'x'"),
        (module("y : [3..1];"), "is empty"),
        (module("y : [0..1] init 2;"), "outside its range"),
        (module("y : [0..10^400];"), "beyond the integers"),
        (module("x : bool;"), "declared twice"),
        (module("y : bool init true;") + " init x=0 endinit", "keep one"),
        (module("") + "init x=0 & x=1 endinit", "no state passes"),
        (module("n : int;") + " init x=0 endinit", "unbounded int"),
        (module("y : [0..N];") + " const N; const M;", "--const N=...,M=..."),
        (module("") + " const c = 0.5;", "must be an int"),
        (module("") + " const c = 2^-1;", "undefined"),
        (module("") + " const c = f; formula f = c;", "in terms of itself"),
        (module("") + " module m = m [x=y] endmodule", "declared twice"),
        (module("") + " module n = mm [x=y] endmodule", "did you mean 'm'"),
        (module("") + " module n = m [a=b] endmodule", "must rename 'x'"),
        (module("") + " module n = m [x=y, x=z] endmodule", "renamed twice"),
        (module("") + " module n = m [x=y, f=g] endmodule formula f = 1;", "is a formula"),
        (module("") + " system m || m endsystem", "names 'm' twice"),
        (module("") + " system m endsystem module n endmodule", "leaves out the module 'n'"),
        (module("") + ' system "s" endsystem system "s" "s" endsystem', "already in use"),
        (module("") + ' label "init" = true;', "built in"),
        (module("") + " rewards [a] true : 1; endrewards", "no command is labelled"),
        (module("") + ' rewards "2" endrewards rewards endrewards', "two reward structures"),
    ],
    ids=lambda value: value[-30:],
)
def test_errors_give_the_place_and_the_cause(text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(text)
    assert caught.value.position[:2] == ("model.sm", 2)


def test_a_missing_model_type_is_refused():
    with pytest.raises(InputError, match="no model type"):
        read(FLIP)


def test_expansion_is_limited():
    copies = " ".join(f"module m{k} = m [x=x{k}] endmodule" for k in range(2100))
    with pytest.raises(InputError, match="renaming copies more than the limit"):
        read(module(f"[] x=0 -> {'+'.join(['x'] * 5000)} : true;") + copies)
    pairs = " || ".join(f"(m{k} ||| m{k + 1})" for k in range(0, 60, 2))
    copies = " ".join(f"module m{k} = m [x=x{k}] endmodule" for k in range(60))
    with pytest.raises(InputError, match="sets of modules"):
        read(f"ctmc {FLIP} {copies} system m || {pairs} endsystem")


def test_the_content_decides_when_the_extension_does_not():
    assert prodform_import_model(Source("model.txt", f"ctmc {FLIP}")).time == "continuous"
    assert prodform_import_model(Source("model.txt", "name: ctmc\nstations: {}\n")) is None


REWARDED = f'ctmc {FLIP} label "on" = x=1; rewards true : 2; endrewards'
REWARDED += ' rewards "ups" [up] true : 4; endrewards'


def test_properties_keep_their_numbers_among_skipped_ones():
    properties = """
        const double T; const k = 1; label "off" = !"on";
        P=? [ F<=T "on" ]  // S=? [ true ]
        S=? [ "off" ]
        "steady": S>0.5 [ x=0 ] R=? [ S ] R{"ups"}=?[S];; R{k+1}=? [ S ]
        R{"ups"}=? [ C<=T ] filter(max, S=? [ x=1 ]) S=? [ x=1 {x=0} ]
        1 - S=? [ x=1 ]; S=? [ x=1 ] / 2
        S=? [ P>0.5 [ X x=1 ] ] S=? [ "steady" ] R{"ups"}max=? [ S ]
        (S=? [ x=1 ])
        "start": S=? [ "init" & !"deadlock" ]
        S=? [ x = // the top
              k ]
    """
    model = read(REWARDED, properties)
    expected = {"2": 0.75, "4": 2, "5": 3, "6": 3, "start": 0.75, "17": 0.25}
    assert brute_force(model).measures["property"] == pytest.approx(expected)
    assert [int(warning.split()[2]) for warning in model.warnings] == [1, 3, *range(7, 16)]
    assert "model.props:3" in model.warnings[0]


def test_a_property_takes_constants_from_the_command_line():
    assert solved(REWARDED, "const k; S=? [ x=k ]", k=1)["property"] == {"1": pytest.approx(0.25)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('S=? [ "onn" ]', "did you mean 'on'"),
        ("S=? [ x ]", "must be a bool"),
        ("S=? [ x= ]", "unexpected ']'"),
        ("S=? [ x=1", "no partner"),
        ('R{"up"}=? [ S ]', "did you mean 'ups'"),
        ("R{3}=? [ S ]", "no reward structure 3"),
        ("const x = 1;", "declared twice"),
        ("const k; S=? [ x=k ]", "--const k="),
        ('"a": R=? [ S ] "a": R=? [ S ]', "two properties"),
    ],
)
def test_errors_in_properties(text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(REWARDED, f"P=? [ F x=1 ]\n{text}")
    assert caught.value.position[:2] == ("model.props", 2)
