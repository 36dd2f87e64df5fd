"""Each format means what its publishers say."""

import io
import itertools

import numpy as np
import pytest
import sample_files as samples
from reference import assert_best, enumerate_values, lattice, published
from sample_files import write
from scipy.optimize import LinearConstraint

from subgrad import Status, read, solve

ROW = LinearConstraint(np.ones((1, 3)), 1, 4)
BOX = [0, -2, 0], [4, 3, 1]


def test_sparse_counts_off_diagonal_entries_twice(tmp_path):
    problem = read(write(tmp_path, "a.sparse", samples.SPARSE))
    assert (problem.format, problem.sense) == ("sparse", "min")
    for x in lattice([0] * 3, [1] * 3):
        assert problem.objective(x) == x @ samples.M @ x


def test_rudy_maximises_the_cut(tmp_path):
    problem = read(write(tmp_path, "g05.0", samples.RUDY))
    assert (problem.format, problem.sense) == ("rudy", "max")
    assert solve(problem).fun == max(map(samples.cut, lattice([0] * 4, [1] * 4)))


def test_a_diagonal_without_the_extension_is_ambiguous(tmp_path):
    path = write(tmp_path, "a.dat", samples.SPARSE)
    with pytest.raises(ValueError, match=r"--format sparse.*--format rudy"):
        read(path)
    assert (read(path, "sparse").sense, read(path, "rudy").sense) == ("min", "max")


def test_orlib_is_biq_mac_negated(data):
    ours, theirs = read(data / "orlib/bqp50.txt", index=2), read(data / "biqmac/bqp50-3.sparse")
    assert (ours.format, ours.sense) == ("orlib", "max")
    assert np.array_equal(ours.objective.Q, -theirs.objective.Q)
    with pytest.raises(ValueError, match="holds 10 problems"):
        read(data / "orlib/bqp50.txt", index=10)


def test_every_biq_mac_file_has_its_published_sense(data):
    for row in published(data, "biqmac/"):
        assert read(data / row["file"]).sense == row["sense"]


def test_all_closest_vector_formats_agree(tmp_path):
    np.savez(tmp_path / "a.npz", A=samples.A, b=samples.B)
    np.savetxt(tmp_path / "A.csv", samples.A, delimiter=",")
    np.savetxt(tmp_path / "column.csv", samples.B)
    np.savetxt(tmp_path / "row.txt", samples.B[None])
    for problem in (
        read(tmp_path / "a.npz"),
        read(write(tmp_path, "a.txt", samples.TABLE)),
        read(write(tmp_path, "lattice", samples.FPLLL)),
        read(tmp_path / "A.csv", target=tmp_path / "column.csv"),
        read(tmp_path / "A.csv", target=tmp_path / "row.txt"),
    ):
        assert np.array_equal(problem.objective.A, samples.A)
        assert np.array_equal(problem.objective.b, samples.B)


def test_npz_holds_the_norm_and_the_bounds_unless_they_are_given(tmp_path):
    np.savez(tmp_path / "a.npz", A=samples.A, b=samples.B, ord=np.inf, bounds=[0, 1])
    saved, given = read(tmp_path / "a.npz"), read(tmp_path / "a.npz", ord=1, bounds=(-2, 2))
    assert (saved.objective.ord, list(saved.upper)) == (np.inf, [1, 1])
    assert (given.objective.ord, list(given.upper)) == (1, [2, 2])


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"A": samples.A}, "must hold A and b"),
        ({"A": samples.A, "b": samples.B, "lb": 0}, "'lb'"),
        ({"A": samples.A, "b": samples.B[:3]}, "b must have 4 entries"),
        ({"A": samples.A * np.nan, "b": samples.B}, "NaN"),
        ({"A": samples.A.astype(object), "b": samples.B}, "real numbers"),
        ({"A": [[2**53 + 1]], "b": [0]}, "do not fit"),
    ],
)
def test_npz_refusals(tmp_path, arrays, cause):
    archive = io.BytesIO()
    np.savez(archive, **arrays)
    with pytest.raises(ValueError, match=cause):
        read(write(tmp_path, "a.npz", archive.getvalue()))


@pytest.mark.parametrize("suffix", ["", "2", "3", "4", "5"])
def test_fplll_rows_are_the_basis(data, suffix):
    folder = data / "lattices"
    target = folder / f"example_cvp_in_target{suffix}"
    f = read(folder / f"example_cvp_in_lattice{suffix}", target=target).objective
    closest = np.array(
        (folder / f"example_cvp_out{suffix}").read_text().strip("[] \n").split(), int
    )
    x = np.rint(np.linalg.lstsq(f.A, closest)[0])
    distance = {"": 8590, "2": 0, "3": 7632, "4": 31880, "5": 0}[suffix]
    assert f(x) ** 2 == pytest.approx(distance)


