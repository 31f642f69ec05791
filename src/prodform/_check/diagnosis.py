"""Why a form fails on a listed chain: a state out of balance, and the event most to blame."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from prodform._certificate import Certificate
from prodform._check.cuts import Floats, Ints
from prodform._check.finding import TOLERANCE, Refuted
from prodform.ir import Event, Model

if TYPE_CHECKING:
    from prodform._chain import Chain

_SLIGHT = 1e-12


class Balance:
    """The flows through each state under weights given as logarithms.

    `gaps` is `|in - out| / (in + out)`, and 0 where nothing flows.
    """

    def __init__(self, size: int, sources: Ints, targets: Ints, rates: Floats, logs: Floats):
        self._logs = logs
        self.log_flows = logs[sources] + np.log(rates)
        self._scale = np.full(size, np.finfo(float).min)
        np.maximum.at(self._scale, sources, self.log_flows)
        np.maximum.at(self._scale, targets, self.log_flows)
        self._out = np.bincount(sources, self._scaled(sources), size)
        self._in = np.bincount(targets, self._scaled(targets), size)
        self._totals = np.maximum(self._in + self._out, 1.0)
        self.excess = (self._in - self._out) / self._totals
        self.gaps = np.abs(self.excess)

    def _scaled(self, ends: Ints) -> Floats:
        return np.exp(self.log_flows - self._scale[ends])

    def shares(self, ends: Ints) -> Floats:
        """Each arc's share of all the flow at this end of it."""
        return self._scaled(ends) / self._totals[ends]

    def plainest(self, candidates: NDArray[np.bool_]) -> int:
        """The likeliest of the candidates that fail about as badly as any."""
        bad = np.flatnonzero(candidates & (self.gaps >= self.gaps[candidates].max() / 4))
        return int(bad[self._logs[bad].argmax()])

    def at(self, state: int) -> tuple[float, float]:
        """A state's inflow and outflow, relative to its own weight."""
        unit = np.exp(min(self._scale[state] - self._logs[state], 700))
        return float(self._in[state] * unit), float(self._out[state] * unit)


def blame(model: Model, chain: Chain, certificate: Certificate) -> Event | None:
    """The event that best explains where the form fails balance, or None if it never does."""
    found = diagnose(model, chain, certificate, np.flatnonzero(chain.classes >= 0))
    return found[1] if found else None


def diagnose(
    model: Model, chain: Chain, certificate: Certificate, states: Ints
) -> tuple[Refuted, Event] | None:
    """A failure of balance among these states, and the event to blame for such failures."""
    asked = np.zeros(chain.size, dtype=bool)
    asked[states] = True
    arcs = np.flatnonzero(asked[chain.sources] | asked[chain.targets])
    near = asked.copy()
    near[chain.sources[arcs]] = near[chain.targets[arcs]] = True
    places, numbers = np.cumsum(near) - 1, np.flatnonzero(near)
    sources, targets = places[chain.sources[arcs]], places[chain.targets[arcs]]
    logs = np.broadcast_to(certificate.log_weight(chain.columns.take(numbers)), numbers.size)
    logs = np.where(logs < np.inf, logs, -np.inf)
    balance = Balance(numbers.size, sources, targets, chain.rates[arcs], logs)
    judged = asked[numbers] & (logs > -np.inf)
    failing = judged & (balance.gaps > TOLERANCE)
    if not failing.any():
        return None
    state = balance.plainest(failing)
    scores = _explained_by(balance, sources, targets, chain.events[arcs], judged)
    # Of equally good explanations, the event that couples most automata is the likeliest cause.
    suspects = (model.events[number] for number in np.flatnonzero(scores >= 0.8 * scores.max()))
    event = max(suspects, key=lambda suspect: len({*suspect.reads, *suspect.writes}))
    failure = Refuted.at(model, chain.columns.state(numbers[state]), *balance.at(state))
    return replace(failure, reason=f"{failure.reason}; most to blame is {event.label}"), event


def _explained_by(
    balance: Balance, sources: Ints, targets: Ints, events: Ints, judged: NDArray[np.bool_]
) -> Floats:
    """For each event, the squared imbalance that goes if its rate alone is rescaled, whether
    everywhere or in one state."""
    into, out = (balance.shares(ends) * judged[ends] for ends in (targets, sources))
    cells = np.tile(events, 2).astype(np.int64) * judged.size + np.concatenate((targets, sources))
    cells, groups = np.unique(cells, return_inverse=True)
    owners, states = np.divmod(cells, judged.size)
    net = np.bincount(groups, np.concatenate((into, -out)))
    agreement = np.bincount(owners, net * balance.excess[states])
    scores = agreement**2 / (np.bincount(owners, net**2) + _SLIGHT)
    agreement = into * balance.excess[targets] - out * balance.excess[sources]
    np.maximum.at(scores, events, agreement**2 / (into**2 + out**2 + _SLIGHT))
    return scores
