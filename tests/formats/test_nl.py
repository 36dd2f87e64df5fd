"""The .nl reader: both encodings, files as people save them, refusals, and damaged files."""

import codecs
import gzip
import os
import pickle
import re
import tracemalloc

import numpy as np
import pytest
from nl_models import INF, Model, X, affine

import subgrad

# max 7 - (d - 2.2)^2 - exp(x0) + 3 x3 + 0.5 x2 with d = x1 + 2 x0, x0 = 0.5, x1 + x2 + x3 <= 3.
# x0 is continuous and x1 integer, both nonlinear; x2 is binary and x3 a linear integer.
SAMPLE = """g3 1 1 0	# problem sample
 4 2 1 0 1	# vars, constraints, objectives, ranges, eqns
 0 1	# nonlinear constraints, objectives
 0 0	# network constraints: nonlinear, linear
 0 2 0	# nonlinear vars in constraints, objectives, both
 0 0 0 1	# linear network variables; functions; arith, flags
 1 1 0 0 1	# discrete variables: binary, integer, nonlinear (b,c,o)
 4 4	# nonzeros in Jacobian, gradients
 0 0	# max name lengths: constraints, variables
 0 0 0 0 1	# common exprs: b,c,o,c1,o1
S4 1 scaling_factor
0 2.5
C0
n0
C1
n0
V4 2 3
0 2
1 1
n0
O0 1
o54
3
n7
o16
o5
o0
v4
n-2.2
n2
o16
o44
v0
d1
0 1.5
x1
1 2
r
4 0.5
1 3
b
3
0 0 5
2 0
0 -1 1
k3
1
2
3
J0 1
0 1
J1 3
1 1
2 1
3 1
G0 4
0 0
1 0
2 0.5
3 3
"""