@pytest.mark.parametrize("format", ["lp", "mps", "qplib"])
@pytest.mark.parametrize("named", [True, False])
def test_algebraic_formats_agree_with_enumeration(tmp_path, format, named):
    problem = read(write(tmp_path, f"a.{format}" if named else "a", samples.TEXTS[f"a.{format}"]))
    assert (problem.format, problem.names) == (format, ("x", "y", "z"))
    values = enumerate_values(samples.program, *BOX, ROW)[::-1]
    assert_best(solve(problem, solutions=5), values, 5)


@pytest.mark.parametrize("format", ["lp", "mps", "qplib"])
def test_quadratic_rows(tmp_path, format):
    """The row becomes 1 <= x + y + z + x^2 - xy <= 4."""
    text = {
        "lp": samples.LP.replace("+ z >", "+ z + [ x^2 - x*y ] >").replace(
            "+ z <", "+ z - [ 2 y * x - 2 x * x ] / 2 <"
        ),
        "mps": samples.MPS.replace(
            "ENDATA", "QCMATRIX both\n x x .5\n x x .5\n x y -.5\n y x -.5\nENDATA"
        ),
        "qplib": samples.QPLIB.replace("QGL", "QGQ").replace(
            "# constant\n", "\n2\n1 1 1 2\n1 2 1 -2\n"
        ),
    }[format]
    points = [p for p in lattice(*BOX) if 1 <= p.sum() + p[0] ** 2 - p[0] * p[1] <= 4]
    values = sorted(map(samples.program, points), reverse=True)
    assert_best(solve(read(write(tmp_path, f"a.{format}", text)), solutions=6), values, 6)


def test_a_linear_objective_is_maximised_with_continuous_variables(tmp_path):
    text = "Maximize\n x + 2 y\nSubject To\n 2 x + 3 y <= 7.5\nGenerals\n y\nEnd\n"
    result = solve(read(write(tmp_path, "a.lp", text)))
    assert result.success
    assert result.x == pytest.approx([0.75, 2])


@pytest.mark.parametrize("number", ["0031", "3815", "3852"])
def test_qplib_solutions_have_their_published_values(data, number):
    problem = read(data / f"qplib/QPLIB_{number}.qplib")
    lines = (data / f"qplib/QPLIB_{number}.sol").read_text().splitlines()
    values = {name: float(value) for name, value in map(str.split, lines)}
    value = values.pop("objvar")
    # The solution files count the objective as a variable: the first, unless there is a b1 or x1.
    x = np.zeros(problem.n)
    shift = 1 if {"b1", "x1"} & set(values) else 2
    for name, entry in values.items():
        x[int(name[1:]) - shift] = entry
    assert problem.objective(x) == pytest.approx(value, rel=1e-9)
    if rows := problem.rows:
        assert (rows.lower - 1e-8 <= rows.A @ x).all() and (rows.A @ x <= rows.upper + 1e-8).all()


def test_no_qplib_bound_passes_a_best_known_value(data):
    for row in published(data, "qplib/"):
        problem = read(data / row["file"])
        result = solve(problem, time_limit=0.3, threads=1)
        assert problem.sense == row["sense"]
        assert result.status in (Status.OPTIMAL, Status.LIMIT, Status.UNPROVEN), row["file"]
        known = float(row["value"])
        assert problem.sign * (result.bound - known) <= 1e-8 * max(abs(known), 1), row["file"]


def test_lp_and_mps_files_have_their_published_values(data):
    for row in published(data, "lp_mps/"):
        result = solve(read(data / row["file"]), threads=1)
        assert result.success, row["file"]
        assert result.fun == pytest.approx(float(row["value"]), rel=2e-6)


def test_the_sense_may_stand_on_the_line_of_its_section(tmp_path):
    text = samples.MPS.replace("OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE")
    assert read(write(tmp_path, "a.mps", text)).sense == "max"


@pytest.mark.parametrize("name", ["NAME", "RHS", "ENDATA", "MAX", "set", "marker"])
def test_mps_names_that_look_like_keywords(tmp_path, name):
    text = samples.MPS.replace(" z", f" {name}").replace("both", name)
    problem = read(write(tmp_path, "a.mps", text))
    assert problem.names == ("x", "y", name)
    assert samples.fingerprint(problem) == samples.fingerprint(
        read(write(tmp_path, "b", samples.MPS))
    )


