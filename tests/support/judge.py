"""What is true of a certificate, found state by state with none of the host's machinery."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from prodform.expr import evaluate
from prodform.testing._oracle import _long_run

WINDOW = 24
"""Unbounded counters are followed this far. Finite ones stay below `_FINITE`."""
_FINITE = 7


class ModelError(Exception):
    """A reachable state has a bad rate, breaks an assertion, or leads out of range."""


class Ambiguous(Exception):
    """A reachable state has a rate of 0 / 0: an error if listed, but 0 if read factor by factor."""


@dataclass
class Truth:
    """The reachable states within the window, and the arcs between them."""

    columns: dict
    sources: np.ndarray
    targets: np.ndarray
    rates: np.ndarray
    leaving: np.ndarray
    is_finite: bool

    def __post_init__(self):
        self.size = self.leaving.size
        self.is_stiff = self.rates.min(initial=np.inf) < 1e-5 * self.rates.max(initial=0)
        self._long_run = None

    @property
    def long_run(self):
        """By elimination that never subtracts, so that it is right on stiff chains."""
        if self._long_run is None:
            matrix = np.zeros((self.size, self.size))
            np.add.at(matrix, (self.sources, self.targets), self.rates)
            self._long_run = _long_run(matrix, 1, np.ones(self.size, dtype=bool))
        return self._long_run

    def chances(self, certificate):
        logs = np.broadcast_to(certificate.log_weight(self.columns), self.size)
        with np.errstate(invalid="ignore"):
            weights = np.exp(logs - logs.max())
            return weights / weights.sum()

    def holds(self, certificate):
        """Whether the window holds so much of the form that sums over it are sums over all."""
        edge = np.any([column >= WINDOW - 1 for column in self.columns.values()], axis=0)
        return self.is_finite or self.chances(certificate)[edge].sum() < 1e-13

    def fills(self, ranges):
        """Whether every state in these ranges is reached, as far as the window can tell."""
        spans = [min(high, _FINITE) - low + 1 for low, high in ranges.values()]
        near = np.all([column <= _FINITE for column in self.columns.values()], axis=0)
        return near.sum() == np.prod(spans)

    def error(self, certificate):
        """The worst relative error of a probability, or on an infinite set, of a balance of flows:
        in a state, or across a level of an automaton."""
        chances = self.chances(certificate)
        if self.is_finite:
            return _gap(chances, self.long_run)
        flows = chances[self.sources] * self.rates
        inner = np.all([column <= WINDOW - 12 for column in self.columns.values()], axis=0)
        inflow = np.bincount(self.targets, flows, self.size)
        gaps = [_gap(inflow[inner], (chances * self.leaving)[inner])]
        if not (chances[inner] > 0).all():
            return np.inf
        for column in self.columns.values() if self.holds(certificate) else ():
            levels = np.arange(column.min(), min(column.max(), 5))[:, None]
            before, after = column[self.sources] <= levels, column[self.targets] <= levels
            gaps.append(_gap((before & ~after) @ flows, (after & ~before) @ flows))
        return max(gaps)

    def mean(self, function, certificate):
        chances = self.long_run if self.is_finite else self.chances(certificate)
        values = np.broadcast_to(evaluate(function, self.columns), self.size)
        return float(chances[chances > 0] @ values[chances > 0])


def _gap(a, b):
    gaps = np.abs(a - b) / np.maximum(a + b, 1e-300)
    return float(np.nan_to_num(gaps, nan=np.inf).max(initial=0))


def truth(model):
    """Follow the model within a small box, and if it gets out, within the whole window."""
    found = _within(model, _FINITE)
    return found if found.is_finite else _within(model, WINDOW)


def _within(model, window):
    lows = np.array([own.low for own in model.automata])
    highs = np.array([window if own.high is None else own.high for own in model.automata])
    shape = tuple(highs - lows + 1)
    grid = np.indices(shape).reshape(len(shape), -1) + lows[:, None]
    box = dict(zip(model.index, grid, strict=True))
    rates, after = _moves(model, box, grid)
    bounded = np.array([own.high is not None for own in model.automata])[:, None]
    beyond = after > highs[:, None]
    wrong = ((after < lows[:, None]) | (beyond & bounded)).any(axis=1) | ~(rates < np.inf)
    wrong = ((wrong & (rates != 0)) | (rates < 0)).any(axis=0)
    for assertion in model.assertions:
        wrong |= np.logical_not(evaluate(assertion.test, box))
    escapes = beyond.any(axis=1) & (rates > 0)
    targets = np.ravel_multi_index((after - lows[:, None]).swapaxes(0, 1), shape, mode="clip")
    live = (rates > 0) & ~escapes
    start = np.ravel_multi_index(np.array(list(model.initial.values())) - lows, shape)
    states = _reached(start, np.where(live, targets, start))
    if np.isnan(rates[:, states]).any():
        raise Ambiguous
    if wrong[states].any():
        raise ModelError
    number = np.zeros(grid.shape[1], dtype=int)
    number[states] = np.arange(states.size)
    rates, live, targets = rates[:, states], live[:, states], number[targets[:, states]]
    if model.time == "discrete":
        rates = rates / np.maximum(rates.sum(axis=0), 1e-300)
    moves = (targets != np.arange(states.size)) | ~live
    sources = np.nonzero(live & moves)[1]
    columns = {name: column[states] for name, column in box.items()}
    arcs = sources, targets[live & moves], rates[live & moves]
    return Truth(columns, *arcs, (rates * moves).sum(axis=0), not escapes[:, states].any())


def _moves(model, box, grid):
    """For each choice of rules, its rate in every state of the box, and the state after it."""
    choices = [rules for event in model.events for rules in product(*event.parts)]
    rates, after = np.ones((len(choices), grid.shape[1])), np.tile(grid, (len(choices), 1, 1))
    memo = {}
    with np.errstate(invalid="ignore"):
        for place, rules in enumerate(choices):
            enabled = True
            for rule in rules:
                enabled = enabled & evaluate(rule.guard, box, memo)
                rates[place] *= evaluate(rule.weight, box, memo)
                for name, new in rule.updates:
                    after[place, model.index[name]] = evaluate(new, box, memo)
            rates[place] = np.where(enabled, rates[place], 0)
    return rates, after


def _reached(start, targets):
    seen = np.zeros(targets.shape[1], dtype=bool)
    rounds = [np.array([start])]
    while rounds[-1].size:
        seen[rounds[-1]] = True
        onward = targets[:, rounds[-1]]
        rounds.append(np.unique(onward[~seen[onward]]))
    return np.concatenate(rounds)
