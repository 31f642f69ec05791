"""Seeded random PRISM models that stay in range and use most of the language."""

import random

ACTIONS = ("a", "b", "c")
RANGES = {"x": (0, 2), "y": (-1, 1), "z": (0, 2), "g": (0, 1)}


class _Author:
    def __init__(self, seed, kind):
        self.random, self.kind = random.Random(seed), kind
        self.formulas = []

    def pick(self, *makers):
        return self.random.choice(makers)()

    def integer(self, depth):
        if depth == 0:
            return self.random.choice([*RANGES, *RANGES, "K", "1", "2", *self.formulas])
        one, other = self.integer(depth - 1), self.integer(depth - 1)
        return self.pick(
            lambda: one,
            lambda: f"({one} {self.random.choice('+-*')} {other})",
            lambda: f"{one} - {other}*2",
            lambda: f"{self.random.choice(['min', 'max'])}({one}, {other})",
            lambda: f"mod(max({one}, 0), 3)",
            lambda: f"{self.random.choice(['floor', 'ceil'])}(({one})/2)",
            lambda: f"({self.test(depth - 1)} ? {one} : {other})",
        )

    def test(self, depth):
        if depth == 0:
            sign = self.random.choice(["<", "<=", "=", "!=", ">", ">="])
            comparison = f"{self.integer(self.random.randrange(2))} {sign} {self.integer(0)}"
            return self.random.choice(["true", "up", comparison, comparison, comparison])
        one, other = self.test(depth - 1), self.test(depth - 1)
        return self.pick(
            lambda: one,
            lambda: f"!({one})",
            lambda: f"{one} | {other}",
            lambda: f"{one} | {other} & {self.test(0)}",
            lambda: f"({one} & {other})",
            lambda: f"(({one}) => ({other}))",
            lambda: f"(({one}) = ({other}))",
        )

    def weights(self, count):
        if self.kind == "ctmc":
            varied = [f"0.5 + max({self.integer(1)}, 0)/3", "speed", "pow(1.5, y)", "2", "1"]
            return [self.random.choice(varied) for _ in range(count)]
        return self.random.choice(
            {
                1: [["1"]],
                2: [
                    ["0.3", "0.7"],
                    ["(x+1)/4", "1 - (x+1)/4"],
                    ["(up ? 0.2 : 1)", "(up ? 0.8 : 0)"],
                ],
                3: [["1/3", "1/3", "1/3"], ["1 - z/2", "z/4", "z/4"]],
            }[count]
        )

    def assignment(self, name):
        if name == "up":
            return f"(up'={self.pick(lambda: '!up', lambda: self.test(1))})"
        low, high = RANGES[name]
        cycle = f"{name}={high} ? {low} : {name}+1"
        clamped = f"max({low}, min({high}, {self.integer(1)}))"
        return f"({name}'={self.random.choice([cycle, cycle, clamped, low, high])})"

    def command(self, own):
        action = self.random.choice(["", "", *ACTIONS])
        writable = own if action else [*own, "g"]
        updates = []
        for weight in self.weights(self.random.randint(1, 3)):
            names = [name for name in writable if self.random.random() < 0.7]
            updates.append(f"{weight} : {' & '.join(map(self.assignment, names)) or 'true'}")
        return f"  [{action}] {self.test(1)} -> {' + '.join(updates)};", action

    def model(self):
        lines = [self.kind, "const int K = 1;", "const int L = 2;", "const double speed = L/3;"]
        lines.append(f"formula f = {self.integer(2)};")
        self.formulas.append("f")
        lines.append("global g : [0..1];")
        actions = {"": None}
        modules = {"first": ["x"], "second": ["y", "up"]}
        if self.random.random() < 0.3:
            modules["observer"] = []
        for name, own in modules.items():
            lines.append(f"module {name}")
            lines += [f"  {v} : [{RANGES[v][0]}..{RANGES[v][1]}];" for v in own if v in RANGES]
            lines += ["  up : bool;"] * ("up" in own)
            for _ in range(self.random.randint(1, 4)):
                line, action = self.command(own)
                lines.append(line)
                actions[action] = None
            lines.append("endmodule")
        pairs = self.random.choice(["x=z, z=x", "x=z, K=L", "x=z, z=x, a=d", "x=z, K=L, b=d"])
        lines.append(f"module third = first [{pairs}] endmodule")
        if self.random.random() < 0.25:
            lines.append(f"init g=0 & !up & (y < z | x={self.random.randrange(3)}) endinit")
        lines.append(f'label "test" = {self.test(2)};')
        lines += ['rewards "mixed"', f"  {self.test(1)} : {self.integer(2)};"]
        lines += [f"  [{a}] {self.test(1)} : 1.5 + max({self.integer(1)}, 0);" for a in actions]
        lines.append("endrewards")
        lines += [f'rewards "{name}" true : {name}; endrewards' for name in RANGES]
        lines += [f'rewards "{a}" [{a}] true : 1; endrewards' for a in actions if a]
        return "\n".join(lines) + "\n"


def random_model(seed, kind):
    """A "ctmc" or "dtmc" with a reward named after each int variable and each original action."""
    return _Author(seed, kind).model()
