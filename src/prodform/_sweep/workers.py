"""Running points here, in local processes or on a Dask cluster. Rows come back in grid order."""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from prodform._sweep.cluster import Cluster
from prodform._sweep.grid import Point
from prodform._sweep.point import Job, Row
from prodform._sweep.processes import Processes

_WARM_UP_POINTS = 3
_SMALL_POINT_SECONDS = 1.0
"""Points slower than this may be large, so they run one at a time unless the user says not."""


def rows(
    job: Job, points: Iterator[Point], count: int, jobs: int | None, scheduler: str | None
) -> Generator[Row, None, None]:
    if scheduler is not None:
        with closing(Cluster(job, scheduler)) as cluster:
            yield from _in_order(cluster, points, jobs or cluster.size)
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
    with closing(Processes(job, jobs)) as pool:
        yield from _in_order(pool, points, jobs)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(pool: Processes | Cluster, points: Iterator[Point], jobs: int) -> Iterator[Row]:
    """Keep a few batches in flight for each worker, so that memory stays flat."""
    flying: deque[tuple[list[Point], Any]] = deque()
    while True:
        while len(flying) < 3 * jobs and (batch := list(islice(points, pool.batch_size()))):
            flying.append((batch, pool.submit(batch)))
        if not flying:
            return
        yield from pool.collect(*flying.popleft())