def read(folder, content, name="model.nl"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return subgrad.read(path)


def summary(problem):
    rows = problem.rows
    arrays = problem.lower, problem.upper, problem.integer, rows.A.toarray(), rows.lower, rows.upper
    return problem.sense, problem.objective([0.5, 1, 1, 1]), [array.tolist() for array in arrays]


def test_every_kind_of_segment(tmp_path):
    problem = read(tmp_path, SAMPLE)
    assert (problem.n, problem.sense, problem.format) == (4, "max", "nl")
    result = subgrad.solve(pickle.loads(pickle.dumps(problem)))
    assert result.status == 0
    assert result.x == pytest.approx([0.5, 1, 1, 1])
    assert result.fun == pytest.approx(10.5 - 0.04 - np.exp(0.5))
    assert problem.objective(result.x) == pytest.approx(result.fun)


SAVED = {
    "CRLF": SAMPLE.replace("\n", "\r\n"),
    "CR": SAMPLE.replace("\n", "\r"),
    "BOM": codecs.BOM_UTF8 + SAMPLE.encode(),
    "UTF-16": SAMPLE.encode("utf-16"),
    "code page": SAMPLE.replace("sample", "Größe").encode("cp1252"),
    "gzip": gzip.compress(SAMPLE.encode()),
    "tabs": SAMPLE.replace(" ", "\t"),
    "blank lines and indents": SAMPLE.replace("\n", "  \n\n  "),
    "comments": "# a title\n" + SAMPLE.replace("\n", "\t#name\n"),
    "no last line end": SAMPLE.rstrip(),
    "other numerals": SAMPLE.replace("n-2.2", "n-.22D+01").replace("n7", "s7"),
}


@pytest.mark.parametrize("form", SAVED)
def test_as_people_save_it(form, tmp_path):
    assert summary(read(tmp_path, SAVED[form], "MODEL.NL")) == summary(read(tmp_path, SAMPLE))


@pytest.mark.parametrize("order", ["<", ">"])
def test_binary_is_read_like_text(order, tmp_path):
    objective = "sum", ("exp", X[0]), ("max", X[1], X[2], 0.5), ("*", X[3], X[0])
    model = Model(
        objective, [(0, INF), (-INF, 2), (1, 3), (-INF, INF)], [(1, affine([1, 2]), 4)], 2
    )
    assert summary(model.read(tmp_path, order)) == summary(model.read(tmp_path))


REFUSALS = [
    ("o44", "o48", r"line 32: the operator 'atan2' \(o48\)"),
    ("o44", "o48", "'atan2'"),
    ("o44", "o99", r"operator \(o99\)"),
    ("o44\nv0", "f0 1\nv0", "external functions"),
    ("C0\n", "F0 1 -1 gamma\nC0\n", "external function 'gamma'"),
    ("S4 1 scaling_factor\n0 2.5", "S0 1 sosno\n9 1", "sosno names variable 9"),
    ("S4 1 scaling_factor\n0 2.5", "S0 3 sosno\n0 -1\n1 -1\n2 -1", "distinct values of ref"),
    ("4 0.5", "5 1 2", "complementarity"),
    (" 4 2 1 0 1", " 4 2 1 0 1 1", "logical constraints"),
    ("n-2.2", "n-2,2", "line 29: expected a number, not '-2,2'"),
    ("n-2.2", "nNaN", "expected a number"),
    ("n-2.2", "n1e999", "too large"),
    ("v4", "v5", "variable 5 is not defined"),
    ("C1", "C0", "a second segment C0"),
    ("C1\nn0\n", "", "C1 is missing"),
    ("2 1\n3 1", "2 1\n4 1", "index 4"),
    ("G0 4\n0 0\n1 0\n2 0.5\n3 3\n", "", "G segments hold 0 entries, not 4"),
    (" 1 1 0 0 1", " 3 1 0 0 1", "do not add up"),
    ("g3 1 1 0", "model", "starts with g or b"),
    (" 4 2 1", " 1000000000 2 1", "1,000,000,000 variables are more than the limit"),
    (" 4 2 1", " 900000 2 1", "ends too early"),
]


@pytest.mark.parametrize(("old", "new", "message"), REFUSALS)
def test_refusals_name_the_cause(old, new, message, tmp_path):
    assert old in SAMPLE
    with pytest.raises(ValueError, match=f"model.nl.*{message}"):
        read(tmp_path, SAMPLE.replace(old, new, 1))


def test_a_file_cut_short_is_never_read(tmp_path):
    for end in re.finditer("\n", SAMPLE.rstrip()):
        with pytest.raises(ValueError, match=r"model\.nl"):
            read(tmp_path, SAMPLE[: end.end()])


def test_subexpressions_that_double_at_each_level_stay_small(tmp_path):
    """Written out, the objective would have 2 ** 200 terms."""
    levels = 200
    head = f"g3 1 1 0\n1 0 1\n0 1\n0 0\n0 1 0\n0 0\n0 0 0 0 1\n0 0\n0 0\n0 0 {levels} 0 0\n"
    body = "".join(f"V{k + 1} 0 0\no0\no41\nv{k}\no46\nv{k}\n" for k in range(levels))
    problem = read(tmp_path, f"{head}{body}O0 0\nv{levels}\nb\n0 0 3\n")
    assert subgrad.solve(problem).fun == pytest.approx(1.2587281775)


def test_memory_grows_with_the_file(tmp_path):
    peaks = []
    for n in (100, 1000):
        names = [f"v{j}" for j in range(n)]
        rows = [(-INF, ("+", ("exp", names[j]), names[j - 1]), 3) for j in range(n)]
        content = Model(("sum", *names), [(0, 5)] * n, rows, n // 2).dump()
        tracemalloc.start()
        read(tmp_path, content)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 15 * peaks[0]


def damaged(content, rng):
    words = re.split(rb"(\s+)", content)
    for _ in range(rng.integers(1, 3)):
        i, j = rng.integers(len(words), size=2)
        number = rng.choice(["0", "1", "-1", "3", "1e308", "-1e308", "1e-320", "2147483647", "inf"])
        changed = bytearray(words[i] or b" ")
        changed[j % len(changed)] = rng.integers(256)
        renumbered = re.sub(rb"[-.\d]+", number.encode(), words[i])
        words[i] = (b"", words[j], bytes(changed), renumbered, renumbered)[rng.integers(5)]
    return b"".join(words)


def test_damage_gives_a_model_or_a_message(tmp_path):
    rng = np.random.default_rng(0)
    binary = Model(("log", ("/", X[0], X[1])), [(1, 3)] * 2, [(0, ("^", X[0], X[1]), 4)]).dump("<")
    refused = 0
    for content in [SAMPLE.encode(), binary] * 200:
        try:
            read(tmp_path, damaged(content, rng))
        except ValueError as error:
            assert "model.nl" in str(error)
            refused += 1
    assert 100 < refused < 400


def test_a_pipe_is_read_once(tmp_path):
    reader, writer = os.pipe()
    os.write(writer, Model(("square", ("-", X[0], 2.2)), [(0, 5)]).dump())
    os.close(writer)
    try:
        assert subgrad.solve(subgrad.read(f"/dev/fd/{reader}")).x.tolist() == [2]
    finally:
        os.close(reader)
