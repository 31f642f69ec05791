"""Models as PRISM, PEPA and PNML text, written the way people write them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np


def _rates(count: int, seed: int = 0) -> list[float]:
    return np.random.default_rng(seed).uniform(0.5, 4, count).round(3).tolist()


def _module(name: str, lines: Iterable[str]) -> str:
    return "\n  ".join([f"module {name}", *lines]) + "\nendmodule\n"


def ring_rates(size: int) -> list[float]:
    return [2 + rate / 4 for rate in _rates(size)]


def ring(size: int, customers: int) -> str:
    """A closed ring of queues, one module each."""
    return f"ctmc\nconst int N = {customers};\n" + "".join(
        _module(
            f"station{i}",
            [
                f"n{i} : [0..N] init {0 if i else 'N'};",
                f"[go{i}] n{i}>0 -> {rate} : (n{i}'=n{i}-1);",
                f"[go{(i - 1) % size}] n{i}<N -> 1 : (n{i}'=n{i}+1);",
            ],
        )
        for i, rate in enumerate(ring_rates(size))
    )


def sharing(size: int, limit: int) -> str:
    """A line of queues in one module, whose arrivals and speed follow its total."""
    lines = [f"n{i} : [0..C];" for i in range(size)]
    lines.append("[arrive] total<C -> 6/(1+total/20) : (n0'=n0+1);")
    for i, rate in enumerate(ring_rates(size)):
        onward = f" & (n{i + 1}'=n{i + 1}+1)" if i + 1 < size else ""
        lines.append(f"[] n{i}>0 -> {rate}*(1+5/(5+total)) : (n{i}'=n{i}-1){onward};")
    total = "+".join(f"n{i}" for i in range(size))
    return f"ctmc\nconst int C = {limit};\nformula total = {total};\n" + _module("line", lines)


def philosophers(size: int) -> str:
    """Each thinks (0), eats (1) and clears up (2), and takes both forks at once."""
    return "ctmc\n" + "".join(
        _module(
            f"philosopher{i}",
            [
                f"s{i} : [0..2];",
                f"[take{i}] s{i}=0 & s{(i - 1) % size}=0 & s{(i + 1) % size}=0 -> 0.7 : (s{i}'=1);",
                f"[] s{i}=1 -> 3.5 : (s{i}'=2);",
                f"[] s{i}=2 -> 2.5 : (s{i}'=0);",
            ],
        )
        for i in range(size)
    )


def competition(size: int) -> str:
    """A row of chains, each of which stops its neighbours while it holds its resource."""
    modules = []
    for i in range(size):
        free = " & ".join(f"x{j}<2" for j in (i - 1, i + 1) if 0 <= j < size)
        arcs = zip(((0, 1), (1, 0), (1, 2), (2, 3), (3, 0)), _rates(5, i), strict=True)
        moves = [f"[] x{i}={a} & {free} -> {rate} : (x{i}'={b});" for (a, b), rate in arcs]
        modules.append(_module(f"chain{i}", [f"x{i} : [0..3];", *moves]))
    return "ctmc\n" + "".join(modules)


def kernels(size: int) -> str:
    """Birth-death chains whose middle step is open only while the previous chain is even."""
    modules = []
    for i in range(size):
        (up, down), gate = _rates(2, i), f"mod(x{i - 1},2)=0" if i else "true"
        lines = [
            f"x{i} : [0..3];",
            f"[] x{i}<3 & (x{i}!=1 | {gate}) -> {up} : (x{i}'=x{i}+1);",
            f"[] x{i}>0 & (x{i}!=2 | {gate}) -> {down} : (x{i}'=x{i}-1);",
        ]
        modules.append(_module(f"chain{i}", lines))
    return "ctmc\n" + "".join(modules)


def slotted(size: int) -> str:
    """Chains in discrete time, each taking as many steps as the one before leaves it."""
    modules = []
    for i in range(size):
        step = np.random.default_rng(i).multinomial(97, [1 / 3] * 3, 3) / 100 + 0.01
        lines = [f"x{i} : [0..2];"]
        for share in range(3):
            for state, row in enumerate(np.linalg.matrix_power(step, share)):
                moves = " + ".join(f"{p:.4f}:(x{i}'={to})" for to, p in enumerate(row) if p)
                lines.append(f"[tick] {f'x{i - 1}' if i else 1}={share} & x{i}={state} -> {moves};")
        modules.append(_module(f"chain{i}", lines))
    return "dtmc\n" + "".join(modules)


def reactions(count: int) -> str:
    """A + B → C → D + E → A + B, with A, B and E each turning into an isomer and back."""
    start = {"A": count, "B": count * 3 // 4, "E": count // 2}
    lines = [f"{x} : [0..{2 * count}] init {start.get(x, 0)};" for x in "ABCDEFGH"]
    steps = ["AB>C", "C>DE", "DE>AB", "A>F", "F>A", "B>G", "G>B", "E>H", "H>E"]
    for step, rate in zip(steps, _rates(9), strict=True):
        used, made = step.split(">")
        guard = " & ".join(f"{x}>0" for x in used)
        moves = " & ".join([f"({x}'={x}-1)" for x in used] + [f"({x}'={x}+1)" for x in made])
        lines.append(f"[] {guard} -> {rate}/{count ** (len(used) - 1)}*{'*'.join(used)} : {moves};")
    return "ctmc\n" + _module("cell", lines)


def loss_line(links: int, circuits: int) -> str:
    """Narrow calls on each link of a line, and wide calls on each pair of neighbours."""

    def used(link: int) -> str:
        return "+".join([f"a{link}", *(f"2*b{j}" for j in (link - 1, link) if 0 <= j < links - 1)])

    guards = {f"a{j}": f"{used(j)}<C" for j in range(links)}
    guards |= {f"b{j}": f"{used(j)}+2<=C & {used(j + 1)}+2<=C" for j in range(links - 1)}
    return f"ctmc\nconst int C = {circuits};\n" + "".join(
        _module(
            f"route_{x}",
            [
                f"{x} : [0..C];",
                f"[] {guard} -> {rate} : ({x}'={x}+1);",
                f"[] {x}>0 -> {x} : ({x}'={x}-1);",
            ],
        )
        for (x, guard), rate in zip(guards.items(), _rates(len(guards)), strict=True)
    )


def blocked_line(size: int, room: int) -> str:
    """Queues in series that stop while the next is full. It has no product form."""
    lines = [f"n{i} : [0..{room}];" for i in range(size)] + [f"[] n0<{room} -> 2.2 : (n0'=n0+1);"]
    for i, rate in enumerate(ring_rates(size)):
        room_next, onward = f" & n{i + 1}<{room}", f" & (n{i + 1}'=n{i + 1}+1)"
        if i + 1 == size:
            room_next = onward = ""
        lines.append(f"[] n{i}>0{room_next} -> {rate} : (n{i}'=n{i}-1){onward};")
    return "ctmc\n" + _module("line", lines)


def pepa_ring(size: int, customers: int) -> str:
    """A closed ring, each queue spelt as a chain of names."""
    lines = []
    for i, rate in enumerate(ring_rates(size)):
        for n in range(customers + 1):
            serve = [f"(go{i}, {rate}).Q{i}_{n - 1}"] * (n > 0)
            accept = [f"(go{(i - 1) % size}, infty).Q{i}_{n + 1}"] * (n < customers)
            lines.append(f"Q{i}_{n} = {' + '.join(serve + accept)};")
    system = f"Q0_{customers}" + "".join(f" <go{i - 1}> Q{i}_0" for i in range(1, size - 1))
    return "\n".join([*lines, f"{system} <go{size - 2}, go{size - 1}> Q{size - 1}_0\n"])


def pepa_clients(count: int, servers: int = 6) -> str:
    lines = ["Client = (think, 0.025).Wait0;"]
    for i, rate in enumerate(ring_rates(servers)):
        after = f"Wait{i + 1}" if i + 1 < servers else "Client"
        lines += [f"Wait{i} = (use{i}, infty).{after};", f"S{i} = (use{i}, {4 * rate}).S{i};"]
    actions, bank = (", ".join(f"use{i}" for i in range(servers)), range(servers))
    return "\n".join(
        [*lines, f"Client[{count}] <{actions}> ({' || '.join(f'S{i}' for i in bank)})\n"]
    )


def pepa_philosophers(size: int) -> str:
    lines, system = [], " || ".join(f"Think{i}" for i in range(size))
    system = f"({system})"
    for i in range(size):
        j = (i + 1) % size
        lines += [
            f"Think{i} = (take{i}, 0.7).(eat, 3.5).(put{i}, 2.5).Think{i};",
            f"Fork{i} = (take{i}, T).Held{i} + (take{j}, T).Held{i};",
            f"Held{i} = (put{i}, T).Fork{i} + (put{j}, T).Fork{i};",
        ]
        system += f" <take{i}, take{j}, put{i}, put{j}> Fork{i}"
    return "\n".join([*lines, system, ""])


def pnml_ring(size: int, tokens: int) -> str:
    nodes = []
    for i, rate in enumerate(ring_rates(size)):
        marking = f"<initialMarking><value>{0 if i else tokens}</value></initialMarking>"
        timing = f"<rate><value>{rate}</value></rate><timed><value>true</value></timed>"
        nodes += [
            f'<place id="n{i}">{marking}</place>',
            f'<transition id="go{i}">{timing}</transition>',
            f'<arc id="a{i}" source="n{i}" target="go{i}"/>',
            f'<arc id="b{i}" source="go{i}" target="n{(i + 1) % size}"/>',
        ]
    return "\n".join(['<pnml><net id="ring">', *nodes, "</net></pnml>\n"])


def jmva_ring(size: int, customers: int) -> str:
    stations = [
        f'<listation name="s{i}"><servicetimes><servicetime customerclass="job">{1 / rate}'
        '</servicetime></servicetimes><visits><visit customerclass="job">1.0</visit></visits>'
        "</listation>"
        for i, rate in enumerate(ring_rates(size))
    ]
    classes = f'<classes><closedclass name="job" population="{customers}"/></classes>'
    return "\n".join(
        [f"<model><parameters>{classes}<stations>", *stations, "</stations></parameters></model>\n"]
    )
