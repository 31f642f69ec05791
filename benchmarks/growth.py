"""What ten times the size costs, for each family and each format."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

from benchmarks import texts
from benchmarks.files import RESULTS, saved
from benchmarks.networks import Closed, Jackson, Loss
from benchmarks.process import row, solve, table
from prodform.testing._agents import random_agents

FAMILIES: dict[str, tuple[int, Callable[[int], Path]]] = {
    "open stations, YAML": (1000, lambda n: saved(Jackson.random(n).document())),
    "agents of 20 states, PRISM": (30, lambda n: saved(random_agents(0, n, 20).model)),
    "customers at 50 stations, YAML": (10_000, lambda n: saved(Closed.random(50, 1, n).document())),
    "links with 10 routes each, YAML": (100, lambda n: saved(Loss.random(n, 10 * n).document())),
    "philosophers, PRISM": (100, lambda n: saved(texts.philosophers(n))),
    "philosophers, PEPA": (40, lambda n: saved(texts.pepa_philosophers(n), ".pepa")),
    "places, PNML": (100, lambda n: saved(texts.pnml_ring(n, 100), ".pnml")),
    "stations, JMVA": (100, lambda n: saved(texts.jmva_ring(n, 100), ".jmva")),
    "listed states, PRISM": (100_000, lambda n: saved(texts.blocked_line(round(math.log10(n)), 9))),
}


def main() -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    table("size in", "from", "seconds", "at ten times", "growth", "exponent", "import", "solve")
    for title, (size, write) in FAMILIES.items():
        small, large = solve(write(size)), solve(write(10 * size))
        if small.answer is None or large.answer is None:
            row(title, f"{size:,}", f"{small.seconds:.2f}", "failed", "", "", "", "")
            continue
        ratio = large.seconds / small.seconds
        stages = [
            large.answer["timings"][k] / small.answer["timings"][k] for k in ("import", "solve")
        ]
        times = f"{small.seconds:.2f}", f"{large.seconds:.2f}", f"{ratio:.1f}×"
        row(title, f"{size:,}", *times, f"{math.log10(ratio):.2f}", *(f"{s:.1f}×" for s in stages))
        axes.loglog([1, 10], [1, ratio], marker="o", label=title)
    axes.loglog([1, 10], [1, 15], "k--", label="target: 15×")
    axes.set(xlabel="relative size", ylabel="relative time, whole process")
    axes.legend(fontsize="small")
    figure.savefig(RESULTS / "growth.png", dpi=110)
