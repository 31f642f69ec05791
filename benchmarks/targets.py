"""Whole-process time and memory for each family, beside the import floor."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from benchmarks import networks, texts
from benchmarks.files import saved
from benchmarks.networks import Closed, Jackson, Loss
from benchmarks.process import floor, ours, row, solve, table
from prodform.testing._agents import random_agents

Case = tuple[str, Path, float]
"""A title, the model, and the target as a multiple of the floor."""


def cases() -> Iterator[Case]:
    yield "small, YAML: 5 open stations", saved(Jackson.random(5).document()), 1.5
    yield "small, PRISM: closed ring", saved(texts.ring(3, 10)), 1.5
    yield "small, PRISM: no form", saved(texts.blocked_line(2, 8)), 1.5
    yield "small, PEPA", saved(texts.pepa_ring(3, 5), ".pepa"), 1.5
    yield "small, PNML", saved(texts.pnml_ring(3, 10), ".pnml"), 1.5
    yield "small, JMVA", saved(texts.jmva_ring(3, 10), ".jmva"), 1.5
    yield "1,000 open stations", saved(Jackson.random(1000).document()), 8
    yield "30 agents of 20 states, PRISM", saved(random_agents(0, 30, 20).model), 8
    yield "50 stations, 10,000 customers", saved(Closed.random(50, 1, 10_000).document()), 5
    yield "10 stations, 3 classes of 40", saved(Closed.random(10, 3, 40).document()), 5
    yield "10 stations, 4 classes of 30", saved(Closed.random(10, 4, 30).document()), 25
    yield "100 links, 1,000 routes", saved(Loss.random(100, 1000).document()), 5
    yield "30 lossy stations in line", saved(networks.line(30, capacity=6)), 10
    for title, path in {
        "12 stations, 200 customers, PRISM": saved(texts.ring(12, 200)),
        "8 queues of 60 names, PEPA": saved(texts.pepa_ring(8, 60), ".pepa"),
        "400 clients, PEPA": saved(texts.pepa_clients(400), ".pepa"),
        "100 philosophers, PRISM": saved(texts.philosophers(100)),
        "40 philosophers, PEPA": saved(texts.pepa_philosophers(40), ".pepa"),
        "60 competing chains": saved(texts.competition(60)),
        "8 species, 270 molecules": saved(texts.reactions(120)),
        "line of 10 multirate links": saved(texts.loss_line(10, 20)),
        "41 chains with a common kernel": saved(texts.kernels(41)),
        "25 chains in discrete time": saved(texts.slotted(25)),
        "40 modulated stations": saved(networks.modulated(40)),
        "8 stations, discouraged arrivals": saved(networks.discouraged(8)),
        "10 stations sharing 150 places": saved(texts.sharing(10, 150)),
        "blocking by skipping": saved(networks.blocking("skip")),
        "blocking by repeating": saved(networks.blocking("repeat")),
    }.items():
        yield title, path, 25


def main(public: Path | None) -> None:
    base = floor()
    print(f"\nImport floor: {base:.2f} s")
    table("model", "answer", "seconds", "× floor", "target", "MB")

    def report(title: str, answer: str, seconds: float, megabytes: float, target: float) -> None:
        goal = f"{target:g}{' (missed)' * (seconds > target * base)}" if target else ""
        row(title, answer, f"{seconds:.2f}", f"{seconds / base:.1f}", goal, f"{megabytes:.0f}")

    report("`--help`", "", *ours("--help")[:2], 0.5)
    jobs = [(title, path, [], target) for title, path, target in cases()]
    for cards in (4, 5) if public else ():
        jobs.append((f"kanban, t={cards}", public / "kanban.sm", ["--const", f"t={cards}"], 0))
    for title, path, options, target in jobs:
        run = solve(path, *options)
        facts = run.answer or {"solver": "failed"}
        words = (facts.get(key) for key in ("solver", "check", "accuracy"))
        report(title, ", ".join(w for w in words if w and w != "exact"), *run[:2], target)
    _sweep()


def _sweep() -> None:
    document = networks.line(3) | {"parameters": {"speed": 1}, "population": {"q0": 10}}
    del document["arrivals"]
    document["routing"]["q2"], document["stations"]["q0"] = {"q0": 1}, {"rate": "speed"}
    path = saved(document)
    single = solve(path).seconds
    table("sweep of a closed network", "seconds", "× one solve", "MB")
    for points in (1000, 4000):
        run = ours("sweep", path, "--json", "--const", f"speed=0.01:0.01:{points / 100}")
        figures = f"{run.seconds:.1f}", f"{run.seconds / single:.0f}", f"{run.megabytes:.0f}"
        row(f"{points:,} points", *figures)
