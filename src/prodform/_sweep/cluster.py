"""Workers on an existing Dask cluster."""

from __future__ import annotations

import logging
from typing import Any

from prodform._host.registry import describe
from prodform._sweep.grid import Point
from prodform._sweep.point import Job, Row
from prodform.errors import InputError, LimitError, missing_extra

_CONNECT_SECONDS = 10


class Cluster:
    """The scheduler runs a lost worker's points again, and each future is collected once."""

    def __init__(self, job: Job, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise missing_extra("--scheduler", "dask") from None
        self._job, self._distributed = job, distributed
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

    def batch_size(self) -> int:
        return 1

    def submit(self, points: list[Point]) -> Any:
        try:
            return self._client.submit(Job.__call__, self._job, points, pure=False)
        except Exception as error:
            raise self._failure(error) from None

    def collect(self, points: list[Point], future: Any) -> list[Row]:
        try:
            return future.result()
        except self._distributed.KilledWorker:
            reason = "its workers died, perhaps out of memory"
            return [self._job.failed(point, reason) for point in points]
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
