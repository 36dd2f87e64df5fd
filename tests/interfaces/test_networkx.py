import itertools

import pytest

import subgrad

nx = pytest.importorskip("networkx")


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph])
def test_the_sides_are_given_by_node(kind):
    graph = kind(nx.relabel_nodes(nx.gnm_random_graph(9, 18, seed=1), lambda v: ("v", 9 - v)))
    graph.add_weighted_edges_from(
        [("a", "b", 2.5), ("a", ("v", 3), -4), ("a", "b", 1), ("b", "b", 7)]
    )
    graph.add_node("alone")
    subsets = (s for size in range(7) for s in itertools.combinations(graph, size))

    def weight(side):
        return sum(
            w for u, v, w in graph.edges(data="weight", default=1) if (u in side) != (v in side)
        )

    result = subgrad.max_cut(graph)
    assert result.success and result.fun == max(map(weight, subsets))
    assert weight({node for node, side in result.sides.items() if side}) == result.fun
    assert result.x.tolist() == [result.sides[node] for node in graph]


def test_empty_and_directed_graphs():
    assert subgrad.max_cut(nx.Graph()).sides == {}
    with pytest.raises(ValueError, match="undirected"):
        subgrad.max_cut(nx.DiGraph([(0, 1)]))
