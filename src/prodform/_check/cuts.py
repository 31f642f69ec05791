"""Balance across cuts, which balance in single states cannot show in floating point.

Where slow transitions join clusters of fast ones, a distribution can be wrong by any factor
between the clusters and still balance every state to 15 digits. So states are merged along their
heaviest flows, round after round, and each cluster must balance the flow over its own boundary.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.integer]
Floats = NDArray[np.float64]


def worst_cut(sources: Ints, targets: Ints, log_flows: Floats) -> tuple[float, Ints]:
    """The largest `|in - out| / (in + out)` over single nodes and clusters, and that cluster.

    The arrays list the arcs of a graph with the logarithm of the flow on each.
    """
    size = int(max(sources.max(initial=0), targets.max(initial=0))) + 1
    cluster: Ints = np.arange(size)
    worst, members = 0.0, cluster[:0]
    keep = (sources != targets) & (log_flows > -np.inf)
    sources, targets, log_flows = sources[keep], targets[keep], log_flows[keep]
    while sources.size:
        heaviest = np.full(size, -np.inf)
        np.maximum.at(heaviest, sources, log_flows)
        np.maximum.at(heaviest, targets, log_flows)
        leaving, entering = log_flows - heaviest[sources], log_flows - heaviest[targets]
        out = np.bincount(sources, np.exp(leaving), size)
        into = np.bincount(targets, np.exp(entering), size)
        gaps = np.abs(into - out) / np.maximum(into + out, 1.0)
        if gaps.max() > worst:
            worst, members = float(gaps.max()), np.flatnonzero(cluster == gaps.argmax())
        partner = np.arange(size)
        partner[sources[leaving == 0]] = targets[leaving == 0]
        partner[targets[entering == 0]] = sources[entering == 0]
        labels, size = _merge(partner)
        cluster, sources, targets = labels[cluster], labels[sources], labels[targets]
        keep = sources != targets
        sources, targets, log_flows = sources[keep], targets[keep], log_flows[keep]
    return worst, members


def _merge(partner: Ints) -> tuple[Ints, int]:
    """Label the components of the graph in which each node points at its partner."""
    least = np.arange(partner.size)
    # Doubling walks every node on to its component's one cycle, and finds that cycle's least node.
    for _ in range(partner.size.bit_length()):
        least = np.minimum(least, least[partner])
        partner = partner[partner]
    roots, labels = np.unique(least[partner], return_inverse=True)
    return labels, roots.size
