"""One seed from start to end: draw a problem and options, solve, and judge."""

import os
import re
import tempfile
import traceback
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

from subgrad._dispatch.api import maximize, minimize, solve
from subgrad._run.known_optimum import known_optimum
from subgrad.bench.campaign import reference
from subgrad.bench.campaign.cases import draw_case, pick
from subgrad.bench.campaign.file_cases import draw_file_case
from subgrad.bench.campaign.file_judge import FileJudge
from subgrad.bench.campaign.global_cases import draw_global_case
from subgrad.bench.campaign.judge import Judge, Wrong
from subgrad.bench.campaign.logic_cases import LogicCase, LogicJudge
from subgrad.bench.campaign.numpy_cases import NumpyCase, NumpyJudge
from subgrad.bench.campaign.posing import Posed
from subgrad.formats import read
from subgrad.model.result import Result, Status

#: "stalled": the campaign's own time limit ended the solve. "skipped": the peer proved nothing.
VERDICTS = ("proved", "stopped", "unproven", "stalled", "skipped", "wrong", "crash")
FAULTS = ("wrong", "crash")


@dataclass(frozen=True)
class Outcome:
    seed: int
    verdict: str
    detail: str = ""
    label: str = ""


class Trial:
    def __init__(self, seed: int, medium: bool = False) -> None:
        self.seed, self.medium = seed, medium
        rng = np.random.default_rng([seed, medium])
        self.case = draw_case(rng, medium)
        self.posed = Posed(self.case, rng)
        self._draw_options(rng)
        if seed % 2:
            self.options["trace"] = False

    def _draw_options(self, rng: np.random.Generator) -> None:
        medium = self.medium
        self.options: dict[str, Any] = {
            "method": pick(rng, ("auto", "auto", "auto", "tree", "tree", "subgradient")),
            "solutions": 1 if medium else pick(rng, (1, 1, 1, 2, 3, 7)),
            "threads": pick(rng, (1, 1, 1, 2, 3)),
            "gap": pick(rng, (*(None,) * 10, 1e-3, 0.2)),
            "seed": int(rng.integers(3)),
        }
        if self.options["method"] == "subgradient":
            self.options["lifting"] = bool(rng.random() < 0.7)
            if medium:
                # Algorithm 1 may need as many iterations as there are points.
                self.options["maxiter"] = 30
        stops = ("node_limit", "node_limit", "maxiter", "time_limit", "callback", "checkpoint")
        self.stop = pick(rng, stops) if rng.random() < 0.3 else None
        self.budget = pick(rng, (0, 1, 2, 3, 5, 10, 30))

    def _words(self) -> list[str]:
        case, posed = self.case, self.posed
        words = [case.form, case.loss, case.domain, case.matrix, f"n={case.n}"]
        words += [f"rows={len(case.rows)}"] * bool(len(case.rows))
        words += ["ball"] * (case.square < np.inf) + ["sheared"] * posed.sheared
        words += ["maximised"] * (posed.sign < 0) + ["differences"] * posed.differences
        sizes = {"scale": posed.scale, "offset": np.abs(posed.offset).max(initial=0)}
        sizes["shift"] = posed.shift / posed.scale
        words += [f"{name}={size:.0e}" for name, size in sizes.items() if size not in (0, 1)]
        return words

    def solve(self, **options: Any) -> Result:
        return self.posed.solve(**options)

    def show(self) -> None:
        for name, value in self.posed.arguments.items():
            for item in value if name == "constraints" else [value]:
                print(f"{name} = {getattr(item, '__dict__', None) or item}")

    @property
    def label(self) -> str:
        words = self._words()
        words += [f"{name}={value}" for name, value in self.options.items() if value is not None]
        return " ".join(words + [f"{self.stop}={self.budget}"] * bool(self.stop))

    def results(self, patience: float) -> list[Result]:
        """Every result that the solver gives out, the final one last."""
        options = self.options | {"time_limit": patience}
        seen: list[Result] = []

        def callback(result: Result) -> None:
            seen.append(result)
            if len(seen) > self.budget:
                raise StopIteration

        if self.stop == "checkpoint":
            with tempfile.TemporaryDirectory() as folder:
                options["checkpoint"] = os.path.join(folder, "checkpoint")
                first = self.solve(**options, node_limit=self.budget)
                return [first, self.solve(**options)]
        if self.stop == "callback":
            options["callback"] = callback
        elif self.stop:
            options[self.stop] = self.budget * 1e-4 if self.stop == "time_limit" else self.budget
        final = self.solve(**options)
        return [*seen, final]

    def judge(self) -> Judge | None:
        if not self.medium:
            points = reference.enumerated(self.case, self.options["solutions"])
            return Judge(self.posed, points, peer=False)
        best = reference.from_peer(self.case)
        return None if best is None else Judge(self.posed, best, peer=True)

    def run(self, patience: float) -> Outcome:
        return Outcome(self.seed, *self._verdict(patience), self.label)

    def _watched(self, judge: Judge) -> AbstractContextManager[object]:
        return nullcontext()

    def _verdict(self, patience: float) -> tuple[str, str]:
        judge = self.judge()
        if judge is None:
            return "skipped", "the peer is not installed, or proved nothing"
        try:
            with self._watched(judge):
                results = self.results(patience)
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            if isinstance(error, AssertionError) and error.args:
                return "wrong", f"the known-optimum check: {error}"
            return "crash", f"{os.path.basename(frame.filename)}:{frame.lineno}: {error!r}"
        for result in results:
            try:
                judge.check(result, self.options["solutions"], self.options["gap"])
            except Wrong as wrong:
                return "wrong", f"{result.method}: {wrong}"
        if result.status == Status.UNPROVEN:
            return "unproven", f"{result.method}: {result.message.split(';')[0]}"
        if result.status != Status.LIMIT:
            return "proved", ""
        return ("stalled", result.method) if result.time >= patience else ("stopped", "")


