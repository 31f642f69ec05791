"""Random models with their true factors, wilder than any that a solver's own tests use."""

from typing import NamedTuple

import numpy as np

from prodform.expr import ONE, add, all_of, call, multiply, substitute, table, var, where
from prodform.ir import Builder, Model, rule
from prodform.plugin import Factor, GroupFactor
from prodform.testing import _agents


class Form(NamedTuple):
    model: Model
    factors: list


def pick(rng, *options):
    return options[rng.integers(len(options))]


def rate(rng):
    return float(rng.uniform(0.5, 2))


def speed(rng, high):
    """A positive function of n >= 1. Far out it is at least 1."""
    n = var("n")
    steps = table(n, [*rng.uniform(0.5, 3, min(high or 4, 4) + 1), 1.5])
    far = (n + 2) / (n + 1), 1 + call("mod", n, 2), n**0.5, where(0.1 * n <= 0.3, 0.7, 2)
    return pick(rng, ONE, ONE, n, call("min", n, 2), steps, pick(rng, *far))


def at(function, argument):
    return substitute(function, {"n": argument})


def transfer(builder, weight, taken, given, *tests):
    enough = [var(name) >= count for name, count in taken.items()]
    update = {n: var(n) + given.get(n, 0) - taken.get(n, 0) for n in (*taken, *given)}
    builder.event(f"e{len(taken)}{len(given)}", weight, all_of(*enough, *tests), update)


def cycles(rng, count):
    """Arcs with flows that balance at each of `count` nodes, and connect them."""
    ring = rng.permutation(count).tolist()
    loops = [ring, *([rng.permutation(count)[:2].tolist()] if rng.random() < 0.5 else [])]
    for loop in loops:
        flow = rate(rng)
        yield from ((a, b, flow) for a, b in zip(loop, [*loop[1:], loop[0]], strict=True))


def _network(rng, kind):
    """A Whittle network: closed, open under a limit on its population, or unbounded."""
    builder = Builder(kind)
    names, most = list("abc"[: rng.integers(2, 4)]), int(rng.integers(1, 5))
    high = None if kind == "open" or rng.random() < 0.5 else most
    for name in names:
        builder.counter(name, high, initial=most * (kind == "closed" and name == "a"))
    loads = {name: float(rng.uniform(0.03, 0.12)) * (1 if kind == "open" else 9) for name in names}
    speeds = {name: speed(rng, high) for name in names}
    factors = [Factor(n, ratio=loads[n] / at(speeds[n], var("n") + 1)) for n in names]
    rates = {name: at(speeds[name], var(name)) / loads[name] for name in names}
    if rng.random() < 0.35:
        shared, pair = pick(rng, 1 / var("n"), speed(rng, high)), var("a") + var("b")
        if kind == "open" and shared is 1 / var("n"):
            factors[:2] = [Factor(name, ratio=loads[name] / (var("n") + 1)) for name in "ab"]
            rates |= {name: var(name) / loads[name] for name in "ab"}
        factors.append(Factor({"a": 1, "b": 1}, ratio=1 / at(shared, var("n") + 1)))
        rates |= {name: rates[name] * at(shared, pair) for name in "ab"}
    stops = [{name: 1} for name in names] + [{}] * (kind != "closed")
    total = add(*map(var, names))
    for source, target, flow in cycles(rng, len(stops)):
        tests = [total < most] * (kind == "limited" and not stops[source])
        tests += [var(n) < most for n in stops[target] if kind != "open" and rng.random() < 0.3]
        weight = multiply(flow, *(rates[name] for name in stops[source]))
        transfer(builder, weight, stops[source], stops[target], *tests)
    return Form(builder.build(), factors)


def closed_network(rng):
    return _network(rng, "closed")


def limited_network(rng):
    return _network(rng, "limited")


def open_network(rng):
    return _network(rng, "open")


