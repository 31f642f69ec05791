"""Running points here, in local processes or on a Dask cluster. Rows come back in grid order."""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import closing
from itertools import islice
from typing import Any

from prodform._host.registry import describe
from prodform._sweep.grid import Point
from prodform._sweep.point import Job, Row
from prodform.errors import InputError, LimitError, missing_extra

_BATCH_SECONDS = 0.1
_CONNECT_SECONDS = 10
_WARM_UP_POINTS = 3
_SMALL_POINT_SECONDS = 1.0
"""Points slower than this may be large, so they run one at a time unless the user says not."""


def rows(
    job: Job, points: Iterator[Point], count: int, jobs: int | None, scheduler: str | None
) -> Generator[Row, None, None]:
    if scheduler is not None:
        with closing(_Cluster(scheduler)) as cluster:
            yield from _in_order(cluster, job, points, jobs or cluster.size, lambda: 1)
        return
    if jobs is None:
        seconds = 0.0
        for point in islice(points, _WARM_UP_POINTS):
            started = time.perf_counter()
            (row,) = job([point])
            seconds = time.perf_counter() - started
            yield row
        pays = seconds < _SMALL_POINT_SECONDS < seconds * (count - _WARM_UP_POINTS)
        jobs = min(_cores(), 8) if pays else 1
    if jobs == 1:
        yield from (row for point in points for row in job([point]))
        return
    jobs = min(jobs, max(count, 1))
    with closing(_Processes(jobs)) as pool:
        yield from _in_order(pool, job, points, jobs, pool.batch_size)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(
    pool: _Processes | _Cluster,
    job: Job,
    points: Iterator[Point],
    jobs: int,
    batch_size: Callable[[], int],
) -> Iterator[Row]:
    """Keep a few batches in flight for each worker, so that memory stays flat."""
    flying: deque[tuple[list[Point], Any]] = deque()
    while True:
        while len(flying) < 3 * jobs and (batch := list(islice(points, batch_size()))):
            flying.append((batch, pool.submit(job, batch)))
        if not flying:
            return
        yield from pool.collect(job, *flying.popleft())


def _timed(job: Job, batch: list[Point]) -> tuple[list[Row], float]:
    started = time.perf_counter()
    return job(batch), (time.perf_counter() - started) / len(batch)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and never outlive it, however it ends."""

    def follow(parent: Any) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, args=(multiprocessing.parent_process(),), daemon=True).start()


class _Processes:
    def __init__(self, size: int) -> None:
        self._size, self._seconds = size, _BATCH_SECONDS
        self._executor = ProcessPoolExecutor(size, initializer=_start_worker)

    def batch_size(self) -> int:
        return max(1, int(_BATCH_SECONDS / max(self._seconds, 1e-3)))

    def submit(self, job: Job, batch: list[Point]) -> Any:
        try:
            return self._executor.submit(_timed, job, batch)
        except BrokenExecutor:
            self.close()
            self._executor = _Processes(self._size)._executor
            return self._executor.submit(_timed, job, batch)

    def collect(self, job: Job, batch: list[Point], future: Any) -> list[Row]:
        try:
            found, self._seconds = future.result()
        except BrokenExecutor:
            return [self._alone(job, point) for point in batch]
        return found

    @staticmethod
    def _alone(job: Job, point: Point) -> Row:
        """A dead worker takes every batch in flight with it, so find the point to blame."""
        with closing(_Processes(1)) as pool:
            try:
                return pool.submit(job, [point]).result()[0][0]
            except BrokenExecutor:
                return job.failed(point, "its process died, perhaps out of memory")

    def close(self) -> None:
        workers = list((self._executor._processes or {}).values())
        self._executor.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.join()


class _Cluster:
    """The scheduler runs a lost worker's points again, and each future is collected once."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise missing_extra("--scheduler", "dask") from None
        self._distributed = distributed
        # A lost scheduler is reported once, by `collect`, and not in the client's own tracebacks.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address} ({describe(error)}): "
                "start one with 'dask scheduler'"
            ) from None
        self.size = max(1, sum(self._client.nthreads().values()))

    def submit(self, job: Job, batch: list[Point]) -> Any:
        try:
            return self._client.submit(Job.__call__, job, batch, pure=False)
        except Exception as error:
            raise self._failure(error) from None

    def collect(self, job: Job, batch: list[Point], future: Any) -> list[Row]:
        try:
            return future.result()
        except self._distributed.KilledWorker:
            return [job.failed(point, "its workers died, perhaps out of memory") for point in batch]
        except Exception as error:
            raise self._failure(error) from None

    @staticmethod
    def _failure(error: Exception) -> LimitError:
        return LimitError(
            f"the cluster failed ({describe(error)}). Check that it runs, with this version of "
            "prodform on every worker. The same command then resumes from the output file"
        )

    def close(self) -> None:
        self._client.close()
