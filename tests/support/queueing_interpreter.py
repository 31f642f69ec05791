"""A queueing network with real queues: every customer has its place in line.

It reads the YAML format as a Python dict, lists the states one by one and shares no code with the
adapter. A state is (phase, the classes in line at each station, the line outside the region).
"""

import math
from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array, diags_array, eye_array
from scipy.sparse.linalg import splu


class TooLarge(Exception):
    pass


def long_run(spec, limit=4000):
    """The measures of the network, by kind and name."""
    network = _Network(spec)
    states = [network.start()]
    index, arcs, earned = {states[0]: 0}, [], []
    for state in states:
        earned.append(network.levels(state))
        for rate, target, completions in network.moves(state):
            for key in completions:
                earned[-1]["throughput", key] += rate
            if rate > 0:
                if index.setdefault(target, len(states)) == len(states):
                    states.append(target)
                arcs.append((index[state], index[target], rate))
        if len(states) > limit:
            raise TooLarge
    measures = defaultdict(lambda: defaultdict(float))
    for chance, values in zip(_limit(len(states), arcs), earned, strict=True):
        for (kind, name), value in values.items():
            measures[kind][name] += chance * value
    return measures


def _limit(size, arcs):
    """Where the chain is after a very long exponential time, several times over."""
    sources, targets, rates = zip(*(arc for arc in arcs if arc[0] != arc[1]), (0, 0, 0.0))  # noqa: B905
    jumps = coo_array((rates, (targets, sources)), shape=(size, size))
    solver = splu((eye_array(size) - 1e4 * (jumps - diags_array(jumps.sum(axis=0)))).tocsc())
    chances = np.eye(1, size)[0]
    for _ in range(60):
        chances = solver.solve(chances)
    return chances / chances.sum()


