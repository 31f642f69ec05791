"""The table of limits is true, and input past a limit is refused quickly and clearly."""

import re
import sys
from importlib import import_module

import pytest

from support.commands import EXAMPLES, saved, spawn

ROOT = EXAMPLES.parent
ROW = re.compile(r"^\|.*\| ([^|]+) \| `([\w.]+)\.(\w+)` \|$", re.MULTILINE)
READERS = ("prodform_adapters", "prodform.reading", "prodform.expr", "prodform._sweep")
MEMORY_BYTES, CPU_SECONDS = 1536 * 2**20, 30


def stated():
    rows = ROW.findall((ROOT / "docs/limits.md").read_text())
    return {(module, name): number(value) for value, module, name in rows}


def number(text):
    if text.endswith(" MiB"):
        return int(text.split()[0]) * 2**20
    base, _, power = text.replace(",", "").partition("^")
    return int(base) ** int(power or 1)


def test_the_table_matches_the_constants():
    table = stated()
    assert table == {key: getattr(import_module(key[0]), key[1]) for key in table}


def test_the_table_has_every_limit_on_input_and_every_one_that_a_message_quotes():
    wanted = set()
    for tree in ("src", "adapters", "plugins"):
        for path in (ROOT / tree).rglob("*.py"):
            module = ".".join(path.relative_to(ROOT / tree).with_suffix("").parts)
            text = path.read_text()
            for name in re.findall(r"^(MAX_\w+) =", text, re.MULTILINE):
                if module.startswith(READERS) or f"{{{name}" in text:
                    wanted.add((module, name))
    assert wanted - stated().keys() == set()


def repeated(template, count, between="\n"):
    """The template once for each number `{0}`, where `{1}` is the next number."""
    return between.join(template.format(n, n + 1) for n in range(count))


def prism(rate="1", before="", after=""):
    return (
        f"ctmc\n{before}\nmodule m\nx : [0..1];\n[a] true -> {rate} : (x'=1-x);\nendmodule\n{after}"
    )


def copies(count, module="m"):
    return repeated(f"module m{{0}} = {module}[x=x{{0}}] endmodule", count)


def pepa(system, before=""):
    return f"{before}\nP = (a, 1).Q;\nQ = (b, 2).P;\n{system}"


def pnml(inside, before=""):
    return f'{before}<pnml><net id="n">{inside}</net></pnml>'


def greatspn(delay):
    nodes = f'<place name="p"/><transition name="t" type="EXP" delay="{delay}"/>'
    return f'<project><gspn name="n"><nodes>{nodes}</nodes><edges/></gspn></project>'


def network(rate="2", after=""):
    return f"stations:\n  a:\n    rate: {rate}\narrivals: {{a: 1}}\n{after}"


def skipping(count):
    stations = repeated("  s{0}: {{rate: 1, capacity: 1, when_full: skip}}", count)
    row = repeated("s{0}: 0.01", count, ", ")
    rows = repeated(f"  s{{0}}: {{{{{row}}}}}", count)
    return f"stations:\n{stations}\narrivals: {{s0: 1}}\nrouting:\n{rows}"


def halves(count):
    left, right = (" ||| ".join(f"m{n}" for n in range(side, count, 2)) for side in (0, 1))
    return f"system (m ||| {left}) || ({right}) endsystem"


