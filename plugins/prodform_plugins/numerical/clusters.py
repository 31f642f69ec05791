"""Nearly decomposable chains: the clusters that only rare jumps connect."""

from __future__ import annotations

import numpy as np

from prodform.views.chains import closed_classes
from prodform_plugins.numerical.graph import Graph, Ints


def clusters(graph: Graph, rare: float) -> Ints | None:
    """A label for each state: the closed class nearest to it once rare jumps are left out.

    A jump is rare below this share of its state's fastest. None if there is only one label.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    if graph.rates.min() >= rare * graph.rates.max():
        return None
    fastest = np.zeros(graph.size)
    np.maximum.at(fastest, graph.sources, graph.rates)
    common = graph.rates >= rare * fastest[graph.sources]
    sources, targets = graph.sources[common], graph.targets[common]
    labels = closed_classes(graph.size, sources, targets)
    if labels.max() == 0:
        return None
    backwards = csr_array((np.ones(sources.size), (targets, sources)), shape=(graph.size,) * 2)
    cores = np.flatnonzero(labels >= 0)
    nearest = dijkstra(
        backwards, indices=cores, unweighted=True, min_only=True, return_predecessors=True
    )[2]
    return labels[nearest]
