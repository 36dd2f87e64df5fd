"""The outcomes of all solvers on one case: the speed ratio, and whether the answers agree."""

import math
from dataclasses import dataclass, field

from subgrad.bench.peers.case import Outcome
from subgrad.bench.peers.table import FAMILIES

#: Relative agreement asked of exact values, and of those that rest on feasibility tolerances.
EXACT, MIXED = 1e-9, 1e-5


@dataclass
class Record:
    family: str
    group: str
    name: str
    sense: str
    published: float | None
    proved: bool
    #: The time limit of both sides.
    limit: float
    ours: Outcome
    peers: dict[str, Outcome] = field(default_factory=dict)
    #: Whether the times are the processor's.
    cpu: bool = False
    #: The known-optimum check: empty if it has not run, "passed", or what it found.
    check: str = ""

    def solved(self, outcome: Outcome) -> bool:
        return outcome.status == "solved" and outcome.time <= self.limit

    def seconds(self, outcome: Outcome) -> float:
        """A run without a proof counts as the limit or, in processor time, as the time it used."""
        cut_off = self.cpu and outcome.status == "limit"
        return min(outcome.time, self.limit) if self.solved(outcome) or cut_off else self.limit

    def is_near(self, outcome: Outcome) -> bool:
        """Whether its point is within 1% of the published value, or it has shown there is none."""
        if self.published is None or math.isinf(self.published):
            return self.solved(outcome)
        excess = (outcome.value - self.published) * (1 if self.sense == "min" else -1)
        return excess <= 0.01 * max(abs(self.published), 1e-4)

    def lacks_point(self, outcome: Outcome) -> bool:
        return not (math.isfinite(outcome.value) or self.solved(outcome))

    @property
    def peer(self) -> Outcome | None:
        """The fastest peer. One that failed, or whose optimum is wrong, takes no part."""
        ran = [outcome for outcome in self.peers.values() if not self._objection(outcome)]
        return min(ran, key=lambda one: (not self.solved(one), self.seconds(one)), default=None)

    @property
    def ratio(self) -> float:
        return math.nan if self.peer is None else self.seconds(self.peer) / self.seconds(self.ours)

    def _above(self, first: float, second: float) -> bool:
        """Whether ``first`` is clearly worse than ``second``. False if either is NaN."""
        if self.sense == "max":
            first, second = -first, -second
        if math.isinf(first) or math.isinf(second):
            return first > second
        tolerance = MIXED if FAMILIES[self.family].gap else EXACT
        return first - second > tolerance * max(abs(first), abs(second), 0.1)

    def faults(self) -> list[str]:
        """Claims of ours that a published value, a peer's point or the check contradicts."""
        ours, found = self.ours, []
        if ours.status == "failed":
            found.append(f"we failed: {ours.note}")
        # Older result files say "no node" where the check had nothing to look at.
        if self.check not in ("", "passed", "no node"):
            found.append(f"the known-optimum check: {self.check}")
        attained = {"our value": ours.value}
        if self.published is None:
            attained |= {f"the value of {name}": peer.value for name, peer in self.peers.items()}
        else:
            attained["the published value"] = self.published
            if self.proved and self._above(self.published, ours.value):
                found.append(f"our value {ours.value!r} beats the optimum {self.published!r}")
        claim = ours.value if ours.status == "solved" else ours.bound
        for source, value in attained.items():
            if self._above(claim, value):
                found.append(f"our bound {claim!r} passes {source}, {value!r}")
        return found

    def _objection(self, peer: Outcome) -> str:
        if peer.status == "failed":
            return f"failed: {peer.note}"
        known = self.ours.value if self.published is None else self.published
        too_good = self.published is not None and self.proved and self._above(known, peer.value)
        if peer.status == "solved" and (too_good or self._above(peer.value, known)):
            return f"claims the optimum {peer.value!r}, but {known!r} is known"
        return ""

    def remarks(self) -> list[str]:
        """Why some peers take no part."""
        objections = {name: self._objection(peer) for name, peer in self.peers.items()}
        return [f"{name} {objection}" for name, objection in objections.items() if objection]

    @property
    def confirmed(self) -> bool:
        """Whether our optimum equals one that is published or that a peer proved."""
        proofs = [peer.value for peer in self.peers.values() if peer.status == "solved"]
        if self.published is not None:
            proofs.append(self.published)
        mine = self.ours.value
        return self.ours.status == "solved" and any(
            not (math.isnan(value) or self._above(value, mine) or self._above(mine, value))
            for value in proofs
        )
