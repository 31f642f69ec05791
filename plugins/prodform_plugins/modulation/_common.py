"""The form that the networks of all the phases have in common."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from prodform.errors import NoSteadyState
from prodform.ir import Event
from prodform.plugin import Certificate, Context, Factor, GroupFactor
from prodform.views.agents import Agent, Unsuitable
from prodform_plugins.modulation._phases import events_in, network, phase_process, require_two_ways
from prodform_plugins.modulation._sample import States, sample

TOLERANCE = 1e-9

Events = tuple[Event, ...]
Form = Sequence[Factor | GroupFactor]


def certify(context: Context) -> Certificate:
    """Raises `Unsuitable` where the conditions fail, and `NoSteadyState` for an overload."""
    phases = phase_process(context.model)
    own = phases.solved(np.ones(1))
    if isinstance(own[0], GroupFactor) and not context.parts.allows_group(phases.names):
        raise Unsuitable(f"the phase process {phases.name} is not one part of the model")
    titles: dict[Events, str] = {}
    for place in range(phases.size):
        context.budget.tick()
        state = phases.state(place)
        # A frozen network keeps any distribution.
        if events := events_in(context.model, state):
            titles.setdefault(events, context.model.describe(state))
    for events, title in titles.items():
        require_two_ways(events, title)
    form = _Networks(context, phases, titles).common() if titles else ()
    if isinstance(form, NoSteadyState):
        raise form
    return Certificate([*own, *form], {"phases": phases.size})


class _Networks:
    """The distinct networks, each with a phase in which it runs."""

    def __init__(self, context: Context, phases: Agent, titles: dict[Events, str]) -> None:
        self._context, self._phases, self._titles = context, phases, titles
        self._total = tuple(event for events in titles for event in events)
        self._forms: dict[Events, Form | NoSteadyState] = {}

    def common(self) -> Form | NoSteadyState:
        """A reducible network's own form is only one of many that it keeps. So where the forms
        differ, the candidate is that of all the networks run at once, and each network is tried
        on top of that sum: it keeps the candidate if it leaves the sum's form as it is."""
        first, *others = self._titles
        if not any(self._difference(first, events) for events in others):
            return self._form(first)
        total = self._total
        for events, title in self._titles.items():
            if self._difference(total, events) and (how := self._difference(total, total + events)):
                raise Unsuitable(
                    f"the network's form in {title} is not that of the other phases: {how}",
                    close=True,
                )
        return self._form(total)

    def _form(self, events: Events) -> Form | NoSteadyState:
        if events not in self._forms:
            try:
                self._forms[events] = self._solve(events)
            except NoSteadyState as overload:
                self._forms[events] = overload
        return self._forms[events]

    def _solve(self, events: Events) -> Form:
        model = network(self._context.model, self._phases, events)
        certificate = self._context.solve(model, verdict_only=True).certificate
        if certificate is not None:
            return [own for own in certificate.factors if own.names[0] not in self._phases.names]
        if events in self._titles:
            reason = f"no product form was found for the network in {self._titles[events]}"
            raise Unsuitable(reason, close=True)
        raise Unsuitable("the phases' networks have no product form in common", close=True)

    @cached_property
    def _states(self) -> States:
        return sample(self._context.model, list(dict.fromkeys(self._total)))

    def _difference(self, one: Events, other: Events) -> str | None:
        """What tells two networks' forms apart, besides the power of a conserved quantity."""
        first, second = self._form(one), self._form(other)
        if isinstance(first, NoSteadyState) or isinstance(second, NoSteadyState):
            return None if str(first) == str(second) else "the loads differ"
        gaps: dict[str, Any] = {"": 0}
        with np.errstate(invalid="ignore"):
            for sign, form in ((1, first), (-1, second)):
                for factor in form:
                    name = factor.names[0]
                    gaps[name] = gaps.get(name, 0) + sign * factor.log_weight(self._states)
            if np.ptp(sum(gaps.values())) <= TOLERANCE:
                return None
            worst = max(gaps, key=lambda name: np.nan_to_num(np.ptp(gaps[name]), nan=np.inf))
        return f"the factor of {worst} differs"
