"""Product forms, spelt as people spell them and not as the theorems do."""

import math

import pytest

import prodform
from prodform._budget import Budget
from prodform._check.algebraic import check_algebraically
from prodform._check.finding import Refuted, Undecided
from prodform._check.methods import check_certificate
from prodform._diagram import from_constraints
from prodform._sets.endless import is_endless
from prodform._sets.invariants import Constraint, implied_ranges
from prodform._sets.spaces import Spaces
from prodform.ir import Parts
from prodform.plugin import Certificate, Factor
from support.petri_text import arc, place, pnml, transition
from support.solving import assert_matches_chain


def ring_of_tables(size, customers):
    """Stations of equal speed, with a command for every queue length."""
    lines = ["ctmc"]
    for i in range(size):
        lines.append(f"module S{i} q{i} : [0..{customers}] init {customers * (i == 0)};")
        for k in range(customers):
            lines.append(f"[go{i}] q{i}={k + 1} -> {min(k + 1, 1 + (size == 3))} : (q{i}'={k});")
            lines.append(f"[go{(i - 1) % size}] q{i}={k} -> (q{i}'={k + 1});")
        lines.append("endmodule")
    return prodform.loads("\n".join(lines), "prism")


def test_counters_written_value_by_value():
    assert_matches_chain(ring_of_tables(3, 6), "complex-balance")
    result = prodform.solve(ring_of_tables(8, 40), solvers="complex-balance")
    assert (result.check, result.states) == ("compositional", math.comb(47, 7))
    assert result.measures["mean"]["q3"] == pytest.approx(5)


def test_a_guard_that_counts_the_busy_processes():
    size, most = 45, 6
    busy = "+".join(f"(x{i}>0 ? 1 : 0)" for i in range(size))
    modules = "".join(
        f"module P{i} x{i} : [0..2]; [] x{i}=0 & busy<{most} -> 1 : (x{i}'=1);"
        f"[] x{i}=1 -> 4 : (x{i}'=2); [] x{i}=2 -> 4 : (x{i}'=0); endmodule\n"
        for i in range(size)
    )
    text = f'ctmc formula busy = {busy};\n{modules}label "full" = busy={most};'
    result = prodform.solve(prodform.loads(text, "prism"))
    weights = [math.comb(size, k) / 2**k for k in range(most + 1)]
    assert result.states == sum(math.comb(size, k) * 2**k for k in range(most + 1))
    assert result.check == "compositional"
    assert result.measures["probability"]["full"] == pytest.approx(weights[-1] / sum(weights))


def moving(name, taken, given, rate, **labels):
    arcs = [arc(p, name) for p in taken] + [arc(name, p) for p in given]
    return [transition(name, rate, **labels), *arcs]


def test_a_closed_net_that_routes_by_immediate_transitions():
    tokens, disks = 300, 7
    members = [place("cpu", tokens), place("choice"), place("io")]
    members += moving("compute", ["cpu"], ["choice"], 8)
    members += moving("again", ["choice"], ["cpu"], 1, timed="false")
    members += moving("fetch", ["choice"], ["io"], 7, timed="false")
    for i in range(disks):
        members += [place(f"d{i}"), *moving(f"pick{i}", ["io"], [f"d{i}"], 1, timed="false")]
        members += moving(f"read{i}", [f"d{i}"], ["cpu"], 1)
    result = prodform.solve(prodform.loads(pnml(*members)))
    busy = tokens / (tokens + disks)
    assert (result.product_form, result.states) == (True, math.comb(tokens + disks, disks))
    assert result.measures["mean"]["cpu"] == pytest.approx(tokens / 8)
    assert result.measures["mean"]["choice"] == 0
    flows = [result.measures["throughput"][name] for name in ("compute", "fetch", "pick3")]
    assert flows == pytest.approx([8 * busy, 7 * busy, busy])


def test_a_join_with_a_server_for_each_pair():
    members = [place("idle", 6), place("left", 1), place("right")]
    members += moving("fork", ["idle"], ["left", "right"], 2)
    members += moving("join", ["left", "right"], ["idle"], 3, infiniteServer="true")
    result = assert_matches_chain(prodform.loads(pnml(*members)), "complex-balance")
    weights = [(2 / 3) ** k / math.factorial(k) for k in range(7)]
    mean = sum(k * weight for k, weight in enumerate(weights)) / sum(weights)
    assert result.measures["mean"]["right"] == pytest.approx(mean)


@pytest.mark.parametrize(
    ("update", "guard", "endless"),
    [("n+1", "true", True), ("n+1", "n*n<90000", False), ("mod(n+1,900)", "true", False)],
)
def test_a_cycle_of_events_that_fills_a_queue_for_ever(update, guard, endless):
    model = prodform.loads(
        f"""ctmc module m s : bool; n : int;
        [] !s & {guard} -> (s'=true); [] s -> (s'=false) & (n'={update}); endmodule""",
        "prism",
    )
    assert is_endless(model, implied_ranges(model, [])) is endless


@pytest.mark.parametrize(
    ("network", "complaint"),
    [
        (
            "stations: {a: {rate: 3, capacity: 3}, b: {rate: 1}}\nrouting: {a: {b: 1}}",
            r"b \(load 2.25\)",
        ),
        (
            "stations: {a: {rate: 2}}\n"
            "phases: {p: {switch: {q: 1}}, q: {switch: {p: 1}, arrivals: {a: 2}}}",
            r"a \(load 1.25\)",
        ),
    ],
)
def test_an_overload_with_no_product_form(network, complaint):
    with pytest.raises(prodform.errors.NoSteadyState, match=complaint):
        prodform.solve(prodform.loads(f"arrivals: {{a: 3}}\n{network}"))


