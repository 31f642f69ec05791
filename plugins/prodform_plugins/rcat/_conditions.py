"""RCAT's conditions, in their extended form.

At a joint state, a term's flow in is the product of its moves' reversed rates, and its flow out
the product of their weights. RCAT asks that only one agent's reversed rate and one agent's weight
vary, so that nothing depends on two agents at once. The extended conditions let such dependences
cancel between the terms of two agents, as the outcomes of a domino and blocked transfers do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from prodform.views.agents import Unsuitable
from prodform_plugins.rcat._network import Flags, Floats, Network

TOLERANCE = 1e-10


class Profile(NamedTuple):
    """A function of the local state for each move: a weighted mean, and a contrast relative to it.

    The weights are irregular, so the contrast is zero only for a constant.
    """

    mean: Floats
    contrast: Floats


def profiles(network: Network, logs: Floats) -> tuple[Profile, Profile]:
    """The profiles of the moves' reversed rates, and of their weights."""
    owners = np.repeat(np.arange(len(network.agents)), np.diff(network.first_state))
    places = np.arange(len(owners), dtype=float)
    complete = np.array([agent.complete for agent in network.agents]) + network.first_state[:-1]
    mean = (2 + np.sin(places**2)) * (places < complete[owners])
    mean /= np.bincount(owners, mean)[owners]
    signs = np.cos(np.pi * places) * (2 + np.cos(places**2))
    contrast = mean * (signs - np.bincount(owners, mean * signs)[owners])

    moves, sources, targets, weights = network.entries
    reverse = np.where(targets < 0, 0, weights * np.exp(logs[sources] - logs[targets]))
    found = []
    for values, states in ((reverse, targets), (weights, sources)):
        level, slope = (
            np.bincount(moves, values * by[states], network.move_count) for by in (mean, contrast)
        )
        found.append(Profile(level, np.where(level > 0, slope / level, 0)))
    return found[0], found[1]


def masters(network: Network, reverse: Profile) -> Flags:
    """The moves that change their agent and have one reversed rate in all of its states."""
    return network.changes & (np.abs(reverse.contrast) < TOLERANCE)


def require_conditions(network: Network, reverse: Profile, forward: Profile) -> None:
    """Raise `Unsuitable`, naming the synchronisation at fault, if two agents stay entangled."""
    left, right = network.pairs
    kept = network.slot_agent[left] < network.slot_agent[right]
    if not kept.any():
        return
    terms = network.slot_term[left[kept]]
    ends = network.slot_move[np.array([left[kept], right[kept]])]
    flows = np.array([network.flows(side.mean)[terms] for side in (reverse, forward)])
    joint = flows * np.array([side.contrast[ends].prod(axis=0) for side in (reverse, forward)])
    couples = network.owner[ends[0]] * len(network.agents) + network.owner[ends[1]]
    couple = np.unique(couples, return_inverse=True)[1]
    defects = np.bincount(couple, joint[0] - joint[1]) / np.bincount(couple, flows.sum(axis=0))
    defects = np.nan_to_num(np.abs(defects), nan=np.inf)
    if defects.max() <= TOLERANCE:
        return
    blame = np.where(couple == defects.argmax(), np.abs(joint), -1)
    side, pair = np.unravel_index(blame.argmax(), blame.shape)
    move = min(ends[:, pair], key=lambda move: abs((reverse, forward)[side].contrast[move]))
    name, event = network.agents[network.owner[move]].name, network.terms[terms[pair]].event
    reason = (
        f"the reversed rate of {event.label} is not the same in every state of {name}",
        f"{name} does not accept {event.label} equally in every state",
    )[side]
    raise Unsuitable(reason, event.position, close=True)
