"""Approximate mean-value analysis by Chandy and Neuse's Linearizer.

An arriving customer sees the network as it is without that customer. The share of a chain that
is at a station changes little when one customer is removed, and the change itself changes less:
so solve at the population N and at each N - 1, and carry the changes over from round to round.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from prodform.errors import LimitError
from prodform.plugin import Budget
from prodform_plugins.bcmp._network import Floats

MAX_ITERATIONS = 20_000
_ROUNDS = 3
_TOLERANCE = 1e-10
_MEMORY = 8

Residence = Callable[[Floats, Floats, Floats], Floats]
"""From populations [case, chain], and the customers and the work that an arrival finds
[case, station, chain], to the time that each chain spends at each station in one cycle."""


class Solution(NamedTuple):
    """`found` and `work` are what an arrival of each chain finds at each station."""

    throughputs: Floats
    found: Floats
    work: Floats
    iterations: int


def linearizer(
    populations: Floats, visited: Floats, times: Floats, residence: Residence, budget: Budget
) -> Solution:
    """`visited` and `times` are by station and chain: 1 or 0, and the work of one customer."""
    cases = np.vstack((populations, populations - np.eye(len(populations))))
    shares = np.broadcast_to(visited / visited.sum(axis=0), (len(cases), *visited.shape))
    changes = np.zeros(shares[1:].shape)
    iterations = 0
    for last in [False] * _ROUNDS + [True]:
        core = _Core(cases[:1] if last else cases, changes, times, residence)
        shares, steps = _fixed_point(core.improve, shares[: len(core.cases)], visited > 0, budget)
        iterations += steps
        if not last:
            changes = (shares[1:] - shares[0]) * (cases[1:, None, :] > 0)
    found, work = core.seen(shares)
    cycles = residence(core.cases, found, work).sum(axis=1)
    return Solution(populations / cycles[0], found[0], work[0], iterations)


class _Core:
    """The equations for several populations at once, with the changes in shares held fixed."""

    def __init__(self, cases: Floats, changes: Floats, times: Floats, residence: Residence) -> None:
        self.cases, self._residence = cases, residence
        self._weights = (np.ones(times.shape), times)
        self._present = (cases > 0)[:, None, :]
        self._corrections = [
            np.einsum("ps,ris->pir", cases, changes * weight, optimize=True)
            - self._present * np.einsum("rir->ir", changes * weight)
            for weight in self._weights
        ]

    def seen(self, shares: Floats) -> tuple[Floats, Floats]:
        found, work = (
            np.maximum(
                (weighted := shares * weight) @ self.cases[:, :, None]
                - self._present * weighted
                + correction,
                0,
            )
            for weight, correction in zip(self._weights, self._corrections, strict=True)
        )
        return found, work

    def improve(self, shares: Floats) -> Floats:
        spent = self._residence(self.cases, *self.seen(shares))
        return spent / spent.sum(axis=1, keepdims=True)


def _fixed_point(
    improve: Callable[[Floats], Floats], start: Floats, used: np.ndarray, budget: Budget
) -> tuple[Floats, int]:
    """Iterate in logarithms with Anderson's acceleration: bottlenecks that compete make plain
    iteration crawl. A jump that does not pay is undone, and a run of plain steps follows."""

    def image(logs: Floats) -> Floats:
        shares = np.zeros(start.shape)
        shares[:, used] = np.exp(np.minimum(logs, 0)).reshape(len(start), -1)
        return improve(shares / shares.sum(axis=1, keepdims=True))

    point = np.log(start[:, used]).ravel()
    history: list[tuple[Floats, Floats]] = []
    best, plain = np.inf, 0
    for iteration in range(1, MAX_ITERATIONS + 1):
        budget.tick()
        with np.errstate(all="ignore"):
            shares = image(point)
            logs = np.log(shares[:, used]).ravel()
        error = float(np.linalg.norm(logs - point))
        if error < _TOLERANCE * np.sqrt(len(point)):
            return shares, iteration
        if len(history) > 1 and not error < 2 * best:
            point, history, best, plain = history[-1][0], [], np.inf, _MEMORY
            continue
        best, plain = min(best, error), plain - 1
        history = [*history[-_MEMORY:], (logs, logs - point)] if plain < 0 else []
        point = logs
        if len(history) > 1:
            images, residuals = (np.diff(each, axis=0) for each in zip(*history, strict=True))
            point = logs - np.linalg.lstsq(residuals.T, history[-1][1], rcond=1e-10)[0] @ images
    raise LimitError(f"approximate MVA did not converge in {MAX_ITERATIONS:,} iterations")
