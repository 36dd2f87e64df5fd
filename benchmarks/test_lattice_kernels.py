"""Kernel benchmarks of the lattice route: ``pytest benchmarks/test_lattice_kernels.py``."""

import numpy as np
import pytest

import subgrad
from subgrad._solvers.lattice import products
from subgrad._solvers.lattice.basis import reduced_basis
from subgrad._solvers.lattice.beam import beam
from subgrad._solvers.lattice.forms import NormForm
from subgrad._solvers.lattice.reduction import Reduction
from subgrad.bench.families import closest_l2


def never():
    pass


def form(n):
    norm = closest_l2(n, 0).fun
    return NormForm(norm.A, norm.b)


@pytest.mark.parametrize("path", products.paths())
def test_enumeration(benchmark, request, path):
    request.addfinalizer(lambda: products.choose(products.paths()[-1]))
    products.choose(path)
    result = benchmark(closest_l2(45, 0).solve, threads=1)
    benchmark.extra_info["nodes"] = result.nodes
    assert result.success


@pytest.mark.parametrize("n", [50, 200])
def test_lll(benchmark, n):
    assert len(benchmark(reduced_basis, form(n), np.eye(n), 0, never).vectors) == n


def test_bkz_tour(benchmark):
    basis = reduced_basis(form(60), np.eye(60), 0, never)
    assert benchmark(lambda: Reduction(basis.factor, basis.vectors, 0, never).tour(30))


def test_beam(benchmark):
    basis = reduced_basis(norm := form(100), np.eye(100), 0, never)
    target = basis.centre(norm, np.zeros(100))[1]
    assert len(benchmark(beam, basis.factor, target, 1000, np.inf, 1, never)[0]) == 1


def test_ten_variables(benchmark):
    assert benchmark(subgrad.minimize, closest_l2(10, 0).fun).success