class FileTrial(Trial):
    """A model given by formulas, which is written to a file and read back."""

    def __init__(self, seed: int, *, nonconvex: bool = False) -> None:
        self.seed, self.medium = seed, False
        rng = np.random.default_rng([seed, 5 if nonconvex else 2])
        self.file = (draw_global_case if nonconvex else draw_file_case)(rng)
        self._draw_options(rng)
        self.checked = bool(rng.random() < 0.5)
        #: Whether the first leg of a resumed solve takes convexity on trust.
        self.assumed = self.file.family == "dip"
        if self.assumed:
            self.stop, self.budget, self.checked = "checkpoint", 1000, False

    def _words(self) -> list[str]:
        case, model = self.file, self.file.plain
        words = [case.family, case.format, model.sense, f"n={len(model.bounds)}"]
        words += [f"continuous={model.continuous}", f"rows={len(model.rows)}"]
        return words + ["named"] * case.named + ["started"] * bool(model.start)

    def solve(self, **options: Any) -> Result:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"model.{self.file.format}")
            path.write_bytes(self.file.data)
            problem = read(path, assume_convex=self.assumed and "node_limit" in options)
        return solve(problem, **options)

    def show(self) -> None:
        print(self.file.model if self.file.format == "nl" else self.file.data.decode())

    def judge(self) -> Judge:
        return FileJudge(self.file, self.options["solutions"])

    def _watched(self, judge: Judge) -> AbstractContextManager[object]:
        if not (self.checked and judge.points):
            return nullcontext()
        return known_optimum(judge.points[0], judge.tolerance(judge.points[0]))

    def _verdict(self, patience: float) -> tuple[str, str]:
        verdict, detail = super()._verdict(patience)
        # A random formula may be a constant that is undefined, which the reader refuses.
        undefined = verdict == "crash" and re.search("undefined|division by zero|too large", detail)
        return ("skipped", "a constant is undefined") if undefined else (verdict, detail)


class NumpyTrial(Trial):
    """A plain function, which is to be traced."""

    def __init__(self, seed: int) -> None:
        self.seed, self.medium = seed, False
        rng = np.random.default_rng([seed, 3])
        self.function = NumpyCase(rng, seed)
        self._draw_options(rng)

    def _words(self) -> list[str]:
        case = self.function
        return [f"n={len(case.lower)}"] + ["maximised"] * (case.sign < 0) + ["row"] * bool(case.row)

    def solve(self, **options: Any) -> Result:
        case = self.function
        rows = [NonlinearConstraint(case.row, *case.sides)] if case.row else []
        return (minimize if case.sign > 0 else maximize)(
            case.fun, bounds=np.c_[case.lower, case.upper], constraints=rows, trace=True, **options
        )

    def show(self) -> None:
        case = self.function
        print(case.source, f"bounds = {case.lower}, {case.upper}; sides = {case.sides}", sep="")
        for name, value in case.names.items():
            if isinstance(value, np.ndarray):
                print(f"{name} = {value.tolist()}")

    def judge(self) -> Judge:
        return NumpyJudge(self.function, self.options["solutions"])

    def _verdict(self, patience: float) -> tuple[str, str]:
        verdict, detail = super()._verdict(patience)
        refusal = re.search(r"trace=True, but (.*?)( \(<|'\)$)", detail)
        # A graph that disagrees is dropped, so no claim is wrong. It is a fault all the same.
        if verdict == "crash" and refusal and "and its graph" not in detail:
            return "skipped", f"not traced: {refusal[1]}"
        return verdict, detail


class LogicTrial(Trial):
    """Lists of values, `Cardinality` and `AllDifferent`, by any method and with ``maxfev``."""

    def __init__(self, seed: int) -> None:
        self.seed, self.medium = seed, False
        rng = np.random.default_rng([seed, 4])
        self.logic = LogicCase(rng)
        self._draw_options(rng)
        if rng.random() < 0.2:
            self.options["method"] = "blackbox"
        if rng.random() < 0.3:
            self.options["trace"] = False
        if self.stop == "maxiter":
            self.stop, self.budget = "maxfev", 3 * self.budget

    def _words(self) -> list[str]:
        case = self.logic
        words = [case.kind, f"n={len(case.lower)}", *["values"] * any(case.values)]
        words += ["count_nonzero" if case.written_out else "Cardinality"] * bool(case.counts)
        return words + ["AllDifferent"] * len(case.distinct) + ["row"] * bool(case.row.any())

    def solve(self, **options: Any) -> Result:
        return (minimize if self.logic.sign > 0 else maximize)(**self.logic.arguments(), **options)

    def show(self) -> None:
        print(
            *(f"{name} = {v}" for name, v in vars(self.logic).items() if name != "points"), sep="\n"
        )

    def judge(self) -> Judge:
        return LogicJudge(self.logic, self.options["solutions"])

    def _verdict(self, patience: float) -> tuple[str, str]:
        verdict, detail = super()._verdict(patience)
        refused = verdict == "crash" and "had no value at any" in detail and not self.judge().points
        return ("skipped", "no feasible point has a value") if refused else (verdict, detail)


def trial(seed: int, kind: str) -> Trial:
    """``kind`` is "small", "medium", "files", "nonconvex", "numpy" or "logic"."""
    if kind == "nonconvex":
        return FileTrial(seed, nonconvex=True)
    other = {"files": FileTrial, "numpy": NumpyTrial, "logic": LogicTrial}.get(kind)
    return other(seed) if other else Trial(seed, kind == "medium")
