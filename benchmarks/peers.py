"""Each peer beside us, on the same model in the same run, with its best setting that is right."""

from __future__ import annotations

import math
import re
import shutil
import sys
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import savemat

import prodform
from benchmarks import texts
from benchmarks.files import PUBLIC, RESULTS, saved
from benchmarks.networks import Closed, Floats, Jackson, Loss
from benchmarks.process import Run, row, run, solve, table
from prodform.testing._agents import random_agents

HERE = Path(__file__).parent
RIGHT = 1e-4
CAP = 60


class Entry(NamedTuple):
    setting: str
    run: Run
    error: float


class Match(NamedTuple):
    title: str
    peer: str
    ours: Entry
    theirs: Entry


def error(values: list[float] | None, reference: Floats) -> float:
    if values is None:
        return math.inf
    return float(np.abs(np.array(values) / reference[: len(values)] - 1).max())


def our_entry(path: Path, keys: list[tuple[str, str]], reference: Floats, *options: str) -> Entry:
    result = solve(path, *options)
    values = result.answer and [result.answer["measures"][kind][name] for kind, name in keys]
    return Entry("", result, error(values, reference))


def best(command: list[str], settings: list[str], reference: Floats) -> Entry:
    """The fastest setting that is right; else one that ran out of time; else the least wrong."""
    entries, cap = [], float(CAP)
    for setting in settings:
        result = run([*command, setting], cap)
        entries.append(
            Entry(setting, result, error((result.answer or {}).get("values"), reference))
        )
        if entries[-1].error <= RIGHT:
            cap = min(cap, result.seconds)
    right = [entry for entry in entries if entry.error <= RIGHT]
    late = [entry for entry in entries if entry.run.timed_out]
    if right or late:
        return min(right or late, key=lambda entry: entry.run.seconds)
    return min(entries, key=lambda entry: entry.error)


def _ring_means(size: int, customers: int) -> Floats:
    times, means = 1 / np.array(texts.ring_rates(size)), np.zeros(size)
    for present in range(1, customers + 1):
        means = times * (1 + means) * present / (times @ (1 + means))
    return means


def _philosopher_mean(size: int) -> float:
    """By the transfer matrix of a ring in which no two neighbours hold forks."""
    weights = np.array([1 / 0.7, 1 / 3.5, 1 / 2.5])
    power = np.linalg.matrix_power(np.array([[1, 1, 1], [1, 0, 0], [1, 0, 0]]) * weights, size)
    return float(np.diag(power) @ np.arange(3) / np.trace(power))


def _chains(public: Path | None) -> Iterator[tuple[str, str, str, Floats | None]]:
    """A title, PRISM text, constants, and the first three variables' means if they are known."""
    yield "ring of 8 queues, 22 customers", texts.ring(8, 22), "", _ring_means(8, 22)[:3]
    model, factors = random_agents(0, 6, 10)
    means = [np.exp(factor.logs) @ np.arange(10) for factor in factors[:3]]
    text = prodform.convert(model, "prism").partition("\nrewards")[0]
    yield "6 agents of 10 states", text, "", np.array(means)
    yield "20 philosophers", texts.philosophers(20), "", np.full(3, _philosopher_mean(20))
    if public is None:
        yield "5 blocking queues (no form)", texts.blocked_line(5, 10), "", None
    for name, constants in PUBLIC.items() if public else ():
        text = (public / name).read_text(encoding="utf-8")
        yield f"{name.removesuffix('.sm')}, {constants} (no form)", text, constants, None


def against_storm(public: Path | None, pattern: str) -> Iterator[Match]:
    for title, text, constants, reference in _chains(public):
        if not re.search(pattern, title):
            continue
        given = {name: int(value) for name, _, value in [constants.partition("=")] if name}
        automata = prodform.loads(text, "prism", constants=given).automata
        names = list(islice((a.name for a in automata if not a.states or a.high != 1), 3))
        text += "".join(f'\nrewards "mean_{name}" true : {name}; endrewards\n' for name in names)
        path = saved(text)
        command = [sys.executable, str(HERE / "peer_storm.py"), str(path), constants]
        if reference is None:
            reference = np.array(run([*command, "reference"], 900).answer["values"])
        options = ("--const", constants) if constants else ()
        ours = our_entry(path, [("mean", name) for name in names], reference, *options)
        yield Match(title, "Storm", ours, best(command, ["GMMXX", "query", "EIGEN"], reference))


