import itertools
import json
import unittest

import numpy as np
import pytest

from subgrad import Status

dimod = pytest.importorskip("dimod")
testing = pytest.importorskip("dimod.testing")
SubgradSampler = pytest.importorskip("subgrad.interfaces.dimod").SubgradSampler


@testing.load_sampler_bqm_tests(SubgradSampler)
class TestTheChecksOfDimod(unittest.TestCase):
    def test_the_interface(self):
        testing.assert_sampler_api(SubgradSampler())


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
@pytest.mark.parametrize("seed", range(3))
def test_the_best_samples_are_those_of_enumeration(vartype, seed):
    bqm = dimod.generators.uniform(11, vartype, low=-1, high=1, seed=seed)
    bqm.relabel_variables({0: "a", 5: ("b", 1)})
    exact = np.sort(dimod.ExactSolver().sample(bqm).record.energy)
    found = SubgradSampler().sample(bqm, num_reads=4)
    assert found.record.energy == pytest.approx(exact[:4])
    assert found.info["status"] == Status.OPTIMAL
    assert found.info["bound"] == pytest.approx(exact[0])
    assert json.loads(json.dumps(found.to_serializable()))["info"]["status"] == 0


def test_a_limit_keeps_the_start_and_a_valid_bound():
    bqm = dimod.generators.ran_r(1, 150, seed=0)
    good = SubgradSampler().sample(bqm, time_limit=0.1)
    found = SubgradSampler().sample(bqm, initial_states=good, node_limit=0)
    assert found.info["status"] == Status.LIMIT
    assert found.info["bound"] <= found.first.energy <= good.first.energy


def test_wrong_parameters():
    bqm = dimod.BQM({"a": 1}, {}, 0, "SPIN")
    with pytest.warns(dimod.exceptions.SamplerUnknownArgWarning):
        SubgradSampler().sample(bqm, num_sweeps=10)
    with pytest.raises(ValueError, match="no value for the variable 'a'"):
        SubgradSampler().sample(bqm, initial_states={"b": 1})


def random_model(seed):
    rng = np.random.default_rng(seed)
    variables = [*dimod.Binaries("ab"), *dimod.Spins("st")]
    variables += [dimod.Integer(name, lower_bound=-2, upper_bound=2) for name in "ij"]

    def quadratic(products):
        pairs = list(itertools.combinations_with_replacement(variables, 2))
        terms = variables + [u * v for u, v in (pairs[k] for k in rng.choice(len(pairs), products))]
        return sum(int(rng.integers(-4, 5)) * term for term in terms)

    cqm = dimod.CQM()
    cqm.set_objective(quadratic(8) + 0.5)
    cqm.add_constraint(quadratic(0) >= 1)
    cqm.add_constraint(quadratic(seed % 3) <= 2)
    if seed % 2:
        cqm.add_constraint(quadratic(0) == 1, weight=1.5)
        cqm.add_constraint(3 * variables[0] + variables[2] >= 4, weight=0.7, penalty="quadratic")
    return cqm


@pytest.mark.parametrize("seed", range(8))
def test_constrained_models_agree_with_enumeration(seed):
    cqm = random_model(seed)
    exact = dimod.ExactCQMSolver().sample_cqm(cqm).filter(lambda row: row.is_feasible)
    found = SubgradSampler().sample_cqm(cqm)
    assert found.info["status"] == Status.OPTIMAL and found.first.is_feasible
    assert found.first.energy == pytest.approx(exact.first.energy)
    assert found.info["bound"] == pytest.approx(exact.first.energy, rel=1e-5, abs=1e-5)


def test_real_variables_default_bounds_and_discrete_sets():
    cqm, y, k = dimod.CQM(), dimod.Real("y"), dimod.Integer("k")
    a, b, c = dimod.Binaries("abc")
    cqm.set_objective((k - 40.3) ** 2 - y + a + 2 * b + 3 * c)
    cqm.add_discrete(a + b + c)
    cqm.add_constraint(y - 2.5 * b <= 0)
    found = SubgradSampler().sample_cqm(cqm)
    assert found.info["status"] == Status.OPTIMAL
    assert found.first.sample == pytest.approx({"k": 40, "y": 2.5, "a": 0, "b": 1, "c": 0})

    cqm.add_constraint(2 * k == 3)
    found = SubgradSampler().sample_cqm(cqm)
    assert len(found) == 0 and found.info["status"] == Status.INFEASIBLE
    assert SubgradSampler().sample_cqm(dimod.CQM()).info["status"] == Status.OPTIMAL
