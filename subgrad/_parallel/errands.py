"""While the other ranks wait for rank 0 in a round, they run tasks for it."""

from collections.abc import Callable, Sequence
from typing import Any

from subgrad._base.errors import Halt
from subgrad._parallel.failures import Failure
from subgrad._parallel.link import LEFT, Link
from subgrad._parallel.search import caught
from subgrad._run.signals import Signals

#: The results of one rank's items, and its failure if it had one.
Answer = tuple[list[Any], list[Failure]]


class Errands:
    """Each rank makes one for the same round. ``local`` gives the results of a list of items."""

    def __init__(
        self, link: Link, signals: Signals, local: Callable[[Sequence[Any]], list[Any]]
    ) -> None:
        self._link, self._signals, self._local = link, signals, local
        self._error: BaseException | None = None

    def spread(self, items: Sequence[Any]) -> list[Any]:
        """On rank 0, before it joins the round: the results of the items, from all ranks."""
        return self._signals.shielded(self._spread, items) if len(items) > 1 else self._local(items)

    def serve(self, items: Sequence[Any]) -> Answer:
        results: list[Any] = []
        self._error = caught(lambda: results.extend(self._local(items)))
        return results, Failure.of(self._error, self._link.rank)

    def _spread(self, items: Sequence[Any]) -> list[Any]:
        link, size = self._link, self._link.size
        # Rank 0 takes its share last, since it has the answers to collect as well.
        asked, number = range(1, min(len(items) + 1, size)), link.rounds + 1
        for rank in asked:
            link.send([rank], ("errand", number), items[rank - 1 :: size])
        link.flush()
        answers: dict[int, Answer | None] = {0: self.serve(items[size - 1 :: size])}

        def complete() -> bool:
            answers.update(link.receive(("answer", number)))
            return len(answers) > len(asked)

        link.wait(complete)
        known = {rank: answer for rank, answer in answers.items() if answer is not None}
        if failures := [failure for _, own in known.values() for failure in own]:
            raise min(failures).exception(0, self._error)
        if len(known) < len(answers):
            raise Halt(LEFT)
        return [known[(k + 1) % size][0][k // size] for k in range(len(items))]
