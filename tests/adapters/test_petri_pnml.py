"""PNML's dialects, rates from outside, and what is refused."""

import pytest

import prodform
from prodform.errors import InputError
from prodform.plugin import Source
from prodform_adapters.petri import prodform_import_model
from support.petri_text import arc, measures, place, pnml, read, transition

PLACES = (place("a", 1), place("b"))
ARCS = (arc("a", "t"), arc("t", "b"), arc("b", "u"), arc("u", "a"))


def switch(first=None, *more, places=PLACES):
    """One token that leaves `b` at rate 3, so that `b` has the mean r / (r + 3)."""
    return pnml(*places, first or transition("t"), transition("u", 3), *ARCS, *more)


def rate_of_t(text, **options):
    mean = measures(text, **options)["mean"]
    return 3 * mean["b"] / mean["a"]


def mined(**properties):
    inside = "".join(f'<property key="{k}">{v}</property>' for k, v in properties.items())
    return f'<toolspecific tool="StochasticPetriNet" version="0.2">{inside}</toolspecific>'


def test_a_transition_is_one_simple_rule():
    text = pnml(
        *(place("a", 4), place("b", capacity=3), place("c", 1), place("d")),
        transition("t", 2.5),
        *(arc("a", "t"), arc("a", "t"), arc("t", "b"), arc("c", "t"), arc("t", "c")),
        arc("d", "t", kind="inhibitor"),
    )
    (((rule,),),) = (event.parts for event in read(text).events)
    assert str(rule.guard) == "a >= 2 & c > 0 & d < 1 & b < 3"
    assert str(rule.weight) == "2.5"
    assert {name: str(value) for name, value in rule.updates} == {"a": "a - 2", "b": "b + 1"}


def test_pages_references_and_namespaces():
    text = """<x:pnml xmlns:x="urn:pnml"><x:net id="n"><x:page id="1">
        <x:place id="a"><x:initialMarking><x:text> 1 </x:text></x:initialMarking></x:place>
        <x:transition id="t"/><x:arc id="1" source="a" target="t"/>
        <x:page id="2">
          <x:place id="b"/><x:transition id="u"/>
          <x:referencePlace id="a2" ref="a1"/><x:referencePlace id="a1" ref="a"/>
          <x:referenceTransition id="t1" ref="t"/>
          <x:arc id="2" source="t1" target="b"/><x:arc id="3" source="b" target="u"/>
          <x:arc id="4" source="u" target="a2"/>
        </x:page></x:page>
        <x:finalmarkings><x:marking><x:place idref="b"/></x:marking></x:finalmarkings>
        </x:net></x:pnml>"""
    assert measures(text, rates={"t": 1, "u": 3})["mean"] == pytest.approx({"a": 0.75, "b": 0.25})


def test_names_are_keys_unless_they_are_shared():
    names = {"p1": "same", "p2": "same", "p3": "p1", "p4": "in use (2): x-y", "p5": ""}
    model = read(pnml(*(place(id, name=name) for id, name in names.items())))
    assert list(model.index) == ["p1", "p2", "p3", "in use (2): x-y", "p5"]
    assert "'same'" in model.warnings[0]


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("1.5E-1", 0.15),
        ("7/2", 3.5),
        ("floor(7/2) + ceil(0.1)", 4),
        ("2 * #(a) + #( b )", 2),
        ("#(a,Default) + 5 * #(a, Red)", 1),
        ("cap(a) + cap(b)", 6),
    ],
)
def test_pipe_expressions(formula, value):
    places = (place("a", "Red,0,Default,1", capacity=6), place("b"))
    text = switch(transition("t", formula), '<token id="Red"/>', places=places)
    assert rate_of_t(text) == pytest.approx(value)


def test_expressions_use_ids_and_rates_use_names():
    places = (place("a", 1, name="b"), place("b", name="a"))
    text = switch(transition("t", "2 * #(a)"), places=places)
    assert measures(text)["mean"]["a"] == pytest.approx(2 / 5)
    assert measures(text, rates={"t": "6 * b"})["mean"]["a"] == pytest.approx(6 / 9)


