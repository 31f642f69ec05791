"""Queues that are spelt as chains of names."""

from __future__ import annotations

from prodform_adapters.pepa._components import Component


def along_path(component: Component) -> Component | None:
    """The component numbered from its empty end, if it is a line of three or more states."""
    size = len(component.labels)
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for activity in component.activities:
        if activity.source != activity.target:
            neighbours[activity.source].add(activity.target)
            neighbours[activity.target].add(activity.source)
    ends = [state for state in range(size) if len(neighbours[state]) == 1]
    if size < 3 or not ends or any(len(near) > 2 for near in neighbours):
        return None
    order = [min(ends, key=lambda end: _busyness(component, end))]
    while len(order) < size:
        order += neighbours[order[-1]].difference(order[-2:])
    number = {state: place for place, state in enumerate(order)}
    activities = [
        activity._replace(source=number[activity.source], target=number[activity.target])
        for activity in component.activities
    ]
    return component._replace(
        labels=[component.labels[state] for state in order],
        names=[component.names[state] for state in order],
        activities=sorted(activities, key=lambda activity: activity.source),
        start=number[component.start],
    )


def _busyness(component: Component, end: int) -> tuple[bool, bool]:
    """An empty queue waits for customers and serves none; a full one does the opposite."""
    passive = [a.passive for a in component.activities if a.source == end != a.target]
    return not all(passive), not any(passive)
