"""What the two kinds of product guess have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from prodform.errors import LimitError
from prodform.plugin import Certificate, Distribution
from prodform.views.fixed_point import iterates
from prodform_plugins.expected_rates._local import Floats

# Sweeps without a new least change, after which the iteration is taken to have stalled.
_PATIENCE = 8
_STALL = 20


def changes(update: Callable[[Floats], Floats], point: Floats, damping: float) -> Iterator[float]:
    """Iterate without end, and yield the size of each change.

    Far from the limit acceleration can stall, as when a front of congestion has yet to travel
    down a line. Plain steps then go on from the last sound point, and it is tried again.
    """
    while True:
        sound, least, since = math.nan, math.inf, 0
        for image, change in iterates(update, point, damping):
            yield change
            if change < sound / 100:
                point, sound = image, change
            elif math.isnan(sound):
                sound = change
            least, since = (change, 0) if change < least / 2 else (least, since + 1)
            if since > _STALL:
                break
        for _ in range(2 * _STALL):
            step = update(point) - point
            yield float(np.abs(step).max())
            point = point + damping * step


class Guess(ABC):
    """A product of factors on its way to the fixed point. `blocks` names their automata."""

    blocks: list[tuple[str, ...]]
    has_transient_values = False

    def __init__(self) -> None:
        self.sweeps, self.change = 0, math.inf
        self._sequence = self._improve()
        self._failure: LimitError | None = None

    @abstractmethod
    def _improve(self) -> Iterator[float]:
        """Sweep for ever, and yield each sweep's change."""

    @abstractmethod
    def distribution(self) -> Distribution: ...

    @abstractmethod
    def certificate(self) -> Certificate: ...

    def _next_change(self) -> float:
        """Both hooks may ask, and must be given the same reason for a failure."""
        if self._failure is None:
            try:
                return next(self._sequence)
            except LimitError as error:
                self._failure = error
        raise self._failure

    def settle(self, tolerance: float, enough: float, sweeps: int) -> None:
        """Iterate to the tolerance. If rounding stalls that, a change of `enough` will do."""
        least, since = self.change, 0
        while not self.change <= tolerance:
            if self.change <= enough and (since >= _PATIENCE or self.sweeps >= sweeps):
                return
            if self.sweeps >= sweeps:
                raise LimitError(
                    f"the expected rates do not converge: the change is {self.change:.1g} after "
                    f"{self.sweeps} sweeps"
                )
            self.change, self.sweeps = self._next_change(), self.sweeps + 1
            least, since = (self.change, 0) if self.change < least else (least, since + 1)
