"""A function with an effect gets only real arrays, and a trace has no effect of its own."""

import collections
import functools
import inspect
import logging
import random
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg
from scipy.optimize import NonlinearConstraint

import subgrad

TARGET = np.array([1.2, 3.7, 2.1])
calls = 0


def bowl(x):
    return np.sum((x - TARGET) ** 2)


class Model:
    def __init__(self):
        self.count, self.log = 0, []

    def counting(self, x):
        self.count += 1
        return bowl(x)

    @property
    def noted(self):
        self.log.append(0)
        return 0.0


def with_effects(folder):
    """For each kind of effect: a function that has it, and what counts how often it has had it."""
    items, keys, members, array, count = [], {}, set(), np.zeros(1), 0
    queue, lazy, ticks = collections.deque(), collections.defaultdict(int), iter(range(10**9))
    first, second, inner, outer, path = Model(), Model(), {"list": []}, np.zeros(1), folder / "log"
    rng, before = np.random.default_rng(0), calls

    def closure(x):
        nonlocal count
        count += 1
        return bowl(x)

    def module(x):
        global calls
        calls += 1
        return bowl(x)

    def entry(x):
        array[0] += 1
        return bowl(x)

    def view(x):
        part = np.asarray(outer).ravel()
        part += 1
        return bowl(x)

    def key(x):
        keys[len(keys)] = x
        return bowl(x)

    def file(x):
        with open(path, "a") as stream:
            stream.write(".")
        return bowl(x)

    def default(x, seen=[]):  # noqa: B006
        seen.append(x)
        return bowl(x)

    def attribute(x):
        attribute.count += 1
        return bowl(x)

    def swallowed(x):
        try:  # noqa: SIM105
            items.append(x)
        except BaseException:
            pass
        return bowl(x)

    attribute.count, out, noise = 0, np.zeros(1), []
    return {
        "list": (lambda x: items.append(x) or bowl(x), lambda: len(items)),
        "bound method": (lambda x, add=items.append: add(x) or bowl(x), lambda: len(items)),
        "nested": (lambda x: inner["list"].append(x) or bowl(x), lambda: len(inner["list"])),
        "set": (lambda x: members.add(len(members)) or bowl(x), lambda: len(members)),
        "deque": (lambda x: queue.append(x) or bowl(x), lambda: len(queue)),
        "defaultdict": (lambda x: lazy[len(lazy)] + bowl(x), lambda: len(lazy)),
        "iterator": (lambda x: 0 * next(ticks) + bowl(x), lambda: next(ticks)),
        "method": (first.counting, lambda: first.count),
        "property": (lambda x: second.noted + bowl(x), lambda: len(second.log)),
        "out": (lambda x: 0 * np.add(out, 1, out=out)[0] + bowl(x), lambda: out[0]),
        "generator": (lambda x: noise.append(rng.random()) or bowl(x), lambda: len(noise)),
        "closure": (closure, lambda: count),
        "global": (module, lambda: calls - before),
        "entry": (entry, lambda: array[0]),
        "view": (view, lambda: outer[0]),
        "key": (key, lambda: len(keys)),
        "file": (file, lambda: len(path.read_text())),
        "default": (default, lambda: len(default.__defaults__[0])),
        "attribute": (attribute, lambda: attribute.count),
        "swallowed": (swallowed, lambda: len(items)),
    }


@pytest.mark.parametrize("kind", with_effects(Path()))
def test_an_effect_happens_once_for_each_real_call(kind, tmp_path):
    fun, effects = with_effects(tmp_path)[kind]
    result = subgrad.minimize(fun, bounds=[(0, 90)] * 3)
    assert result.x.tolist() == [1, 4, 2] and "not traced: fun" in result.message
    assert effects() == result.nfev
    fun, _ = with_effects(tmp_path)[kind]
    assert result.nfev == subgrad.minimize(fun, bounds=[(0, 90)] * 3, trace=False).nfev


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: bowl(x) + 1e-13 * random.random(),
        lambda x: bowl(x) + 1e-13 * np.random.rand(),
        lambda x: bowl(x) + 0 * time.time(),
        lambda x: bowl(x) + (logging.getLogger("silent").debug("at %s", x) or 0),
        lambda x: bowl(x) + functools.cache(float)(0),
        lambda x: bowl(x.astype(np.float32)),
        lambda x: bowl(x) + 0 * len(str(x)),
    ],
)
def test_what_is_not_known_to_be_pure_is_not_traced(fun):
    state = np.random.get_state()[2], random.getstate()
    with pytest.raises(ValueError, match=r"trace=True, but fun .*test_effects.py, line \d+\)"):
        subgrad.minimize(fun, bounds=[(0, 9)] * 3, trace=True)
    assert state == (np.random.get_state()[2], random.getstate())
    assert subgrad.minimize(fun, bounds=[(0, 9)] * 3).x.tolist() == [1, 4, 2]


def test_the_log_and_the_message_name_the_cause_and_its_line(capsys):
    def helper(x):
        print("trying", x.dtype, type(x).__name__)

    line = inspect.currentframe().f_lineno - 2
    result = subgrad.minimize(lambda x: helper(x) or bowl(x), bounds=[(0, 9)] * 3, verbose=True)
    lines = capsys.readouterr().out.splitlines()
    cause = f"not traced: fun uses print, which is not known to be pure ({__file__}, line {line})"
    assert cause in result.message and lines[1] == cause
    assert [text for text in lines if "trying" in text] == ["trying float64 ndarray"] * result.nfev
    subgrad.minimize(bowl, bounds=[(0, 9)] * 3, verbose=True)
    assert "fun was traced" in capsys.readouterr().out.splitlines()


def test_a_library_may_not_overwrite_the_callers_array():
    matrix = np.asfortranarray([[4.0, 1], [1, 3]])

    def fun(x):
        return bowl(x) + linalg.cholesky(matrix, overwrite_a=True)[0, 0] + random.random()

    with pytest.raises(ValueError, match="random"):
        subgrad.minimize(fun, bounds=[(0, 9)] * 3, trace=True)
    assert matrix.tolist() == [[4, 1], [1, 3]] and matrix.flags.writeable


def test_a_large_matrix_stays_writable_for_its_owner():
    Z = np.random.default_rng(0).normal(size=(50000, 3))
    assert subgrad.minimize(
        lambda x: np.logaddexp(0, Z @ x).sum(), bounds=[(-2, 2)] * 3, trace=True
    ).success
    assert Z.flags.writeable


def test_one_function_with_an_effect_keeps_all_untraced():
    """It may change what the others read."""
    shift = [0.0]

    def limit(x):
        shift[0] = x[0]
        return x.sum()

    result = subgrad.minimize(
        bowl, bounds=[(0, 9)] * 3, constraints=NonlinearConstraint(limit, 0, 6)
    )
    assert "not traced: constraints[0].fun changes" in result.message and result.x.sum() == 6