def against_libraries(pattern: str) -> Iterator[Match]:
    exact = ["pfqn_mva", "SolverMVA/exact", "SolverMVA/default"]
    for title, network, line_settings, octave_setting in (
        ("1,000 open stations", Jackson.random(1000), ["SolverMVA/default"], "qnos"),
        ("50 stations, 10,000 customers", Closed.random(50, 1, 10_000), exact, "qncsmva"),
        ("10 stations, 3 classes of 40", Closed.random(10, 3, 40), exact, "qncmmva"),
        ("10 stations, 4 classes of 30", Closed.random(10, 4, 30), exact, "qncmmva"),
        ("100 links, 1,000 routes", Loss.random(100, 1000), ["lossn_erlangfp"], None),
    ):
        if not re.search(pattern, title):
            continue
        path, reference = saved(network.document()), network.reference()
        ours = our_entry(path, network.keys(), reference)
        np.savez(path.with_suffix(".npz"), **network._asdict())
        command = [sys.executable, str(HERE / "peer_line.py"), str(path.with_suffix(".npz"))]
        yield Match(title, "LINE", ours, best(command, line_settings, reference))
        if octave_setting and shutil.which("octave"):
            savemat(path.with_suffix(".mat"), network._asdict())
            command = ["octave", "-qfW", str(HERE / "peer_octave.m"), str(path.with_suffix(".mat"))]
            yield Match(title, "Octave", ours, best(command, [octave_setting], reference))


def _print(match: Match) -> None:
    ours, theirs = match.ours.run, match.theirs.run
    over = "over " * theirs.timed_out
    calls = ""
    if ours.answer and theirs.answer and "solve" in theirs.answer:
        calls = f"{ours.answer['timings']['solve']:.2f} / {theirs.answer['solve']:.2f}"
    errors = (f"{e.error:.0e}" if e.error < math.inf else "none" for e in match[2:])
    row(
        match.title,
        f"{match.peer} {match.theirs.setting}",
        f"{ours.seconds:.2f} / {over}{theirs.seconds:.1f}",
        f"{over}{theirs.seconds / ours.seconds:.1f}×",
        f"{ours.megabytes:.0f} / {theirs.megabytes:.0f}",
        " / ".join(errors),
        calls,
    )


def _plot(matches: list[Match]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 0.35 * len(matches) + 1.2), layout="constrained")
    titles = [f"{match.title}: {match.peer}" for match in matches]
    ratios = {
        "time": [m.theirs.run.seconds / m.ours.run.seconds for m in matches],
        "peak memory": [m.theirs.run.megabytes / m.ours.run.megabytes for m in matches],
        "error": [(m.theirs.error + 1e-15) / (m.ours.error + 1e-15) for m in matches],
    }
    for axes, (name, values) in zip(
        figure.subplots(1, 3, sharey=True), ratios.items(), strict=True
    ):
        shown = np.nan_to_num(values, nan=1, posinf=1)
        colours = ["tab:blue" if value >= 1 else "tab:red" for value in shown]
        axes.barh(titles, shown - 1, left=1, color=colours)
        axes.set(xscale="log", xlabel=f"{name}: peer ÷ prodform")
    axes.invert_yaxis()
    figure.savefig(RESULTS / "peers.png", dpi=110)


def main(public: Path | None, pattern: str) -> None:
    print("\nEach pair is prodform / peer.")
    table("model", "peer", "seconds", "speed-up", "MB", "error", "solve call, s")
    matches = []
    for match in chain(against_storm(public, pattern), against_libraries(pattern)):
        _print(match)
        matches.append(match)
    _plot(matches)
