"""The dependency graph: whole where it is small, else a neighbourhood and the adjacency matrix."""

from __future__ import annotations

from functools import partial
from itertools import islice
from typing import NamedTuple

import networkx
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from prodform._report.markup import BLUE, GREY, plot, shortened
from prodform.ir import Model
from prodform.views.graph import dependencies, dependency_graph

MAX_DEPENDENCIES = 1_000_000
_WHOLE, _NEIGHBOURS, _EDGES, _CELLS = 24, 13, 160, 125


class GraphView(NamedTuple):
    """With a `matrix`, the `drawing` holds only the automata nearest to `centre`."""

    drawing: Markup
    centre: str
    matrix: Markup | None = None


def graph_view(model: Model, ranked: list[str]) -> GraphView | None:
    """None if there is nothing to draw, or too much. `ranked` starts with the most loaded."""
    if not ranked or any(islice(dependencies(model), MAX_DEPENDENCIES, None)):
        return None
    graph, centre = dependency_graph(model), ranked[0]
    if len(graph) <= _WHOLE and graph.number_of_edges() <= _EDGES:
        size = (min(9, 2 + len(graph)), min(5.5, 0.4 * len(graph) + 0.4))
        return GraphView(plot("g", "The dependency graph", size, partial(_nodes, graph)), centre)
    reached = networkx.bfs_edges(graph.to_undirected(as_view=True), centre, sort_neighbors=sorted)
    names = [centre, *(name for _, name in islice(reached, _NEIGHBOURS - 1))]
    near = networkx.DiGraph()
    near.add_nodes_from(names)
    near.add_edges_from((a, b, graph[a][b]) for a in names for b in names if b in graph[a])
    return GraphView(
        plot("g", f"The automata nearest to {centre}", (4.6, 4), partial(_nodes, near)),
        centre,
        plot("a", "The adjacency matrix", (4.6, 4), partial(_matrix, graph)),
    )


def _places(graph: networkx.DiGraph) -> dict[str, np.ndarray]:
    """Kamada and Kawai's layout, or a circle where that would crowd the labels."""
    plain = networkx.Graph(graph)
    circle = networkx.circular_layout(list(networkx.dfs_preorder_nodes(plain)))
    if len(graph) < 4 or not networkx.is_connected(plain):
        return circle
    places = networkx.kamada_kawai_layout(plain, pos=circle)
    points = np.array(list(places.values()))
    gaps = np.linalg.norm(points[:, None] - points, axis=2) + np.eye(len(points))
    return places if gaps.min() > 0.25 else circle


def _nodes(graph: networkx.DiGraph, axes: Axes) -> None:
    # Rounded, so that an optimiser's last digits do not reach the page.
    places = {name: tuple(place.round(2)) for name, place in _places(graph).items()}
    box = {"boxstyle": "round,pad=0.4", "facecolor": "#eaf1fa", "edgecolor": BLUE}
    labels = {
        name: axes.text(x, y, shortened(name), ha="center", va="center", bbox=box)
        for name, (x, y) in places.items()
    }
    for name, other, kind in graph.edges(data="kind"):
        together = kind == "synchronises"
        if together and other < name:
            continue
        arrow = {"arrowstyle": "-", "color": BLUE}
        if not together:
            arrow = {"arrowstyle": "-|>", "color": GREY, "linestyle": "--"}
            arrow["connectionstyle"] = "arc3,rad=0.12"
        ends = {"patchA": labels[name].get_bbox_patch(), "patchB": labels[other].get_bbox_patch()}
        # Drawn after the labels, whose boxes have no size until then.
        axes.annotate("", places[other], places[name], arrowprops=arrow | ends, zorder=4)
    axes.update_datalim(list(places.values()))
    axes.margins(0.15, 0.1)
    axes.autoscale_view()
    axes.set_axis_off()


def _matrix(graph: networkx.DiGraph, axes: Axes) -> None:
    names = list(graph)
    cells = min(len(names), _CELLS)
    cell = {name: place * cells // len(names) for place, name in enumerate(names)}
    image = np.zeros((cells, cells), dtype=int)
    for name, other, kind in graph.edges(data="kind"):
        at = cell[name], cell[other]
        image[at] = max(image[at], 2 if kind == "synchronises" else 1)
    colours = ListedColormap(["#f3f5f8", GREY, BLUE])
    axes.imshow(image, colours, vmin=0, vmax=2, interpolation="none")
    marked = [names[place] for place in np.linspace(0, len(names) - 1, 5).astype(int)]
    ticks = [cell[name] for name in marked], [shortened(name, 12) for name in marked]
    axes.set_xticks(*ticks)
    axes.set_yticks(*ticks)