class _Network:
    def __init__(self, spec):
        self.spec, self.names = spec, list(spec["stations"])
        self.phases = spec.get("phases", {"": {}})
        self.region_name, self.region = next(
            iter(spec.get("regions", {}).items()), ("", {"stations": [], "limit": math.inf})
        )

    def classes(self, phase):
        return self.spec.get("classes") or {"": self.spec | self.phases[phase]}

    def station(self, phase, name):
        return (self.spec["stations"] | self.phases[phase].get("stations", {}))[name]

    def start(self):
        phase, lines = next(iter(self.phases)), dict.fromkeys(self.names, ())
        for job, entry in self.classes(phase).items():
            for name, count in entry.get("population", {}).items():
                lines[name] += (job,) * count
        return phase, tuple(lines.values()), ()

    def inside(self, lines):
        return sum(len(lines[name]) for name in self.region["stations"])

    def value(self, text, lines):
        counts = {name: len(line) for name, line in lines.items()}
        counts[self.region_name] = self.inside(lines)
        return eval(str(text), {"min": min, "max": max}, counts)

    def serving(self, phase, name, line):
        """The servers at work on each customer in the line."""
        station = self.station(phase, name)
        servers = float(station.get("servers", 1))
        if station.get("discipline") == "ps":
            return [min(1, servers / len(line)) for _ in line]
        return [float(place < servers) for place in range(len(line))]

    def levels(self, state):
        phase, lines, waiting = state[0], dict(zip(self.names, state[1], strict=True)), state[2]
        values = defaultdict(float, {("probability", phase): 1})
        values["mean", self.region_name] = self.inside(lines) + len(waiting)
        for name, line in lines.items():
            servers = float(self.station(phase, name).get("servers", 1))
            for job, share in zip(line, self.serving(phase, name, line), strict=True):
                for key in (name, f"{name}/{job}"):
                    values["mean", key] += 1
                    values["utilisation", key] += share / servers
        return values

    def moves(self, state):
        """(rate, next state, the names whose throughput it counts for)."""
        phase, lines, waiting = state[0], dict(zip(self.names, state[1], strict=True)), state[2]
        for other, rate in self.phases[phase].get("switch", {}).items():
            yield self.value(rate, lines), (other, *state[1:]), ()
        for job, entry in self.classes(phase).items():
            for name, rate in entry.get("arrivals", {}).items():
                if not self.full(phase, name, lines):
                    for chance, after in self.join(phase, lines, waiting, name, job):
                        yield chance * self.value(rate, lines), after, ()
        for signal in self.signals(phase):
            for chance, after in self.signalled(phase, signal, lines) if "rate" in signal else ():
                yield signal["rate"] * chance, (phase, tuple(after.values()), waiting), ()
        for name, line in lines.items():
            for place, share in enumerate(self.serving(phase, name, line)):
                entry, station = self.classes(phase)[line[place]], self.station(phase, name)
                rate = share * self.value(entry.get("rate", {}).get(name, station["rate"]), lines)
                left = lines | {name: line[:place] + line[place + 1 :]}
                for chance, target, out in self.served(phase, left, waiting, name, line[place]):
                    keys = (name, f"{name}/{line[place]}", *[self.region_name] * out)
                    yield rate * chance, target, keys

    def signals(self, phase):
        return (self.spec | self.phases[phase]).get("signals", [])

    def full(self, phase, name, lines):
        return len(lines[name]) >= self.station(phase, name).get("capacity", math.inf)

    def join(self, phase, lines, waiting, name, job, admitted=False):
        held = name in self.region["stations"] and not admitted
        if held and self.inside(lines) >= self.region["limit"]:
            return [(1, (phase, tuple(lines.values()), (*waiting, (name, job))))]
        station, old = self.station(phase, name), lines[name]
        new, busy = [(*old, job)], float(station.get("servers", 1))
        if station.get("discipline") == "lcfs-pr" and len(old) >= busy:
            # Any customer in service may be interrupted, and is then the first to resume.
            first, rest = old[: int(busy)], old[int(busy) :]
            new = [(*first[:i], job, *first[i + 1 :], first[i], *rest) for i in range(len(first))]
        if station.get("discipline") == "ps":
            new = [tuple(sorted(new[0]))]
        return [(1 / len(new), (phase, tuple((lines | {name: n}).values()), waiting)) for n in new]

    def served(self, phase, lines, waiting, source, job):
        """(chance, next state, whether it leaves the region). A repeated service is left out."""
        for chance, target in self.routed(phase, lines, source, job):
            stays = isinstance(target, tuple) and target[0] in self.region["stations"]
            out = source in self.region["stations"] and not stays
            if isinstance(target, dict):
                for part, after in self.signalled(phase, target, lines, source):
                    yield chance * part, (phase, tuple(after.values()), waiting), out
                continue
            gone = [(1, (phase, tuple(lines.values()), waiting))]
            for part, state in self.join(phase, lines, waiting, *target) if target else gone:
                after, ends = dict(zip(self.names, state[1], strict=True)), [(1, state)]
                if out and waiting:
                    ends = self.join(phase, after, waiting[1:], *waiting[0], admitted=True)
                yield from ((chance * part * share, end, out) for share, end in ends)

    def routed(self, phase, lines, source, job):
        """Follow the customer through full stations until next to no chance is left."""
        passing = {(source, job): 1.0}
        while sum(passing.values()) > 1e-16:
            skipped = defaultdict(float)
            for (name, job), chance in passing.items():
                row = self.classes(phase)[job].get("routing", {}).get(name, {})
                sent = [signal for signal in self.signals(phase) if signal.get("from") == name]
                yield from ((chance * signal["probability"], signal) for signal in sent)
                left = 1 - sum(row.values()) - sum(signal["probability"] for signal in sent)
                if left > 1e-9:
                    yield chance * left, None
                for text, part in row.items():
                    target = tuple(text.split("/")) if "/" in text else (text, job)
                    rule = self.station(phase, target[0]).get("when_full", "drop")
                    if target[0] == source or not self.full(phase, target[0], lines):
                        yield chance * part, target
                    elif rule == "skip":
                        skipped[target] += chance * part
                    elif rule == "drop":
                        yield chance * part, None
            passing = skipped

    def signalled(self, phase, signal, lines, source=None):
        batch, remove = signal.get("batch", {1: 1}), signal.get("remove", [])
        for size, chance in ({10**6: 1} if batch == "all" else batch).items():
            after = dict(lines)
            for name in [remove] if isinstance(remove, str) else remove:
                if not after[name]:
                    break
                after[name] = after[name][size:]
            else:
                name = signal.get("add")
                freed = name and (name == source or after[name] != lines[name])
                if name and (freed or not self.full(phase, name, after)):
                    after[name] += ("",)
            yield chance, after