def test_a_queue_that_is_overloaded_only_while_it_is_short_is_stable():
    network = """
    stations: {a: {rate: "a < 70 ? 1 : 9"}}
    arrivals: {a: 3}
    phases: {p: {switch: {q: 1}}, q: {switch: {p: 1}, arrivals: {a: 2}}}
    """
    assert prodform.solve(prodform.loads(network)).measures["throughput"]["a"] == pytest.approx(2.5)


def test_a_state_that_is_never_reached_refutes_nothing():
    model = prodform.loads(
        """ctmc module m a : [0..1]; b : [0..1];
        [] a=0 & b=0 -> 1 : (a'=1) + 1 : (b'=1); [] a=1 -> (a'=0); [] b=1 -> (b'=0); endmodule""",
        "prism",
    )
    assert isinstance(check_algebraically(Spaces(model, Budget()), []), Undecided)


def clamped_ring(size, customers, room):
    modules = "".join(
        f"module S{i} q{i} : [0..{customers}] init {customers * (i == 0)};"
        f"[go{i}] q{i}>0 -> (q{i}'=max(q{i}-1, 0));"
        f"[go{(i - 1) % size}] true -> (q{i}'=min(q{i}+1, {room})); endmodule\n"
        for i in range(size)
    )
    return prodform.loads(f"ctmc\n{modules}", "prism")


def test_clamps_that_the_population_keeps_idle():
    result = prodform.solve(clamped_ring(10, 200, 200), solvers="complex-balance")
    assert (result.check, result.states) == ("compositional", math.comb(209, 9))
    assert result.measures["mean"]["q3"] == pytest.approx(20)


def test_a_clamp_that_binds_loses_customers():
    means = prodform.solve(clamped_ring(3, 5, 4)).measures["mean"]
    assert sum(means.values()) == pytest.approx(4)


def forks(ways, tokens, spare=0):
    """Jobs that split in three and join again, in any of several ways, all at one speed."""
    members = [place("idle", tokens)]
    for way in range(ways):
        branches = [f"p{way}_{k}" for k in range(3)]
        members += [place(name, spare * (name == "p0_1")) for name in branches]
        members += moving(f"fork{way}", ["idle"], branches, 2)
        members += moving(f"join{way}", branches, ["idle"], 2)
    return prodform.loads(pnml(*members))


def test_many_forks_and_joins():
    result = prodform.solve(forks(7, 1000, spare=2))
    assert (result.check, result.states) == ("compositional", math.comb(1007, 7))
    means = result.measures["mean"]
    assert [means["p0_0"], means["p0_1"], means["p5_2"]] == pytest.approx([125, 127, 125])


def test_a_wrong_factor_on_one_branch_of_a_fork_is_not_accepted():
    model = forks(4, 30, spare=2)
    finding = check_certificate(
        Spaces(model, Budget()), Parts(model), Certificate([Factor("p0_1", ratio=1.000001)])
    )
    assert isinstance(finding, Refuted)


def test_an_open_fork_and_join():
    members = [place("left"), place("right", 3)]
    members += moving("fork", [], ["left", "right"], 1) + moving("join", ["left", "right"], [], 3)
    result = prodform.solve(prodform.loads(pnml(*members)))
    assert (result.product_form, result.accuracy) == (True, "exact")
    assert result.measures["mean"] == pytest.approx({"left": 0.5, "right": 3.5})


def test_cells_that_share_channels_with_their_parents():
    """Two hubs with many leaves each."""
    leaves, channels = 9, 12
    pairs = [("h0", "h1"), *((f"h{i}", f"c{i}_{k}") for i in range(2) for k in range(leaves))]
    names = dict.fromkeys(name for pair in pairs for name in pair)
    limits = [Constraint(tuple((n, 1) for n in sorted(pair)), 0, channels) for pair in pairs]
    diagram = from_constraints(dict.fromkeys(names, (0, channels)), limits, Budget())
    room = range(1, channels + 2)
    assert diagram.count == sum(
        (a * b) ** leaves for a in room for b in room if a + b > channels + 1
    )
    assert max(layer.size for layer in diagram.layers) < 200


def test_branches_that_go_their_own_ways_before_they_meet():
    tokens = 150
    members = [place("a", tokens), *map(place, "bcdef")]
    for left, right in (("a", "bc"), ("b", "d"), ("c", "e"), ("de", "f")):
        members += moving(f"{left}_{right}", left, right, 1)
        members += moving(f"{right}_{left}", right, left, 1)
    result = prodform.solve(prodform.loads(pnml(*members)), solvers="complex-balance")
    assert result.states == sum((tokens - k + 1) * (k + 1) ** 2 for k in range(tokens + 1))
    assert result.check == "compositional"


def test_blocking_on_a_route_with_more_links_than_can_be_tracked():
    links = [f"L{i}" for i in range(9)]
    routes = "".join(f"  r{link}: {{rate: 9, uses: [{link}]}}\n" for link in links)
    model = prodform.loads(
        f"links: {{{', '.join(f'{link}: 12' for link in links)}}}\n"
        f"routes:\n{routes}  through: {{rate: 5, uses: [{', '.join(links)}]}}"
    )
    result = prodform.solve(model, max_states=50_000)

    def total(room):
        local = [sum(9**n / math.factorial(n) for n in range(k + 1)) for k in range(room + 1)]
        return sum(5**n / math.factorial(n) * local[room - n] ** 9 for n in range(room + 1))

    assert result.accuracy == "exact"
    assert result.measures["blocking"]["through"] == pytest.approx(1 - total(11) / total(12))
