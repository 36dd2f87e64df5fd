"""A slice of the campaign and of the leak check, and proof that both can fail."""

import ctypes
import multiprocessing
import os
import signal

import numpy as np
import pytest

from subgrad import Status
from subgrad.bench.campaign import leaks, main, report
from subgrad.bench.campaign.judge import Wrong
from subgrad.bench.campaign.runner import isolated
from subgrad.bench.campaign.trial import FAULTS, FileTrial, LogicTrial, Trial

#: A solve that reaches it is still judged, so a slow machine cannot fail a test.
PATIENCE = 0.5
#: Seeds beyond the slice that once gave a wrong claim or a crash.
FOUND = {
    "a row without a finite side": 566,
    "a lattice step outside a row, at 1e15": 3970,
}


@pytest.mark.parametrize(("count", "medium"), [(400, False), (6, True)])
def test_no_wrong_claim_and_no_crash(count, medium):
    outcomes = [Trial(seed, medium).run(PATIENCE) for seed in range(count)]
    assert [outcome for outcome in outcomes if outcome.verdict in FAULTS] == []
    assert any(outcome.verdict == "proved" for outcome in outcomes)
    assert sum(outcome.verdict == "unproven" for outcome in outcomes) <= 1 + count // 10


def test_no_wrong_claim_about_lists_counts_and_permutations():
    outcomes = [LogicTrial(seed).run(PATIENCE) for seed in range(200)]
    assert [outcome for outcome in outcomes if outcome.verdict in FAULTS] == []
    assert sum(outcome.verdict == "proved" for outcome in outcomes) > 140


def test_no_wrong_claim_about_a_file():
    trials = [FileTrial(seed) for seed in range(300)]
    outcomes = [trial.run(PATIENCE) for trial in trials]
    assert [outcome for outcome in outcomes if outcome.verdict in FAULTS] == []
    proved = (t.file for t, o in zip(trials, outcomes, strict=True) if o.verdict == "proved")
    assert {file.format for file in proved} == {"nl", "lp", "mps", "qplib"}


@pytest.mark.parametrize("seed", [7780], ids=["a slope that another row's size hid"])
def test_a_fault_that_a_file_showed_stays_mended(seed):
    outcome = FileTrial(seed).run(4 * PATIENCE)
    assert outcome.verdict not in FAULTS, outcome


def test_the_judge_of_files_refutes_a_worse_point():
    trial = next(
        t for t in map(FileTrial, range(99)) if t.label.startswith("steep") and t.judge().pure
    )
    trial.options["solutions"] = 2
    judge, result = trial.judge(), trial.solve(solutions=2)
    judge.check(result, 2, None)
    second_best_as_best(result)
    with pytest.raises(Wrong, match="OPTIMAL with"):
        judge.check(result, 2, None)


@pytest.mark.parametrize("seed", FOUND.values(), ids=FOUND)
def test_a_fault_that_the_campaign_found_stays_mended(seed):
    outcome = Trial(seed).run(PATIENCE)
    assert outcome.verdict not in FAULTS, outcome


def second_best_as_best(result):
    del result.solutions[0]
    result.x, result.fun = result.solutions[0]


def move_outside(result):
    result.x += 1000
    result.solutions[0] = result.x, result.fun


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (second_best_as_best, "OPTIMAL with"),
        (move_outside, "not feasible"),
        (lambda r: r.update(status=Status.INFEASIBLE, success=False), "INFEASIBLE"),
        (lambda r: r.update(status=Status.UNBOUNDED, success=False), "UNBOUNDED"),
        (lambda r: r.history.append({"bound": r.solutions[1][1]}), "the bound is"),
        (lambda r: r.solutions.append(r.solutions[1]), "same integer part"),
        (lambda r: r.solutions.append((r.solutions.pop()[0], 1e30)), "has the value"),
    ],
)
def test_the_judge_refutes_a_spoiled_result(spoil, message):
    trials = (Trial(seed) for seed in range(1000))
    wanted = "Norm l2 boxed real"
    trial = next(t for t in trials if t.label.startswith(wanted) and not len(t.case.rows))
    trial.options["solutions"] = 1
    judge, result = trial.judge(), trial.posed.solve(solutions=2)
    judge.check(result, 3, None)
    spoil(result)
    with pytest.raises(Wrong, match=message):
        judge.check(result, 3, None)


def test_a_dead_process_is_a_crash_and_the_campaign_goes_on(capsys):
    def outcomes():
        before = set(multiprocessing.active_children())
        for outcome in isolated(range(10**6), "small", PATIENCE):
            if outcome.seed == 0:
                (child,) = set(multiprocessing.active_children()) - before
                os.kill(child.pid, signal.SIGKILL)
            seen.append(outcome)
            yield outcome
            if len(seen) > 1 and "died" in seen[-2].detail:
                return

    seen = []
    assert report(outcomes()) == 1
    assert [outcome.seed for outcome in seen] == list(range(len(seen)))
    assert "exit code -9" in capsys.readouterr().out


def test_one_seed_is_shown(capsys):
    assert main(["--show", "7"]) == 0
    assert Trial(7).label in capsys.readouterr().out


def test_no_leak():
    assert leaks.leaked(leaks.growth(leaks.solves(range(50)), 400)) == []


def test_the_leak_check_sees_a_leak():
    kept, libc = [], ctypes.CDLL(None)
    assert leaks.leaked(leaks.growth([lambda: kept.append([])], 600)) == ["Python blocks"]
    if hasattr(libc, "mallinfo2"):
        grown = leaks.growth([lambda: kept.append(np.ones(100_000))], 5)
        assert leaks.leaked(grown) == ["heap bytes"]
