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
from prodform_plugins.modulation._phases import events_in, network, phase_process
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
    form = _Networks(context, phases, titles).common() if titles else ()
    return Certificate([*own, *form], {"phases": phases.size})


class _Networks:
    """The distinct networks, each with a phase in which it runs."""

    def __init__(self, context: Context, phases: Agent, titles: dict[Events, str]) -> None:
        self._context, self._phases, self._titles = context, phases, titles
        self._all = tuple(dict.fromkeys(event for events in titles for event in events))
        self._forms: dict[Events, Form | NoSteadyState | None] = {}

    def common(self) -> Form:
        """A reducible network's own form is only one of many that it keeps. So where the forms
        differ, the candidate is that of all the networks run at once, and each network is tried
        on top of that sum: it keeps the candidate if it leaves the sum's form as it is."""
        first, *others = self._titles
        form = self._form(first)
        if all(self._difference(form, self._form(events)) is None for events in others):
            return self._require(form, f"in {self._titles[first]}")
        total = tuple(event for events in self._titles for event in events)
        form = self._form(total)
        if form is None:
            self._require(form, "over all its phases")
        for events, title in self._titles.items():
            if self._difference(form, self._form(events)) is None:
                continue
            if difference := self._difference(form, self._form(total + events)):
                raise Unsuitable(
                    f"the network's form in {title} is not that of the other phases: {difference}",
                    close=True,
                )
        return self._require(form, "over all its phases")

    def _require(self, form: Form | NoSteadyState | None, when: str) -> Form:
        if isinstance(form, NoSteadyState):
            raise form
        if form is None:
            raise Unsuitable(f"no product form was found for the network {when}", close=True)
        return form

    def _form(self, events: Events) -> Form | NoSteadyState | None:
        if events not in self._forms:
            self._forms[events] = self._solve(events)
        return self._forms[events]

    def _solve(self, events: Events) -> Form | NoSteadyState | None:
        model = network(self._context.model, self._phases, events)
        try:
            result = self._context.solve(model, verdict_only=True)
        except NoSteadyState as overload:
            return overload
        if result.product_form is False:
            where = (
                f"in {self._titles[events]}" if events in self._titles else "over all its phases"
            )
            raise Unsuitable(f"the network has no product form {where}", close=True)
        if result.certificate is None:
            return None
        return [f for f in result.certificate.factors if f.names[0] not in self._phases.names]

    @cached_property
    def _states(self) -> States:
        return sample(self._context.model, self._all)

    def _difference(
        self, first: Form | NoSteadyState | None, second: Form | NoSteadyState | None
    ) -> str | None:
        """What tells two forms apart, if anything. Factors may differ by a conserved quantity."""
        if first is None or second is None:
            return "none was found for it"
        if isinstance(first, NoSteadyState) or isinstance(second, NoSteadyState):
            return None if str(first) == str(second) else "the loads differ"
        gaps: dict[str, Any] = {}
        with np.errstate(invalid="ignore"):
            for sign, form in ((1, first), (-1, second)):
                for factor in form:
                    name = factor.names[0]
                    gaps[name] = gaps.get(name, 0) + sign * factor.log_weight(self._states)
            if np.ptp(sum(gaps.values())) <= TOLERANCE:
                return None
            worst = max(gaps, key=lambda name: np.nan_to_num(np.ptp(gaps[name]), nan=np.inf))
        return f"the factor of {worst} differs"
