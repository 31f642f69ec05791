"""What the two kinds of product guess have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

from prodform.errors import LimitError
from prodform.plugin import Certificate, Distribution

MAX_SWEEPS = 500
# Sweeps without a new least change, after which the iteration is taken to have stalled.
_PATIENCE = 40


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

    def settle(self, tolerance: float, enough: float) -> None:
        """Iterate to the tolerance. If that stalls, a change of `enough` will do."""
        least, since = self.change, 0
        while not self.change <= tolerance:
            if self.sweeps >= MAX_SWEEPS or since >= (8 if self.change <= enough else _PATIENCE):
                if self.change <= enough:
                    return
                raise LimitError(
                    f"the expected rates do not converge: the change is {self.change:.1g} after "
                    f"{self.sweeps} sweeps"
                )
            change = self._next_change()
            self.change, self.sweeps = change, self.sweeps + 1
            least, since = (change, 0) if change < least else (least, since + 1)