DEEP = 5000
PAST_A_LIMIT = {
    "nesting.sm": (lambda: prism("1/(1+" * DEEP + "x" + ")" * DEEP), "nested"),
    "formulas.sm": (
        lambda: prism("f0", repeated("formula f{0} = 1/(1+f{1});", 5000) + "formula f5000 = x;"),
        "nested",
    ),
    "renaming.sm": (lambda: prism("+".join("x" * 6000), after=copies(3000)), "renaming copies"),
    "meetings.sm": (lambda: prism(after=copies(1000) + halves(1000)), "sets of modules"),
    "subsystems.pepa": (
        lambda: pepa("S0", repeated("S{0} = S{1} <a> S{1};", 60) + "S60 = P;"),
        "subsystems",
    ),
    "copies.pepa": (lambda: pepa("P[10000000000000]"), "from 1 to"),
    "turns.pepa": (lambda: pepa("(P <a> (P <> " * 200 + "P" + "))" * 200), "by turns"),
    "partners.pepa": (lambda: pepa(" <a> ".join(["((P <a> P) <> P)"] * 40)), "participants"),
    "activities.pepa": (
        lambda: repeated("C{1} = C{0} + (a{0}, 1).C0;", 5000) + "C0 = (a, 1).C0;\nC5000",
        "activities",
    ),
    "nesting.yaml": (lambda: network("[" * DEEP + "]" * DEEP), "nested"),
    "expression.yaml": (lambda: network("1/(1+" * DEEP + "a" + ")" * DEEP), "nested"),
    "aliases.yaml": (
        lambda: "a0: &a0 [1]\n" + repeated("a{1}: &a{1} [*a{0}, *a{0}]", 60) + "\n" + network(),
        "aliases expand",
    ),
    "stops.yaml": (
        lambda: (
            "stations:\n"
            + repeated("  s{0}: {{rate: 1}}", 2000)
            + "\nclasses:\n"
            + repeated("  c{0}: {{arrivals: {{s0: 1}}}}", 2000)
        ),
        "stations × classes",
    ),
    "signals.yaml": (
        lambda: network(after=f"signals: [{{rate: 1, remove: [{'a, ' * 500}]}}]"),
        "removes from",
    ),
    "skipping.yaml": (lambda: skipping(40), "skip"),
    "nesting.pnml": (lambda: pnml("<page>" * DEEP + "</page>" * DEEP), "nested"),
    "elements.pnml": (lambda: pnml("<a/>" * 4_100_000), "elements"),
    "entities.pnml": (
        lambda: pnml(
            "&e0;", f"<!DOCTYPE pnml [{repeated('<!ENTITY e{0} ~&e{1};&e{1};~>', 60)}]>"
        ).replace("~", '"'),
        "entit",
    ),
    "tokens.pnml": (
        lambda: pnml(
            f'<place id="p"><initialMarking><text>{10**30}</text></initialMarking></place>'
        ),
        "2^53",
    ),
    "formula.PNPRO": (lambda: greatspn("1/(1+" * DEEP + "#p" + ")" * DEEP), "nested"),
    "digits.yaml": (lambda: network("1" * 500_000 + "x"), "the rate of 'a'"),
    "spaces.yaml": (lambda: network(f"'{' ' * 500_000}x'"), "unknown name"),
    "size.sm": (lambda: " " * (64 * 2**20 + 1), "64 MiB"),
}

BELOW_THE_LIMITS = {
    "brackets.sm": lambda: prism("(" * DEEP + "2" + ")" * DEEP),
    "doubling.sm": lambda: prism(
        "f0", repeated("formula f{0} = (f{1} + f{1}) / 2;", 60) + "formula f60 = 1 + x;"
    ),
    "range.sm": lambda: prism().replace("0..1", "0..2000000000"),
    "prefixes.pepa": lambda: "P = " + "(a, 1)." * 2000 + "P;\nP",
    "brackets.pepa": lambda: pepa("(" * DEEP + "P" + ")" * DEEP),
    "brackets.yaml": lambda: network("(" * DEEP + "2" + ")" * DEEP),
}


def capped(*arguments):
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))

    return spawn(*arguments, "--json", preexec_fn=cap)


linux = pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")


@linux
@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_input_past_a_limit_is_refused(tmp_path, name):
    text, cause = PAST_A_LIMIT[name]
    outcome = capped("solve", saved(tmp_path, name, text()))
    assert (outcome.code, outcome.err) == (2, "")
    assert cause in outcome.json["error"]["message"]
    assert outcome.json["error"]["line"] or name in ("size.sm", "elements.pnml")


@linux
@pytest.mark.parametrize("name", BELOW_THE_LIMITS)
def test_what_only_looks_large_is_solved(tmp_path, name):
    outcome = capped("solve", saved(tmp_path, name, BELOW_THE_LIMITS[name]()))
    assert (outcome.code, outcome.json["accuracy"]) == (0, "exact")
