"""Large sparse binary quadratics: reductions, blocks, annealing, and data that stay sparse."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import subgrad
from subgrad import Quadratic, Status
from subgrad._heuristics.company import Company
from subgrad._heuristics.escort import Heuristic
from subgrad._run.known_optimum import known_optimum
from subgrad._solvers.binary import solver as binary
from subgrad._solvers.cut import methods, narrow
from subgrad._solvers.cut import solver as cut
from subgrad._solvers.cut.network import Adjacency, Packing
from subgrad.bench import graphs


def all_cuts(W):
    n = len(W)
    x = np.arange(2 ** (n - 1))[:, None] * 2 >> np.arange(n) & 1
    return x, ((x @ W) * (1 - x)).sum(axis=1)


def small_graph(seed):
    """Up to 14 vertices, often in dense parts that share a vertex."""
    rng = np.random.default_rng(seed)
    n = rng.integers(4, 15)
    edges = rng.random((n, n)) < rng.choice([0.2, 0.35, 0.55])
    if rng.random() < 0.4:
        part = np.arange(n) / rng.integers(4, 7)
        edges = np.floor(part)[:, None] + 1 >= part
    weights = [
        rng.choice([-1.0, 1.0], (n, n)),
        rng.integers(-9, 10, (n, n)),
        rng.normal(size=(n, n)),
        rng.integers(5, 12, (n, n)) / 10,
    ][rng.integers(4)]
    W = np.triu(edges * weights, 1).astype(float)
    return W + W.T


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(cut, "SMALL", 0)
    monkeypatch.setattr(cut, "_MEDIUM", 0)


def check_small_graph(seed, k=1):
    W = small_graph(seed)
    points, values = all_cuts(W)
    with known_optimum(points[values.argmax()], 1e-12):
        result = subgrad.max_cut(W, solutions=k, threads=1)
    assert result.status == Status.OPTIMAL, seed
    found = [value for _, value in result.solutions]
    assert found == pytest.approx(list(np.sort(values)[::-1][:k]), rel=0, abs=1e-11), seed


def test_small_graphs_agree_with_enumeration(as_if_large):
    for seed in range(150):
        check_small_graph(seed)


def test_a_packing_of_cycles_is_a_bound_that_gains():
    gained = possible = 0
    for seed in range(100):
        W = small_graph(seed)
        ends = np.argwhere(np.triu(W)).astype(np.int32).copy()
        J = W[ends[:, 0], ends[:, 1]]
        packing = Packing(Adjacency(len(W), ends, J))
        assert not packing.run(1e9)
        frustration = J.sum() - 2 * all_cuts(W)[1].max() + np.abs(J).sum()
        assert packing.gain <= frustration + 1e-9
        gained, possible = gained + packing.gain, possible + frustration
    assert gained > 0.7 * possible


def test_a_large_tree_is_solved_in_little_memory():
    n, rng = 30_000, np.random.default_rng(0)
    weights, parents = rng.normal(size=n - 1), rng.integers(0, np.arange(1, n))
    W = sparse.coo_array((weights, (parents, np.arange(1, n))), shape=(n, n))
    tracemalloc.start()
    result = subgrad.max_cut(W)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.status, result.fun) == (Status.OPTIMAL, pytest.approx(weights.clip(0).sum()))
    assert peak < 30e6


def test_a_large_bipartite_graph_is_cut_whole():
    W = abs(graphs.torus(100, 2, 0))
    result = subgrad.max_cut(W)
    assert (result.status, result.fun) == (Status.OPTIMAL, W.sum() / 2)


def planted(W, seed):
    """Signs on the edges such that a known cut misses one edge in thirty.

    Returns the graph and the weight of that cut.
    """
    rng, U = np.random.default_rng(seed), sparse.triu(W, format="coo")
    side = rng.integers(0, 2, W.shape[0])
    across = side[U.row] != side[U.col]
    weights = np.where(across != (rng.random(U.nnz) < 1 / 30), 1.0, -1.0)
    return sparse.coo_array((weights, (U.row, U.col)), shape=W.shape), weights[across].sum()


@pytest.mark.parametrize("threads", [1, 2])
def test_annealing_reaches_a_planted_cut_of_a_large_graph(threads):
    W, value = planted(graphs.regular(3000, 12, 0), 1)
    result = subgrad.max_cut(W, node_limit=50, threads=threads)
    assert value <= result.fun <= result.bound < W.data.clip(0).sum()
    assert result.fun == W.data[result.x[W.row] != result.x[W.col]].sum()


def test_points_keep_improving_during_a_search(monkeypatch):
    monkeypatch.setattr(binary, "_OPENING", 0)
    W = graphs.regular(4000, 10, 0)
    short, long = (subgrad.max_cut(W, node_limit=nodes, threads=1) for nodes in (1, 200))
    assert short.fun < long.fun <= long.bound


def test_a_sparse_quadratic_is_the_dense_one():
    rng = np.random.default_rng(0)
    Q = sparse.random_array((150, 150), density=0.01, random_state=rng, format="coo")
    c, x = rng.normal(size=150), rng.normal(size=150)
    dense, held = Quadratic(Q.toarray(), c, 2), pickle.loads(pickle.dumps(Quadratic(Q, c, 2)))
    assert held(x) == dense(x)
    results = [subgrad.minimize(fun, bounds=(-1, 0)) for fun in (dense, held)]
    assert results[0].fun == results[1].fun and results[1].success
    assert sparse.issparse(held._matrix)
    assert np.array_equal(held.Q, dense.Q)
    held.Q[0, 0] += 2
    assert held(x) == pytest.approx(dense(x) + x[0] ** 2)


def test_bad_sparse_data_are_named():
    W = sparse.lil_array((200, 200))
    W[3, 7], W[7, 3] = 1, 2
    with pytest.raises(ValueError, match=r"symmetric or triangular, but weights\[[37], [37]\]"):
        subgrad.max_cut(W)
    W[5, 9] = np.nan
    with pytest.raises(ValueError, match=r"Q\[5, 9\] is NaN"):
        Quadratic(W)
    with pytest.raises(ValueError, match="must be square"):
        Quadratic(sparse.csr_array((200, 201)))


def test_a_file_of_many_vertices_stays_sparse(tmp_path):
    n, path = 20_001, tmp_path / "ring.rudy"
    path.write_text(f"{n} {n}\n" + "".join(f"{i + 1} {(i + 1) % n + 1} 1\n" for i in range(n)))
    problem = subgrad.read(path)
    result = subgrad.solve(problem, checkpoint=tmp_path / "ring.ckpt")
    assert (result.status, result.fun) == (Status.OPTIMAL, n - 1)
    assert sparse.issparse(problem.objective._matrix)


@pytest.mark.parametrize("room", [2**20, 8])
def test_dynamic_programming_agrees_with_enumeration(as_if_large, monkeypatch, room):
    monkeypatch.setattr(methods, "_FEWEST", 0)
    monkeypatch.setattr(narrow, "CHOICES", room)
    for seed in range(300, 420):
        check_small_graph(seed)


@pytest.mark.parametrize("normal", [False, True])
def test_dynamic_programming_agrees_with_the_dense_search(monkeypatch, normal):
    W = graphs.torus(8, 2, 0, normal=normal)
    expected = subgrad.max_cut(W)
    monkeypatch.setattr(cut, "SMALL", 0)
    monkeypatch.setattr(cut, "_MEDIUM", 0)
    monkeypatch.setattr(methods, "_FEWEST", 0)
    monkeypatch.setattr(narrow, "CHOICES", 2**14)
    result = subgrad.max_cut(W)
    assert (result.status, result.fun) == (Status.OPTIMAL, expected.fun)
    assert result.nodes < 100 < expected.nodes


@pytest.fixture
def by_cycles(as_if_large, monkeypatch):
    """Without annealing, so that a wrong cut or bound loses the optimum."""
    monkeypatch.setattr(binary, "annealing", lambda run, _: Company(run, lambda _: Heuristic()))
    monkeypatch.setattr(Company, "beside", lambda self, make, share: make)
    monkeypatch.setattr(methods, "_FEWEST", 0)
    monkeypatch.setattr(methods, "_DEGREE", 100)
    monkeypatch.setattr(narrow, "plan", lambda graph, seconds: None)


@pytest.mark.parametrize("k", [1, 5])
def test_odd_cycles_agree_with_enumeration(by_cycles, k):
    for seed in range(500, 580):
        check_small_graph(seed, k)


def test_branching_on_edges_agrees_with_the_dense_search(request):
    cases = [graphs.regular(40, 7, seed) for seed in range(3)]
    cases += [np.pi * graphs.torus(4, 3, 0, normal=True) / 1e5]
    expected = [subgrad.max_cut(W, solutions=3) for W in cases]
    request.getfixturevalue("by_cycles")
    for W, dense in zip(cases, expected, strict=True):
        result = subgrad.max_cut(W, solutions=3, threads=2)
        assert result.status == Status.OPTIMAL and result.nit > 1
        assert [v for _, v in result.solutions] == pytest.approx([v for _, v in dense.solutions])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("biqmac/t2g20_5555", 24838942),
        ("biqmac/t3g6_5555", 17434469),
        ("qplib/QPLIB_3506.qplib", 478),
        ("qplib/QPLIB_3822.qplib", 850),
    ],
)
def test_published_optima_are_proved(data, name, value):
    if not (path := data.parent / "more-data" / name).exists():
        pytest.skip("the harder instances are not in ../shared/more-data")
    result = subgrad.solve(subgrad.read(path), threads=1)
    assert (result.status, result.fun) == (Status.OPTIMAL, value)
