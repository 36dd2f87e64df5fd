"""The benchmarks of points and of published values, whose sides must count alike."""

import pytest

from subgrad.bench import points, published


@pytest.mark.parametrize("case", ["torus2:16", "qubo:12", "grid:5"])
def test_all_sides_find_the_optimum_of_a_tiny_case(case, capsys):
    if not case.startswith("grid"):
        pytest.importorskip("dwave.samplers")
    points.main([case, "--seconds", "0.1"])
    values = capsys.readouterr().out.splitlines()[-1].split("|")[2:-1]
    assert len(values) == 3 and len({value.split()[0] for value in values}) == 1


def test_proofs_and_close_points_are_counted(tmp_path, capsys):
    for name in "ab":
        (tmp_path / f"{name}.rudy").write_text("3 3\n1 2 1\n2 3 1\n1 3 1\n")
    (tmp_path / "optima.csv").write_text("file,sense,value\na.rudy,max,2\nb.rudy,max,3\n")
    published.main([str(tmp_path), "*.rudy"])
    assert "Of 2 files, 2 are proved and 1 have a point" in capsys.readouterr().out
