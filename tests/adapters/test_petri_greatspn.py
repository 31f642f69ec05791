"""GreatSPN projects and their expression language."""

import math

import pytest

from prodform.errors import InputError
from support.petri_interpreter import Net, Transition
from support.petri_text import as_greatspn, element, measures, project, read

PARAMETERS = (
    element("constant", name="half", consttype="INTEGER", value="N / 2"),
    element("constant", name="N", consttype="INTEGER", value=7),
    element("constant", name="lambda", consttype="REAL", value="2.0"),
)


def loop(*more, marking=5, edges=(), **attributes):
    """One transition that puts back the token it takes, so its throughput is its rate."""
    nodes = [
        element("place", name="P", marking=marking),
        element("transition", **{"name": "T", "type": "EXP", "nservers": 1, **attributes}),
    ]
    arcs = [
        element("arc", tail="P", head="T", kind="INPUT"),
        element("arc", tail="T", head="P", kind="OUTPUT"),
    ]
    return project([*nodes, *more, *PARAMETERS], [*arcs, *edges])


def throughput(text, **options):
    return measures(text, **options)["throughput"]["T"]


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("lambda", 2),
        ("N / 2", 3.5),
        ("half", 3),
        ("1 + 2 * #P - -1", 12),
        ("12 / #P / 2", 1.2),
        ("Min[#P, 3] + Max[#P, N]", 10),
        ("Mod[#P, 3] + Pow[2, #P] + Abs[1 - #P]", 38),
        ("3 + Mod[1 - #P, 3]", 2),
        ("Floor[#P / 2] + Ceil[#P / 2] + Round[2.5]", 8),
        ("Sqrt[4 + #P] * Exp[1]", 3 * math.e),
        ("If[#P >= 5 && !(N == 3) || False, 2, 3]", 2),
        ("when #P > 5: 1; ever 4;", 4),
        ("when #P > 5: 1; when #P != 0: 2; ever 4;", 2),
    ],
)
def test_rates(formula, value):
    assert throughput(loop(delay=formula)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("N / 2 * 2", 6),
        ("5 + (0 - N) / 2", 2),
        ("Ceil[N / 2]", 4),
        ("N / 2.0 * 2", 7),
        ("N / lambda * 2", 7),
    ],
)
def test_integers_divide_to_an_integer_in_a_marking(formula, value):
    assert read(loop(marking=formula)).initial == {"P": value}


@pytest.mark.parametrize(
    ("guard", "holds"),
    [("#P / 2 == 2", True), ("#P / 2 == 2.5", True), ("!#P < N", False), ("False", False)],
)
def test_guards(guard, holds):
    assert throughput(loop(guard=guard)) == holds


@pytest.mark.parametrize(("servers", "busy"), [("", 5), ("half", 3), ("9", 5), ("#P - 1", 4)])
def test_servers_are_infinite_by_default(servers, busy):
    assert throughput(loop(nservers=servers)) == busy


def test_old_spellings_and_later_pages():
    text = loop(nservers="").replace("kind=", 'multiplicity="2" type=')
    text = text.replace("</project>", '<gspn name="b"><nodes><color-var/></nodes></gspn></project>')
    assert throughput(text) == 2
    assert read(text).warnings == ("the file has 2 nets: only the first, 'net', is solved",)


def test_templates_need_a_value_and_constants_take_one():
    text = loop('<template name="K" type="INTEGER" last-binding="1"/>', delay="K + half")
    assert throughput(text, constants={"K": 4, "N": 20}) == 14
    assert read(text, constants={"K": 4}).constants == {"K": 4, "N": 7, "half": 3, "lambda": 2}
    with pytest.raises(InputError, match="template 'K' has no value: set it with --const K="):
        read(text)
    with pytest.raises(InputError, match="'K' is an INTEGER"):
        read(text, constants={"K": 1.5})


def test_a_degree_that_is_always_one_leaves_a_constant_rate():
    def weight(thinkers):
        take = Transition("take", 2, {"think": 1, "fork": 1}, {"eat": 1}, servers=math.inf)
        drop = Transition("drop", 3, take.outputs, take.inputs)
        net = Net({"think": thinkers, "fork": 2, "eat": 0}, [take, drop])
        return str(read(as_greatspn(net)).events[0].parts[0][0].weight)

    assert weight(1) == "2"
    assert weight(2) == weight(3) == "2 * fork"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (loop(type="GEN", delay="I[1.0]"), "'T' has a general delay"),
        (loop(type="CONT"), "'T' is a continuous flow"),
        (loop(delay="-lambda"), "the rate of 'T' is -2"),
        (loop(delay="lamda"), "did you mean 'lambda'"),
        (loop(delay="2 * P"), "write #P"),
        (loop(delay="#Q"), "unknown place 'Q'"),
        (loop(delay="0,5"), "decimal comma"),
        (loop(delay="Sin[1]"), "the function Sin is not supported"),
        (loop(delay="Min[1]"), "Min takes 2"),
        (loop(delay="1 +"), "unexpected end"),
        (loop(delay="#P > 1"), "is a condition"),
        (loop(delay="Abs[" * 3000 + "1" + "]" * 3000), "nested more than"),
        (loop(guard="#P"), "is a number"),
        (loop(nservers=0), "the number of servers of 'T' is 0"),
        (loop(type="IMM", priority="#P"), "the priority of 'T' depends on"),
        (loop(marking="lambda / 4"), "the marking of 'P' is 0.5"),
        (loop(element("place", name="T")), "the name 'T' is used twice"),
        (loop(element("place", name="Q", domain="C")), "coloured net"),
        (loop(element("color-class", name="C")), "coloured net"),
        (loop(element("place", name="Q", type="CONTINUOUS")), "'Q' is continuous"),
        (loop(element("constant", name="c", value="c")), "'c' is defined by itself"),
        (loop(element("constant", name="c", value="#P")), "'c' reads a place"),
        (loop(edges=[element("arc", tail="P", head="N", kind="INPUT")]), "no node 'N'"),
        (loop(edges=[element("arc", tail="P", head="T", kind="OUTPUT")]), "of kind OUTPUT"),
        ("<project/>", "no <gspn> page"),
    ],
    ids=lambda value: value[-30:],
)
def test_errors_name_the_cause(text, words):
    with pytest.raises(InputError, match=words) as caught:
        read(text, "net.PNPRO")
    assert caught.value.position.line