def test_a_bound_does_not_widen_a_binary(tmp_path):
    problem = read(write(tmp_path, "a.lp", samples.LP.replace("End", "Bounds\n z <= 5\nEnd")))
    assert problem.upper[2] == 1


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"format": "sprase"}, ValueError, "format must be one of"),
        ({"index": 1}, ValueError, "index applies to the format orlib"),
        ({"index": -1}, ValueError, "negative"),
        ({"index": 0.5}, TypeError, "integer"),
        ({"ord": 1}, ValueError, "ord applies"),
        ({"target": 3}, TypeError, "file name"),
    ],
)
def test_arguments_that_do_not_apply(tmp_path, arguments, error, cause):
    with pytest.raises(error, match=cause):
        read(write(tmp_path, "a.sparse", samples.SPARSE), **arguments)


@pytest.mark.parametrize(
    ("comment", "section", "best"),
    [
        ("*SENSE:Maximize", "", 6),
        ("*SENSE:Minimize", "", 2),
        ("*SENSE:Maximize", "OBJSENSE\n MIN\n", 2),
    ],
)
def test_the_sense_may_stand_in_pulps_comment(tmp_path, comment, section, best):
    rest = "ROWS\n N obj\nCOLUMNS\n x obj 2\nBOUNDS\n LO B x 1\n UP B x 3\nENDATA\n"
    (path := tmp_path / "a.mps").write_text(f"{comment}\nNAME a\n{section}{rest}")
    assert solve(read(path)).fun == best


LP_SPELLINGS = {
    "two sides": (" low: x + y + z >= 1\n high: x + y + z <= 4", " r: 1 <= x + y + z <= 4"),
    "falling sides": (" low: x + y + z >= 1\n high: x + y + z <= 4", " 4 >= x + y + z >= 1"),
    "a side first": ("x + y + z >= 1", "1 <= x + y + z"),
    "a constant": ("z >= 1", "z + 2 => 3"),
    "lazy": (" high:", "Lazy Constraints\n high:"),
    "no blanks": ("3 x + y - 2 z + [ - 4 x^2 + 2 x * y", "3x+y-2z+[-4x^2+2x*y"),
    "repeats": ("3 x + y", "x + + y - -2 x"),
    "a row without variables": ("Bounds", " none: >= -1\n 0 <= 3\nBounds"),
    "labels like titles": ("low:", "bounds:"),
    "falling bounds": ("-2 <= y <= 3", "3 >= y >= -2"),
}


@pytest.mark.parametrize("spelling", LP_SPELLINGS)
def test_lp_spellings(tmp_path, spelling):
    old, new = LP_SPELLINGS[spelling]
    assert old in samples.LP
    problem = read(write(tmp_path, "a.lp", samples.LP.replace(old, new)))
    values = enumerate_values(samples.program, *BOX, ROW)[::-1]
    assert_best(solve(problem, solutions=99), values, 99)


@pytest.mark.parametrize(
    "name", ["x[0]", "x[a,-1]", "x[b[2]].c", "x(1_2)", "gen", "st", "e1", "inf"]
)
def test_lp_names(tmp_path, name):
    text = samples.LP.replace(" y", f" {name}").replace(f"Generals\n x {name}", f"Gen\n {name}\n x")
    problem = read(write(tmp_path, "a.lp", text))
    assert problem.names == ("x", name, "z")
    assert samples.fingerprint(problem) == samples.fingerprint(
        read(write(tmp_path, "b.lp", samples.LP))
    )


def test_a_tiny_coefficient_is_kept(tmp_path):
    problem = read(write(tmp_path, "a.lp", samples.LP.replace("low: x", "low: 1e-13 x")))
    assert problem.rows.A[0, 0] == 1e-13


@pytest.mark.parametrize("lines", [" FX set z 0\n BV set z", " BV set z\n FX set z 0"])
def test_a_fixed_binary_stays_fixed(tmp_path, lines):
    problem = read(write(tmp_path, "a.mps", samples.MPS.replace(" BV set z", lines)))
    assert (problem.lower[2], problem.upper[2], problem.integer[2]) == (0, 0, True)


@pytest.mark.parametrize(
    ("kind", "width", "sides"),
    [("G", -3, (1, 4)), ("L", 3, (-2, 1)), ("E", 3, (1, 4)), ("E", -3, (-2, 1))],
)
def test_mps_ranges(tmp_path, kind, width, sides):
    text = samples.MPS.replace("G both", f"{kind} both").replace("both 3", f"both {width}")
    rows = read(write(tmp_path, "a.mps", text)).rows
    assert (*rows.lower, *rows.upper) == sides


def test_a_qaplib_file_is_known_by_its_size(tmp_path):
    F, D = np.random.default_rng(0).integers(0, 9, (2, 4, 4))
    text = "4\n\n" + "".join(" ".join(map(str, row)) + "\n" for row in (*F, *D))
    problem = read(write(tmp_path, "a.dat", text))
    orders = map(list, itertools.permutations(range(4)))
    assert problem.format == "qaplib"
    assert solve(problem).fun == min((F * D[np.ix_(x, x)]).sum() for x in orders)