def test_parameters_win_over_the_rate_and_yield_to_constants():
    text = switch(
        transition("t", 9, '<toolspecific rateDefinition="r"/>'),
        '<definition name="r" expression="2 * base * #(a)"/>',
        '<definition id="D1" name="base" expression="2.5"/>',
    )
    assert rate_of_t(text) == pytest.approx(5)
    assert rate_of_t(text, constants={"base": 1}) == pytest.approx(2)
    assert rate_of_t(text, constants={"r": 7}) == pytest.approx(7)
    assert read(text).constants == {"base": 2.5}
    with pytest.raises(InputError, match="did you mean 'base'"):
        read(text, constants={"bse": 1})


def test_a_parameter_may_give_a_marking():
    text = pnml(
        place("a", 1, '<toolspecific markingDefinition="N"/>'),
        '<definition name="N" expression="4"/>',
    )
    assert read(text, constants={"N": 6}).initial == {"a": 6}


def test_prom_writes_a_mean_and_pm4py_a_rate():
    timing = mined(distributionType="EXPONENTIAL", distributionParameters=4)
    first = f'<transition id="t">{timing}</transition>'
    assert rate_of_t(switch(first)) == pytest.approx(4)
    assert rate_of_t(switch(first, mined(timeUnit="hours"))) == pytest.approx(1 / 4)
    assert "read as the rate" in read(switch(first)).warnings[0]
    assert not read(switch(first), rates={"t": 1}).warnings


def test_prom_immediates_keep_their_order_from_priority_zero():
    choices = [
        f'<transition id="{id}">{mined(distributionType="IMMEDIATE", weight=w, priority=p)}'
        f"</transition>{arc('b', id)}{arc(id, 'a')}"
        for id, w, p in [("x", 1, 1), ("y", 3, 1), ("z", 9, 0)]
    ]
    flows = measures(switch(None, *choices))["throughput"]
    assert flows == pytest.approx({"t": 1, "u": 0, "x": 0.25, "y": 0.75, "z": 0})


def test_weight_zero_loses_a_choice_but_cannot_make_one():
    def choice(*weights):
        members = (
            transition(f"c{i}", weight, timed="false") + arc("b", f"c{i}") + arc(f"c{i}", "a")
            for i, weight in enumerate(weights)
        )
        return prodform.solve(read(switch(None, *members))).measures["throughput"]

    assert choice(0, 2) == pytest.approx({"t": 1, "u": 0, "c0": 0, "c1": 1})
    with pytest.raises(InputError, match="'c0' has weight 0"):
        choice(0, 0)


def test_what_is_not_read_is_reported():
    text = switch(transition("t", infiniteserver="true")).replace("</net>", '</net><net id="2"/>')
    second, unknown = read(text).warnings
    assert "only the first" in second
    assert "<infiniteserver> (did you mean 'infiniteServer'?), first on line 4" in unknown


def test_a_file_of_rates():
    rates = Source("rates.yaml", "t: 1e-1 * (a + 4)\n")
    assert rate_of_t(switch(), rates=rates) == pytest.approx(0.5)


def test_a_given_number_is_the_rate_of_one_server():
    text = pnml(place("a", 5), transition("t", infiniteServer="true"), arc("a", "t"), arc("t", "a"))
    assert measures(text)["throughput"] == {"t": 5}
    assert measures(text, rates={"t": 2})["throughput"] == {"t": 2}


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ({"tt": 1}, r"'tt', which is not a transition of this net \(did you mean 't'"),
        ({"t": -1}, "the rate of 't' is -1, which is negative"),
        ({"t": float("nan")}, "not a finite number"),
        ({"t": None}, "the rate of 't' is None"),
        ({"t": "a > 0"}, "is a condition"),
        ({"t": "2 * aa"}, r"the rate of 't': .*did you mean 'a'"),
        (Source("r.yaml", "u: 1\nt: 0,5"), "r.yaml:2:1: .*decimal comma"),
        (Source("r.yaml", "rates:\n  t: 1"), "one `transition: rate` to a line"),
        (Source("r.yaml", "t:1"), "needs a space"),
    ],
)
def test_bad_rates(rates, words):
    with pytest.raises(InputError, match=words):
        read(switch(), rates=rates)