def truncation(rng):
    """A reversible chain with batch moves, cut to a random set. Most such sets have holes."""
    builder = Builder("truncation")
    names = list("abc"[: rng.integers(1, 4)])
    ends = {name: (int(rng.integers(-1, 1)), int(rng.integers(1, 4))) for name in names}
    weights = {name: rng.uniform(0.3, 3, high - low + 1) for name, (low, high) in ends.items()}
    for name, (low, high) in ends.items():
        builder.counter(name, high, low=low, initial=0)
    limits = []
    for _ in range(rng.integers(3)):
        total = add(*(int(pick(rng, 1, 1, 1, 2, 0, -1)) * var(name) for name in names))
        bound = int(rng.integers(1, 5))
        limits.append(pick(rng, total <= bound, total <= bound, total.ne(bound), total > -bound))
    shifts = [{name: int(pick(rng, 1, 1, 1, 2))} for name in names if rng.random() < 0.8]
    shifts.append({name: int(pick(rng, 1, -1)) for name in names[:2]})
    for shift, flow in ((shift, rate(rng)) for shift in shifts):
        for sign in (1, -1):
            after = {name: var(name) + sign * by for name, by in shift.items()}
            inside = [(new >= ends[n][0]) & (new <= ends[n][1]) for n, new in after.items()]
            guard = all_of(*inside, *(substitute(limit, after) for limit in limits))
            tables = (table(var(name) - ends[name][0], 1 / weights[name]) for name in shift)
            builder.event("move", multiply(flow, *tables), guard, after)
    return Form(builder.build(), [Factor.of(n, weights[n], start=ends[n][0]) for n in names])


def pairs(rng):
    """Molecules that come and go two at a time, or turn into one of another kind."""
    builder, high = Builder("pairs"), pick(rng, None, None, 5)
    a, b = builder.counter("a", high, initial=int(rng.integers(2))), builder.counter("b", high)
    first, second = rng.uniform(0.1, 0.25, 2).tolist()
    by_mass = rng.random() < 0.5
    stops = [{}, {"a": 2}, {"b": 1}]
    rates = [ONE, (a * (a - 1) if by_mass else ONE) / first**2, (b if by_mass else ONE) / second]
    for other in (1, 2):
        flow, ends = rate(rng), (other, int(rng.integers(other)))
        for source, target in (ends, ends[::-1]):
            room = [var(name) + count <= high for name, count in stops[target].items() if high]
            transfer(builder, flow * rates[source], stops[source], stops[target], *room)
    scale = var("n") + 1 if by_mass else ONE
    factors = [Factor("a", ratio=first / scale), Factor("b", ratio=second / scale)]
    return Form(builder.build(), factors)


def signals(rng):
    """Two unbounded queues, with negative customers, batch removals and catastrophes."""
    builder = Builder("signals")
    a, b = builder.counter("a"), builder.counter("b")
    first, second = rng.uniform(0.05, 0.2, 2).tolist()
    route, signal, outside, batch = 0.1 * rate(rng), rate(rng), rate(rng), int(rng.integers(1, 4))
    if rng.random() < 0.3:
        removed, after = 1 / (1 - second), 0
    else:
        removed, after = (1 - second**batch) / (1 - second), call("max", b - batch, 0)
    builder.event("arrive", first * (route + signal + 1), True, {"a": a + 1})
    builder.event("leave", 1, a > 0, {"a": a - 1})
    builder.event("route", route, a > 0, {"a": a - 1, "b": b + 1})
    builder.synchronise(
        "signal", [rule(signal, a > 0, {"a": a - 1})], [rule(1, True, {"b": after})]
    )
    builder.event("flush", outside, b > 0, {"b": after})
    builder.event("serve", 1, b > 0, {"b": b - 1})
    arriving = second * (1 + (first * signal + outside) * removed) - first * route
    builder.event("join", arriving, True, {"b": b + 1})
    return Form(builder.build(), [Factor("a", ratio=first), Factor("b", ratio=second)])


def environment(rng):
    """A queue whose clock is set by a module of two variables, which may have holes."""
    builder = Builder("environment")
    high = pick(rng, None, 2)
    q = builder.counter("q", high, group="queue")
    u, v = (builder.counter(name, 2, group="weather") for name in "uv")
    rows = [(0, 0), *(divmod(int(k), 3) for k in 1 + rng.permutation(8)[: rng.integers(1, 4)])]
    weights = rng.uniform(0.5, 2, len(rows))
    as_group = rng.random() < 0.5
    factors = [GroupFactor(["u", "v"], rows, np.log(weights))]
    if not as_group:
        weights = [2.0 ** row[0] * 0.7 ** row[1] for row in rows]
        factors = [Factor("u", ratio=2), Factor("v", ratio=0.7)]
    for source, target, flow in cycles(rng, len(rows)):
        here, there = rows[source], rows[target]
        parts = [rule(flow / weights[source], u.eq(here[0]) & v.eq(here[1]), {"u": there[0]})]
        if rng.random() < 0.5:
            builder.synchronise("turn", parts, [rule(1, True, {"v": there[1]})])
        else:
            both = parts[0].updates + rule(1, True, {"v": there[1]}).updates
            builder.synchronise("turn", [parts[0]._replace(updates=both)])
    clock, load = pick(rng, 1 + u, where(v.eq(0), 2, 0), ONE), 0.1 * rate(rng)
    builder.event("arrive", load * clock, True if high is None else q < high, {"q": q + 1})
    builder.event("serve", clock, q > 0, {"q": q - 1})
    return Form(builder.build(), [*factors, Factor("q", ratio=load)])


