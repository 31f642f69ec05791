"""What a solver may hand back, besides a certificate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from prodform._certificate import Certificate
from prodform._distribution import Distribution, Measures
from prodform.errors import Position

Accuracy: TypeAlias = Literal["exact", "bounds", "approximate"]
STANDINGS: tuple[Accuracy, ...] = ("exact", "bounds", "approximate")


@dataclass(frozen=True)
class Declined:
    """Why a solver does not apply, in the model's own names.

    `close` says that the model is of the solver's kind and fails one condition; the summary
    shows those reasons. `position` is the command or action at fault.
    """

    reason: str
    close: bool = False
    position: Position | None = None


@dataclass(frozen=True, eq=False)
class Refutation:
    """Evidence that no product form exists, over the states of `context.chain()`.

    `probabilities` is the long-run distribution. `witness` weights the states so that the
    weights cancel on every value of every part, while Σ witness · log(probabilities) does not.
    With no witness, the claim is that the zeros of the distribution fit no product.
    `nearest` is the closest form that was found. The host checks all of it.
    """

    probabilities: NDArray[np.float64]
    witness: NDArray[np.float64] | None = None
    nearest: Certificate | None = None
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Answer:
    """Long-run figures with their standing.

    Give `measures`, or a `distribution` from which the host takes them, or both. With accuracy
    "bounds", `bounds` is shaped like `measures` with `(low, high)` values, and `bounds_of` is
    "model" or "decomposition". A `last_resort` is used only if no later solver answers as well.
    """

    accuracy: Accuracy
    measures: Measures | None = None
    distribution: Distribution | None = None
    bounds: Mapping[str, Mapping[str, tuple[float, float]]] | None = None
    bounds_of: Literal["model", "decomposition"] | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    last_resort: bool = False
