"""Runs one case: our side, then the peers, or else the known-optimum check."""

import dataclasses
import importlib.util
import math
from argparse import Namespace

from subgrad.bench.peers.case import Case, Outcome, Settings, value_at
from subgrad.bench.peers.record import Record
from subgrad.bench.peers.table import FAMILIES, MARGIN, SOLVERS
from subgrad.bench.peers.worker import Workers


class Contest:
    """The cases of one family, under the flags of the command."""

    def __init__(self, name: str, args: Namespace, workers: Workers) -> None:
        self.name, self.family, self.args, self.workers = name, FAMILIES[name], args, workers
        self.shortest, self.longest = (
            args.time_limit or limit * args.patience for limit in self.family.limits
        )
        self.settings = Settings(self.longest, self.family.gap, args.biqbin, cpu=args.cpu)

    def entrants(self) -> list[str]:
        peers = list(self.family.peers)
        if self.args.all_variants:
            for solver in dict.fromkeys(peer.partition(":")[0] for peer in peers):
                peers += [f"{solver}:{variant}".rstrip(":") for variant in SOLVERS[solver][2]]
        return list(dict.fromkeys(peers))

    def missing(self) -> str:
        """What a peer of the family lacks; empty if all can run."""
        for solver in (peer.partition(":")[0] for peer in self.family.peers):
            title, module, _ = SOLVERS[solver]
            if not module and self.args.biqbin is None:
                return f"{title} takes part only with --biqbin PATH"
            if module and importlib.util.find_spec(module) is None:
                return f"{title} needs {module}: pip install 'subgrad[bench]'"
        return ""

    def ours(self, case: Case, earlier: Record | None = None) -> Record:
        """Our side. The peers of an ``earlier`` record are kept, and with them its limit."""
        if earlier is not None and earlier.peers and earlier.cpu == self.args.cpu:
            return dataclasses.replace(earlier, ours=self._solve(case, earlier.limit), check="")
        outcome = self._solve(case, self.longest)
        known = case.sense, case.published, case.proved
        return Record(
            self.name, case.group, case.name, *known, self.longest, outcome, cpu=self.args.cpu
        )

    def both(self, case: Case) -> Record:
        record = self.ours(case)
        if record.solved(record.ours):
            enough = MARGIN * self.args.patience * self.family.lead * record.ours.time
            record.limit = min(max(math.ceil(enough), self.shortest), self.longest)
        for peer in self.entrants():
            solver, _, variant = peer.partition(":")
            best, limit = record.peer, record.limit
            if best is not None and not self.args.all_variants:
                # Only the fastest counts, so the others need not run for longer than it did.
                if record.solved(best) and not self.args.cpu:
                    limit = min(limit, 1.1 * best.time + 0.05)
                # A solver's later variants only win on easy cases, so skip them on unsolved ones.
                if not record.solved(best) and any(one.startswith(solver) for one in record.peers):
                    continue
            settings = dataclasses.replace(self.settings, limit=limit, variant=variant)
            record.peers[peer] = self.workers.measure(solver, case, settings)
        return record

    def check(self, case: Case, earlier: Record | None) -> Record:
        """Solves again, and checks that no node containing the optimum is wrongly pruned."""
        record = earlier or self.ours(case)
        if record.ours.status == "solved" and record.ours.x is not None:
            outcome = self._solve(case, self.longest, record.ours.x)
            record.check = "passed" if outcome.status == "solved" else outcome.note
        return record

    def _solve(self, case: Case, limit: float, known: list[float] | None = None) -> Outcome:
        if self.family.report == "large":
            # A new process, whose peak memory is that of this case alone.
            self.workers.close()
        variant = "plain" if self.family.plain else "hess" if self.args.hessian else ""
        settings = dataclasses.replace(self.settings, limit=limit, variant=variant, known=known)
        outcome = self.workers.measure("ours", case, settings)
        if case.generator and outcome.x is not None:
            value = value_at(case.instance(), outcome.x)
            if not math.isclose(value, outcome.value, rel_tol=1e-9, abs_tol=1e-9):
                outcome.status, outcome.note = "failed", f"our point has the value {value!r}"
        return outcome
