"""Limits on the work that one run may do."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

from prodform.errors import Timeout

DEFAULT_MAX_STATES = 5_000_000


@dataclass(frozen=True)
class Budget:
    """`max_states` bounds what is listed: a chain's states, a diagram's nodes, a lattice."""

    max_states: int = DEFAULT_MAX_STATES
    deadline: float | None = None
    progress: Callable[[str], None] | None = None

    def tick(self, doing: str = "") -> None:
        """Call this in every long loop: it shows progress, and stops the run when time is up."""
        if self.deadline is not None and time.monotonic() > self.deadline:
            raise Timeout
        if doing and self.progress is not None:
            self.progress(doing)
