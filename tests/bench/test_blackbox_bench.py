"""The benchmark of black boxes runs, and keeps the other solvers' results."""

from subgrad.bench.blackbox.command import main


def test_every_case_runs_and_is_cached(tmp_path, capsys):
    cache = tmp_path / "results"
    words = ["--solvers", "subgrad", "evolution", "--calls", "2", "--seeds", "1"]
    for _ in range(2):
        assert main([*words, "--cache", str(cache)]) == 0
        assert "of 18 cases" in capsys.readouterr().out
        assert len(cache.read_text().splitlines()) == 18
