"""Timing a whole process, under caps on time and memory."""

from __future__ import annotations

import json
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

MEMORY_CAP = 16 * 2**30

# A child's peak memory starts from its parent's, so a bare interpreter stands in between.
_LAUNCHER = """
import os, resource, signal, sys, time
seconds, memory, *command = sys.argv[1:]
started = time.perf_counter()
child = os.fork()
if not child:
    resource.setrlimit(resource.RLIMIT_AS, (int(memory), int(memory)))
    os.execvp(command[0], command)
signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
signal.setitimer(signal.ITIMER_REAL, float(seconds))
_, status, usage = os.wait4(child, 0)
peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(f"\\n{time.perf_counter() - started} {peak} {status}")
"""


class Run(NamedTuple):
    """`answer` is the last line of JSON that the process printed; None if it failed."""

    seconds: float
    megabytes: float
    answer: Any
    timed_out: bool = False


def run(command: list[str], cap: float = 120) -> Run:
    """The fastest of three runs, or a single run if that takes over three seconds."""
    runs = [_once(command, cap)]
    if runs[0].seconds < 3:
        runs += [_once(command, cap), _once(command, cap)]
    return min(runs, key=lambda own: own.seconds)


def _once(command: list[str], cap: float) -> Run:
    launch = [sys.executable, "-S", "-c", _LAUNCHER, str(cap), str(MEMORY_CAP), *command]
    *lines, last = subprocess.run(launch, capture_output=True, text=True).stdout.splitlines()
    seconds, megabytes, status = map(float, last.split())
    printed = [line for line in lines if line.startswith("{")]
    answer = json.loads(printed[-1]) if printed and not status else None
    return Run(seconds, megabytes, answer, seconds >= cap)


def ours(*arguments: str | Path, cap: float = 300) -> Run:
    return run([str(Path(sys.executable).with_name("prodform")), *map(str, arguments)], cap)


def solve(model: Path, *options: str) -> Run:
    return ours("solve", model, "--json", "--timings", *options)


def floor() -> float:
    """The least that any tool built on NumPy and SciPy takes to start."""
    command = [sys.executable, "-c", "import numpy, scipy.sparse.linalg"]
    return sorted(run(command).seconds for _ in range(3))[1]


def table(*header: str) -> None:
    print()
    row(*header)
    row(*["---"] * len(header))


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