@pytest.mark.parametrize(
    ("member", "words"),
    [
        ('<transition id="v"/>', "'v' has no rate: pass --rates"),
        (transition("v", -2), "the rate of 'v' is -2"),
        (transition("v", "0,5"), "decimal comma"),
        (transition("v", "1/0"), "not a finite number"),
        (transition("v", "#(aa)"), r"no place has the id 'aa' \(did you mean 'a'"),
        (transition("v", "#(a,Defualt)"), "unknown colour 'Defualt'"),
        (transition("v", "(" * 2000 + "-" * 2000 + "1" + ")" * 2000), "nested more than"),
        (transition("v", timed="yes"), "make it true or false"),
        (transition("v", 1, "<rate><value>2</value></rate>"), "given twice"),
        (transition("v", 1, '<toolspecific rateDefinition="r"/>'), "no parameter 'r'"),
        (transition("v", 1, mined(distributionType="UNIFORM")), "'v' is UNIFORM"),
        ('<transition id="v" guard="x &gt; 1"/>', "'v' has a guard on data"),
        (place("t"), "the id 't' is used twice, here and on line 4"),
        (place("c", -1), "the marking of 'c' is -1"),
        (place("c", 1.5), "the marking of 'c' is 1.5"),
        (place("c", "1,5"), "decimal comma"),
        (place("c", "1e30"), r"from 0 to 2\^53"),
        (place("c", "Default,1,5"), "write a colour and a count"),
        (place("c", "#(a)"), "make it a constant"),
        (place("c", 3, capacity=2), "above its capacity of 2"),
        (place("c", "Default,0,Red,1,Blue,1"), "'Blue' tokens in a net with 'Red' ones"),
        (place("c", 0, "<hlinitialMarking/>"), "high-level net"),
        ("<place/>", "has no 'id'"),
        (arc("a", "tt"), r"no node 'tt' \(did you mean 't'"),
        (arc("a", "b"), "joins two places"),
        (arc("t", "u"), "joins two transitions"),
        (arc("a", "t", -1), "the arc from 'a' to 't' is -1"),
        (arc("a", "t", kind="reset"), "of type 'reset'"),
        (arc("t", "a", kind="inhibitor"), "must start at a place"),
        ('<referencePlace id="r" ref="r"/>', "leads to no place"),
        ('<referencePlace id="r" ref="t"/>', "leads to no place"),
        ('<definition name="r" expression="r + 1"/>', "'r' is defined by itself"),
    ],
    ids=lambda value: value[:40],
)
def test_errors_name_the_cause_and_the_line(member, words):
    with pytest.raises(InputError, match=words) as caught:
        read(switch(None, member))
    assert caught.value.position[:2] == ("net.pnml", 10)


def test_a_varying_weight_must_be_whole_where_it_counts():
    def halving(tokens):
        moves = (arc("a", "t", "#(a)/2"), arc("b", "t"))
        return read(pnml(place("a", tokens), place("b", 2), transition("t"), *moves))

    assert prodform.solve(halving(12)).measures["mean"]["a"] == 3
    with pytest.raises(InputError, match="from 'a' to 't' is negative or not whole"):
        prodform.solve(halving(6))


@pytest.mark.parametrize(
    ("file", "text", "expected", "taken"),
    [
        ("net.txt", switch(), False, True),
        ("model.xml", "<model><parameters/></model>", True, False),
        ("pom.XML", "<project><name/></project>", True, False),
        ("model.txt", "ctmc", False, False),
    ],
)
def test_other_files_are_passed_on(file, text, expected, taken):
    assert (prodform_import_model(Source(file, text, expected=expected)) is not None) == taken


@pytest.mark.parametrize(
    ("text", "words"),
    [("<html/>", "root element is <html>"), ("<pnml/>", "no <net>"), (pnml(), "no places")],
)
def test_a_file_without_a_net(text, words):
    with pytest.raises(InputError, match=words):
        read(text)
