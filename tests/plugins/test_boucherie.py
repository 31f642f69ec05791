import pytest

import prodform
from prodform import Builder
from support.solving import assert_matches_chain, refusal

TAKE, FINISH, PUT = 0.7, 3, 2


def as_guards(count, waits=False, eating=False):
    builder = Builder()
    seats = [builder.counter(f"s{k}", 3, initial=int(eating and not k)) for k in range(count)]
    for k, own in enumerate(seats):
        left, right = seats[k - 1], seats[(k + 1) % count]
        free = left.ne(1) & left.ne(2) & right.ne(1) & right.ne(2)
        if waits:
            builder.event("", 1, own.eq(0), {f"s{k}": 3})
        builder.event("take", TAKE, own.eq(3 * waits) & free, {f"s{k}": 1})
        builder.event("", FINISH, own.eq(1), {f"s{k}": 2})
        builder.event("put", PUT, own.eq(2), {f"s{k}": 0})
    return builder.build()


def as_components(count, waits=False, eating=False):
    lines, system = [], []
    for k in range(count):
        ask, after = "(ask, 1)." if waits else "", (k + 1) % count
        lines += [
            f"Think{k} = {ask}(take{k}, {TAKE}).Eat{k};",
            f"Eat{k} = (finish, {FINISH}).(put{k}, {PUT}).Think{k};",
            f"Fork{k} = (take{k}, T).Used{k} + (take{after}, T).Used{k};",
            f"Used{k} = (put{k}, T).Fork{k} + (put{after}, T).Fork{k};",
        ]
        start = "Used" if eating and 0 in (k, after) else "Fork"
        system.append(f" <take{k}, put{k}, take{after}, put{after}> {start}{k})")
    diners = " <> ".join(f"{'Eat' if eating and not k else 'Think'}{k}" for k in range(count))
    return prodform.loads("\n".join(lines) + "(" * count + f"({diners})" + "".join(system), "pepa")


def as_places(count, waits=False, eating=False):
    builder = Builder()

    def transition(action, rate, taken, put):
        update = {p: f"{p} - 1" for p in taken} | {p: f"{p} + 1" for p in put}
        builder.event(action, rate, " & ".join(f"{p} >= 1" for p in taken), update)

    for k in range(count):
        first = eating and k == 0
        marking = {"think": not first, "eat": first, "wipe": 0, "fork": not (eating and k < 2)}
        for place, tokens in (marking | ({"ask": 0} if waits else {})).items():
            builder.counter(f"{place}{k}", initial=int(tokens))
        forks = [f"fork{k}", f"fork{(k + 1) % count}"]
        if waits:
            transition("", 1, [f"think{k}"], [f"ask{k}"])
        transition("take", TAKE, [f"ask{k}" if waits else f"think{k}", *forks], [f"eat{k}"])
        transition("", FINISH, [f"eat{k}"], [f"wipe{k}"])
        transition("put", PUT, [f"wipe{k}"], [f"think{k}", *forks])
    return builder.build()


spellings = pytest.mark.parametrize("spelling", [as_guards, as_components, as_places])


@spellings
@pytest.mark.parametrize("eating", [False, True])
def test_philosophers(spelling, eating):
    result = assert_matches_chain(spelling(5, eating=eating), "boucherie")
    assert (result.states, result.details["chains"]) == (31, 5)


@spellings
def test_many_philosophers_against_the_transfer_matrix(spelling):
    count, busy = 30, TAKE / FINISH + TAKE / PUT
    root = (1 + 4 * busy) ** 0.5
    high, low = (1 + root) / 2, (1 - root) / 2
    eating = busy / root * (high ** (count - 1) - low ** (count - 1)) / (high**count + low**count)
    result = prodform.solve(spelling(count))
    assert (result.solver, result.states) == ("boucherie", 2**count + 1)
    meals = sum(v for name, v in result.measures["throughput"].items() if name.startswith("take"))
    assert meals == pytest.approx(count * eating * TAKE / busy, rel=1e-9)


@spellings
def test_philosophers_who_grow_hungry_while_blocked(spelling):
    assert "keeps moving though it is blocked" in refusal(spelling(4, waits=True), "boucherie")


def test_a_global_semaphore_with_two_permits():
    user = """module user0  x0 : [0..2];
        [] x0=0 & permits>0 -> 2 : (x0'=x0+1) & (permits'=permits-1);
        [] x0=1 -> 3 : (x0'=2);
        [] x0=2 & permits<2 -> 5 : (x0'=0) & (permits'=permits+1);
        endmodule"""
    copies = "".join(f" module user{k} = user0 [x0=x{k}] endmodule" for k in (1, 2, 3))
    model = prodform.loads(f"ctmc global permits : [0..2] init 2; {user}{copies}", "prism")
    assert assert_matches_chain(model, "boucherie").details["resources"] == 1


def test_a_component_with_two_units():
    text = """
        A = (get, 1).A1; A1 = (work, 2).(give, 3).A;
        B = (get, 4).B1; B1 = (give, 5).B;
        C = (get, 6).C1; C1 = (give, 7).C;
        Two = (get, T).One; One = (get, T).None + (give, T).Two; None = (give, T).One;
        (A <> B <> C) <get, give> Two"""
    assert_matches_chain(prodform.loads(text, "pepa"), "boucherie")


@pytest.mark.parametrize("inhibitors", [False, True])
def test_competing_chains_as_a_net_with_test_or_inhibitor_arcs(inhibitors):
    builder = Builder()
    builder.counter("free", initial=1)
    for own, rival in ("ab", "ba"):
        for place in range(4):
            builder.counter(f"{own}{place}", initial=int(place == 0))
        for rate, (source, target) in enumerate(
            [(0, 1), (1, 0), (0, 2), (1, 2), (2, 3), (3, 1)], 1
        ):
            update = {f"{own}{p}": f"{own}{p} + {by}" for p, by in ((source, -1), (target, 1))}
            guard = f"{own}{source} >= 1"
            if inhibitors:
                guard += f" & {rival}2 < 1 & {rival}3 < 1"
            else:
                guard += " & free >= 1" * (source < 2)
                update["free"] = f"free + {(source == 3) - (target == 2)}"
            builder.event("", rate, guard, update)
    assert assert_matches_chain(builder.build(), "boucherie").states == 12


def test_an_unbounded_chain_that_is_stopped_by_a_rival():
    builder = Builder()
    n, x = builder.counter("n"), builder.counter("x", 1)
    builder.event("", 1, x.eq(0), {"n": n + 1})
    builder.event("", 2, x.eq(0) & (n > 0), {"n": n - 1})
    builder.event("", 3, True, {"x": 1 - x})
    result = prodform.solve(builder.build(), solvers=["boucherie"])
    assert result.measures["mean"] == pytest.approx({"n": 1, "x": 0.5})


@pytest.mark.parametrize("start", ["hub", "a"])
def test_a_central_server_is_no_resource(start):
    text = f"""
        stations: {{hub: {{rate: 5}}, a: {{rate: 1}}, b: {{rate: 2}}}}
        population: {{{start}: 3}}
        routing: {{hub: {{a: 0.5, b: 0.5}}, a: {{hub: 1}}, b: {{hub: 1}}}}"""
    assert refusal(prodform.loads(text, "queueing"), "boucherie")
