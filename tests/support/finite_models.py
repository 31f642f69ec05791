"""Finite models with known product forms, and random ones with none."""

import math
import random

from prodform import Builder
from prodform.expr import add, call, where
from prodform.ir import rule
from prodform.plugin import Factor
from prodform.testing._oracle import _transitions


def transitions(model):
    """The oracle's targets and rates out of each reachable state, with no solve."""
    found, pending = {}, [tuple(model.initial.values())]
    while pending:
        if (state := pending.pop()) not in found:
            found[state] = [(target, rate) for _, _, target, rate in _transitions(model, state)]
            pending += [target for target, _ in found[state]]
    return found


def philosophers(size, *, shuffle=None, odd_one=None, pace=None):
    """A ring in which each thinks (0), eats (1) and tidies up (2), and its factors.

    `odd_one(seats)` scales the rate at which the middle philosopher tidies up.
    """
    rng = random.Random(size)
    rates = [[rng.uniform(0.5, 3) for _ in range(3)] for _ in range(size)]
    order = list(range(size))
    names = list(range(size))
    if shuffle is not None:
        random.Random(shuffle).shuffle(order)
        random.Random(shuffle + 1).shuffle(names)
    builder = Builder()
    made = {i: builder.counter(f"s{names[i]}", 2) for i in order}
    seats = [made[i] for i in range(size)]
    for i in order:
        name, own = f"s{names[i]}", seats[i]
        take, eat, tidy = (rate * (pace or {}).get(i, 1) for rate in rates[i])
        free = own.eq(0) & seats[i - 1].eq(0) & seats[(i + 1) % size].eq(0)
        scale = odd_one(seats) if odd_one and i == size // 2 else 1
        builder.event(f"take{i}", take, free, {name: 1})
        builder.event("", eat, own.eq(1), {name: 2})
        builder.event("", tidy * scale, own.eq(2), {name: 0})
    factors = [Factor.of(f"s{names[i]}", [1, a / b, a / c]) for i, (a, b, c) in enumerate(rates)]
    return builder.build(), factors


def closed_ring(rates, customers, *, step=1, bounded=True, start=None):
    """Single servers in a ring. A rate may be a function of the queues' lengths."""
    builder = Builder()
    start = start or [customers] + [0] * (len(rates) - 1)
    queues = [
        builder.counter(f"n{i}", customers if bounded else None, initial=start[i])
        for i in range(len(rates))
    ]
    for i, rate in enumerate(rates):
        j = (i + 1) % len(rates)
        update = {f"n{i}": queues[i] - step, f"n{j}": queues[j] + step}
        builder.event(f"go{i}", rate(queues) if callable(rate) else rate, queues[i] >= step, update)
    return builder.build()


def random_model(seed):
    """Any mixture of shifts, resets, copies, synchronisations, and tests on sums."""
    rng = random.Random(seed)
    builder = Builder()
    highs = {f"x{i}": rng.choice([1, 2, 3, 7]) for i in range(rng.randint(2, 4))}
    xs = {n: builder.counter(n, high, initial=rng.randint(0, high)) for n, high in highs.items()}

    def move(name, shift):
        x = xs[name]
        if rng.random() < 0.85:
            return (x + shift >= 0) & (x + shift <= highs[name]), x + shift
        other = rng.choice(list(xs.values()))
        return x >= 0, rng.choice([0, highs[name], call("min", other, highs[name])])

    for number in range(rng.randint(3, 8)):
        names = rng.sample(sorted(xs), rng.choice([1, 2, 2]))
        shift = rng.choice([-1, 1, 1, 2])
        parts = []
        for name in names:
            guard, update = move(name, shift)
            if rng.random() < 0.25:
                guard &= random_function(rng, xs) > 1
            weight = 0.5 + random_function(rng, xs) if rng.random() < 0.2 else rng.uniform(0.5, 2)
            parts.append([rule(weight, guard, {name: update})])
            shift = -shift
        builder.synchronise(f"e{number}", *parts)
    return builder.build()


def random_function(rng, xs):
    """A non-negative function of two automata."""
    a, b = rng.sample(list(xs.values()), 2)
    of_sums = [a + b, a + 2 * b, call("abs", a - b), where(a > b, a, 3), call("mod", a + b, 3)]
    return rng.choice([*of_sums, a * b, where(b > 0, a / b, 2), 2 * ((a > 1) | b.eq(0))])


def random_product_form(seed, spoil=None):
    """Cycles of customers' moves under a capacity, with rates made to fit random factors.

    `spoil` may be "rate" or "guard": one event is then changed in a corner of the space.
    """
    rng = random.Random(seed)
    builder = Builder()
    size, capacity = rng.randint(2, 4), rng.choice([3, 4, 7])
    xs = {f"x{i}": builder.counter(f"x{i}", initial=capacity * (i == 0)) for i in range(size)}
    total, is_open = add(*xs.values()), rng.random() < 0.6
    loads = {name: rng.uniform(0.3, 2) for name in xs}
    servers = {name: rng.choice([1, 2, capacity]) for name in xs}
    stops = [*xs, None] if is_open else list(xs)
    tours = [stops] + [rng.sample(stops, rng.randint(2, len(stops))) for _ in range(2)]
    hops = [
        (tour[place - 1], tour[place], flow)
        for tour, flow in zip(tours, (rng.uniform(0.5, 2) for _ in tours), strict=True)
        for place in range(len(tour))
    ]
    victim, corner = rng.randrange(len(hops)), rng.choice(list(xs.values())) >= capacity - 1
    for number, (source, target, flow) in enumerate(hops):
        if source is None:
            rate, guard = flow / (1 + total), total < capacity
        else:
            rate = flow / loads[source] * call("min", xs[source], servers[source])
            guard = xs[source] > 0
        if number == victim and spoil == "rate":
            rate *= where(corner, 1 + 1e-6, 1)
        if number == victim and spoil == "guard":
            guard &= ~corner
        update = {name: xs[name] + d for name, d in ((source, -1), (target, 1)) if name}
        builder.event(f"hop{number}", rate, guard, update)
    factors = [Factor(name, ratio=f"{loads[name]!r} / min(n + 1, {servers[name]})") for name in xs]
    factors.append(Factor(dict.fromkeys(xs, 1), [-math.lgamma(n + 1) for n in range(capacity + 1)]))
    return builder.build(), factors