def uniformised(rng):
    """A finite network as a DTMC: each step is a jump of the chain, or stands still."""
    model, factors = pick(rng, closed_network, truncation)(rng)
    builder = Builder("uniformised", "discrete")
    for own in model.automata:
        high = 4 if own.high is None else own.high
        builder.counter(own.name, high, low=own.low, initial=own.initial)
    rules = [event.parts[0][0] for event in model.events]
    moves = [own._replace(weight=own.weight / 4096) for own in rules]
    stay = rule(1 - add(*(where(own.guard, own.weight, 0) for own in moves)))
    builder.synchronise("step", [*moves, stay])
    return Form(builder.build(), factors)


def rings(rng):
    """Rings that all turn at once. Unless they may pause, they can keep in phase for ever."""
    builder, parts = Builder("rings", "discrete"), []
    for name in "abc"[: rng.integers(2, 4)]:
        size, pause = int(rng.integers(2, 5)), pick(rng, 0, 0, 0.3)
        x = builder.counter(name, size - 1)
        parts.append([rule(1 - pause, True, {name: call("mod", x + 1, size)}), rule(pause)])
    builder.synchronise("tick", *parts)
    return Form(builder.build(), [])


def stiff(rng):
    """Birth-death chains with one very slow edge, the second on a clock that the first sets."""
    builder, factors = Builder("stiff"), []
    for name, clock in (("a", ONE), ("b", pick(rng, ONE, 1e-11 * ONE, 1 + (var("a") > 0)))):
        high = pick(rng, 3, 3, None) if name == "a" else 1
        x, weights = builder.counter(name, high), [1, *rng.uniform(0.5, 2, 3)]
        flows = [rate(rng), rate(rng) * pick(rng, 1, 1e-6, 1e-13), rate(rng), weights[3] * 0.1]
        ups = [flow / weight for flow, weight in zip(flows, weights, strict=True)]
        downs = [0, *(flow / weight for flow, weight in zip(flows, weights[1:], strict=False)), 1]
        up = rule(clock * table(x, ups), True if high is None else x < high, {name: x + 1})
        down = rule(clock * table(x, downs), x > 0, {name: x - 1})
        for rules in pick(rng, [[up, down]], [[up], [down]]):
            builder.synchronise(f"move_{name}", rules)
        factors.append(Factor.of(name, weights, ratio=0.1))
    return Form(builder.build(), factors)


def clusters(rng):
    """Two stations that trade customers fast, and far more slowly with the rest of a network."""
    builder, most = Builder("clusters"), int(rng.integers(1, 4))
    names = pick(rng, "ab", "abc", "abcd")
    for name in names:
        builder.counter(name, most, initial=most * (name == "a"))
    loads = {name: rate(rng) for name in names}
    slow, outside = pick(rng, 1e-5, 1e-9, 1e-13), names[2:3]
    arcs = [("a", "b", 1), ("b", "a", 1), ("b", outside, slow), (outside, "a", slow)]
    arcs += [("a", "b", slow), *[("c", "d", 1), ("d", "c", 1)] * ("d" in names)]
    for source, target, flow in arcs:
        room = source != "" or var("a") + var("b") < most
        ends = dict.fromkeys(source, 1), dict.fromkeys(target, 1)
        transfer(builder, flow / loads.get(source, 1), *ends, room)
    return Form(builder.build(), [Factor(name, ratio=load) for name, load in loads.items()])


def _from_kit(generate, **options):
    def form(rng):
        return Form(*generate(int(rng.integers(2**31)), **options))

    return form


FAMILIES = {
    "closed network": closed_network,
    "limited network": limited_network,
    "open network": open_network,
    "truncation": truncation,
    "pairs": pairs,
    "signals": signals,
    "environment": environment,
    "uniformised": uniformised,
    "rings": rings,
    "stiff": stiff,
    "clusters": clusters,
    "agents": _from_kit(_agents.random_agents, count=2, states=3),
    "dominoes": _from_kit(_agents.random_agents, count=3, states=2, domino=3),
    "modulated": _from_kit(_agents.random_modulated, count=2, states=2, phases=2),
    "kernels": _from_kit(_agents.random_kernels, count=2, states=3),
    "slotted kernels": _from_kit(_agents.random_kernels, count=2, states=3, time="discrete"),
    "competition": _from_kit(_agents.random_competition, count=2, states=3),
}
