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
from prodform_plugins.rcat._network import Flags, Floats, Ints, Network

TOLERANCE = 1e-10


class Profile(NamedTuple):
    """A function of the local state for each move: a weighted mean, and a contrast relative to it.

    The weights are irregular, so the contrast is zero only for a constant.
    """

    mean: Floats
    contrast: Floats


def weight_profile(network: Network) -> Profile:
    """How the total weight of each move varies with the state that it leaves."""
    return _profile(network, network.entries.weights, network.entries.sources)


def reversed_profile(network: Network, logs: Floats) -> Profile:
    """How each move's reversed rate, summed over all the ways in, varies with the state entered."""
    _, sources, targets, weights = network.entries
    reverse = np.where(targets < 0, 0, weights * np.exp(logs[sources] - logs[targets]))
    return _profile(network, reverse, targets)


def _profile(network: Network, values: Floats, states: Ints) -> Profile:
    owners = np.repeat(np.arange(len(network.agents)), np.diff(network.first_state))
    places = np.arange(len(owners), dtype=float)
    complete = np.array([agent.complete for agent in network.agents]) + network.first_state[:-1]
    mean = (2 + np.sin(places**2)) * (places < complete[owners])
    mean /= np.bincount(owners, mean)[owners]
    signs = np.cos(np.pi * places) * (2 + np.cos(places**2))
    contrast = mean * (signs - np.bincount(owners, mean * signs)[owners])
    level, slope = (
        np.bincount(network.entries.moves, values * by[states], network.move_count)
        for by in (mean, contrast)
    )
    return Profile(level.astype(float), slope / np.where(level > 0, level, 1))


def masters(network: Network, reverse: Profile) -> Flags:
    """The moves that change their agent and have one reversed rate in all of its states."""
    return network.changes & (np.abs(reverse.contrast) < TOLERANCE)


def require_unblocked(network: Network, forward: Profile) -> None:
    """The half of the plain conditions that needs no solution: no partner holds a master up."""
    nothing = np.zeros(network.move_count)
    require_conditions(network, Profile(nothing, nothing), forward)


def require_conditions(network: Network, reverse: Profile, forward: Profile) -> None:
    """Raise `Unsuitable`, naming the synchronisation at fault, if two agents stay entangled."""
    left, right = network.pairs
    kept = left < right
    if not kept.any():
        return
    terms = network.slot_term[left[kept]]
    ends = network.slot_move[np.array([left[kept], right[kept]])]
    flows = np.array([network.flows(side.mean)[terms] for side in (reverse, forward)])
    joint = flows * np.array([side.contrast[ends].prod(axis=0) for side in (reverse, forward)])
    couples = (
        network.owner[ends.min(axis=0)] * len(network.agents) + network.owner[ends.max(axis=0)]
    )
    couple = np.unique(couples, return_inverse=True)[1]
    defects = np.bincount(couple, joint[0] - joint[1]) / np.bincount(couple, flows.sum(axis=0))
    defects = np.nan_to_num(np.abs(defects), nan=np.inf)
    if defects.max() <= TOLERANCE:
        return
    blame = np.where(couple == defects.argmax(), np.abs(joint), -1)
    side, pair = np.unravel_index(blame.argmax(), blame.shape)
    # The master is the one that looks more like it; failing that, the one written first.
    unlike = np.abs(reverse.contrast) if side else -np.abs(forward.contrast)
    move = sorted(ends[:, pair], key=lambda move: unlike[move])[side]
    name, event = network.agents[network.owner[move]].name, network.terms[terms[pair]].event
    reason = (
        f"the reversed rate of {event.label} is not the same in every state of {name}",
        f"{name} does not accept {event.label} equally in every state",
    )[side]
    raise Unsuitable(reason, event.position, close=True)
