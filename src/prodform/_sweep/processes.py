"""Local worker processes that can be killed at any moment.

`ProcessPoolExecutor` cannot be: its helper threads race with the interpreter's exit, and a worker
that dies while it writes leaves the shared queue waiting for ever. Here each worker has a pipe of
its own, and the parent has no thread.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import Any

from prodform._sweep.grid import Point
from prodform._sweep.point import Job, Row

_BATCH_SECONDS = 0.1


@dataclass
class Batch:
    points: list[Point]
    is_done: bool = False
    rows: list[Row] | None = None
    """Still None when done, if the worker died."""


class Processes:
    def __init__(self, job: Job, size: int) -> None:
        self._job, self._size, self._point_seconds = job, size, _BATCH_SECONDS
        self._workers: dict[Any, multiprocessing.Process] = {}
        self._running: dict[Any, Batch] = {}
        self._waiting: deque[Batch] = deque()

    def batch_size(self) -> int:
        return max(1, int(_BATCH_SECONDS / max(self._point_seconds, 1e-3)))

    def submit(self, points: list[Point]) -> Batch:
        self._waiting.append(batch := Batch(points))
        self._hand_out()
        return batch

    def collect(self, points: list[Point], batch: Batch) -> list[Row]:
        while not batch.is_done:
            self._hand_out()
            self._receive()
        return batch.rows or [self._alone(point) for point in points]

    def close(self) -> None:
        with _interrupt_held():
            for pipe in list(self._workers):
                self._dismiss(pipe)

    def _alone(self, point: Point) -> Row:
        """Run a dead worker's point with no other beside it, to see whether it is to blame."""
        while self._running:
            self._receive()
        self._give(batch := Batch([point]))
        self._receive()
        if batch.rows:
            return batch.rows[0]
        return self._job.failed(point, "its process died, perhaps out of memory")

    def _hand_out(self) -> None:
        while self._waiting and len(self._running) < self._size:
            self._give(self._waiting.popleft())

    def _give(self, batch: Batch) -> None:
        pipe = next((idle for idle in self._workers if idle not in self._running), None)
        pipe = pipe or self._start()
        self._running[pipe] = batch
        with suppress(OSError):  # A dead worker shows when its pipe is read.
            pipe.send(batch.points)

    def _receive(self) -> None:
        ready: list[Any] = wait(list(self._running))
        for pipe in ready:
            batch = self._running.pop(pipe)
            batch.is_done = True
            try:
                batch.rows, self._point_seconds = pipe.recv()
            except (EOFError, OSError):
                self._dismiss(pipe)

    def _start(self) -> Any:
        with _interrupt_held():
            ours, theirs = multiprocessing.Pipe()
            with theirs:
                worker = multiprocessing.Process(target=_serve, args=(self._job, theirs))
                worker.daemon = True  # The exit must not wait, if a second Ctrl-C skips `close`.
                worker.start()
            self._workers[ours] = worker
        return ours

    def _dismiss(self, pipe: Any) -> None:
        self._workers[pipe].kill()
        self._workers.pop(pipe).join()
        pipe.close()


@contextmanager
def _interrupt_held() -> Iterator[None]:
    """Put Ctrl-C off: Python drops one that lands in a fork, or loses track of the new process."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if held:
            signal.raise_signal(signal.SIGINT)


def _serve(job: Job, pipe: Any) -> None:
    """Leave Ctrl-C to the parent, and never outlive it, however it ends."""

    def follow(parent: Any) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    multiprocessing.current_process().daemon = False  # A solver may start processes of its own.
    threading.Thread(target=follow, args=(multiprocessing.parent_process(),), daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            points = pipe.recv()
            started = time.perf_counter()
            rows = job(points)
            pipe.send((rows, (time.perf_counter() - started) / len(points)))
