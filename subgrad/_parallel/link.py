"""Messages between ranks. Nothing here blocks inside MPI, where a waiting rank would spin.

Only the thread that started the solve calls MPI. Messages are pickled, and may arrive in any order.
"""

import functools
import pickle
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

from subgrad._base.errors import Halt
from subgrad._parallel import cores

T = TypeVar("T")
Serve = Callable[[Any], Any]

#: Children of a rank in the tree of ranks: up to 33 ranks are one step from the root, 1,057 two.
FAN_OUT = 32
#: While no message moves, a rank that waits only probes, this many times in a row.
QUIET_POLLS = 8
#: The label of the round that ends a solve, and the `Halt` message of ranks still in another round.
LEAVING = "the end of the solve"
LEFT = "another rank has stopped"

#: The messages that this process has sent, by kind. The benchmark reads it.
traffic: Counter[str] = Counter()


def fieldwise(*rules: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """A function that combines two tuples in a reduction, each field by its own rule."""
    return lambda x, y: tuple(rule(a, b) for rule, a, b in zip(rules, x, y, strict=True))


class Round(Generic[T]):
    """One reduction over all ranks: up the tree, and the total down again.

    Every rank takes part in every round, so a round ends on all ranks or on none. If the labels
    differ, the ranks have taken different paths, and `total` raises on each of them.
    """

    def __init__(
        self,
        link: "Link",
        label: str,
        value: T,
        combine: Callable[[T, T], T],
        brief: Callable[[T], T] | None = None,
    ) -> None:
        """``brief`` leaves out of the total what only rank 0 needs."""
        self._link, self._combine, self._brief = link, combine, brief
        self._labels, self._value = {label}, value
        self._number = link.rounds = link.rounds + 1
        self._parts: list[tuple[int, Any]] = []
        self._rising, self._done = True, False
        self.sends: list[Any] = []
        link.in_round = True

    def done(self) -> bool:
        link = self._link
        if self._rising:
            self._parts += link.receive(("up", self._number))
            if len(self._parts) < len(link.children):
                return False
            self._rising = False
            parts = [part for _, part in sorted(self._parts, key=lambda part: part[0])]
            self._labels = self._labels.union(*(labels for labels, _ in parts))
            if len(self._labels) == 1:
                values = (value for _, value in parts)
                self._value = functools.reduce(self._combine, values, self._value)
            if link.rank:
                link.post([link.parent], ("up", self._number), (self._labels, self._value))
            else:
                self._descend(self._brief(self._value) if self._brief else self._value)
        for _, total in link.receive(("down", self._number)):
            self._labels, self._value = total
            self._descend(self._value)
        return self._done

    def total(self) -> T:
        if len(self._labels) == 1:
            return self._value
        if LEAVING in self._labels:
            raise Halt(LEFT)
        raise RuntimeError(
            f"the ranks took different steps: {'; '.join(sorted(self._labels))}. Every rank must "
            "get the same numbers from the same functions and libraries"
        )

    def _descend(self, value: T) -> None:
        link = self._link
        self.sends = link.post(link.children, ("down", self._number), (self._labels, value))
        self._done, link.in_round = True, False


class Link:
    """A private duplicate of the user's communicator, with a mailbox for each topic."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.parent = (self.rank - 1) // FAN_OUT
        first = FAN_OUT * self.rank + 1
        self.children = list(range(first, min(first + FAN_OUT, self.size)))
        self.rounds = 0
        self.in_round = False
        #: Ranks for each core here. Until the hosts are known, all ranks may be on this one.
        self.ranks_per_core = self.size / cores.usable()
        #: Why another rank wants the solve to end; and what a handler raised during a wait.
        self.alarm: str | None = None
        self.deferred: BaseException | None = None

        self._status = MPI.Status()
        self._mail: defaultdict[Hashable, list[tuple[int, Any]]] = defaultdict(list)
        self._sending: list[tuple[Any, bytes]] = []
        self._arriving: list[tuple[Any, int, bytearray]] = []
        self._sent: Counter[int] = Counter()
        self._received = 0
        self._comm, request = comm.Idup()
        since = time.monotonic()
        while not request.Test():
            self.pause(since)

    def send(self, ranks: list[int], topic: tuple[str, int], body: Any) -> None:
        """Sends a message that may never be read. It is counted, so `close` can wait for it."""
        self._sent.update(ranks)
        self.post(ranks, topic, body)

    def post(self, ranks: list[int], topic: tuple[str, int], body: Any) -> list[Any]:
        if not ranks:
            return []
        data = pickle.dumps((topic, body), pickle.HIGHEST_PROTOCOL)
        requests = [self._comm.Isend(data, rank) for rank in ranks]
        self._sending += [(request, data) for request in requests]
        traffic[topic[0]] += len(ranks)
        return requests

    def spread(self, topic: tuple[str, int], body: Any, source: int | None = None) -> None:
        """Sends to the neighbours in the tree, but not back to ``source``."""
        neighbours = [self.parent, *self.children] if self.rank else self.children
        self.send([rank for rank in neighbours if rank != source], topic, body)

    def alert(self, reason: str, source: int | None = None) -> None:
        """Asks all ranks to stop soon."""
        if self.alarm is None:
            self.alarm = reason
            self.spread(("alarm", 0), reason, source)

    def receive(self, topic: tuple[str, int]) -> list[tuple[int, Any]]:
        """The senders and bodies of what `pump` has collected on a topic."""
        return self._mail.pop(topic, [])

    def pump(self) -> None:
        """Lets MPI make progress, and collects the messages that have arrived."""
        while self._has_mail():
            message = self._comm.Improbe(status=self._status)
            data = bytearray(self._status.Get_count())
            self._arriving.append((message.Irecv(data), self._status.Get_source(), data))
        arriving, self._arriving = self._arriving, []
        for request, source, data in arriving:
            if request.Test():
                topic, body = pickle.loads(data)
                self._received += topic[0] not in ("up", "down")
                self._mail[topic].append((source, body))
            else:
                self._arriving.append((request, source, data))
        self._sending = [pair for pair in self._sending if not pair[0].Test()]
        for source, reason in self.receive(("alarm", 0)):
            self.alert(reason, source)

    def pause(self, since: float) -> None:
        """Sleeps for a fraction of the time waited so far, so that a long wait polls rarely."""
        waited = time.monotonic() - since
        # Each poll costs some 20 microseconds, so ranks that share a core poll less often. The
        # few ranks with children do not, because the others wait for them.
        load = 1.0 if self.children else max(self.ranks_per_core, 1.0)
        shortest, usual = 5e-5 * load, max(5e-4, 1e-4 * load)
        try:
            time.sleep(min(max(waited / 8, shortest), max(waited / 100, usual), 0.02))
        except (Exception, SystemExit) as error:
            # The user's signal handler raised. Raising here would leave the other ranks waiting.
            if self.deferred is not None:
                raise
            self.deferred = error

    def wait(self, ready: Callable[[], bool]) -> None:
        self.pump()
        since = time.monotonic()
        while not ready():
            for _ in range(QUIET_POLLS):
                self.pause(since)
                if self._sending or self._arriving or self._has_mail():
                    break
            received = self._received
            self.pump()
            since = since if self._received == received else time.monotonic()

    def flush(self) -> None:
        """Waits for this rank's messages to leave: a long one moves only while it calls MPI."""
        self.wait(lambda: not self._sending)

    def reduce(
        self,
        label: str,
        value: T,
        combine: Callable[[T, T], T],
        brief: Callable[[T], T] | None = None,
        serve: Serve | None = None,
    ) -> T:
        """Runs a `Round` to its end, and returns the total.

        Meanwhile ``serve`` answers rank 0's errands. None tells it that this rank is elsewhere.
        """
        if self.in_round:
            raise KeyboardInterrupt  # only a second Ctrl-C breaks off a round
        this = Round(self, label, value, combine, brief)

        def ready() -> bool:
            while errands := self.receive(("errand", self.rounds)):
                self.send([0], ("answer", self.rounds), serve(errands[0][1]) if serve else None)
            # A long message moves only while its sender calls MPI.
            return this.done() and all(request.Test() for request in this.sends)

        self.wait(ready)
        return this.total()

    def close(self) -> None:
        """Receives all messages in transit, and frees the communicator. Collective."""
        if self.in_round:
            return
        self.alarm = LEFT
        expected = self.reduce("closing", self._sent, Counter.__add__)[self.rank]
        self.wait(lambda: self._received == expected and not self._sending)
        self._comm.Free()

    def _has_mail(self) -> bool:
        # A probe that fails may still have moved a message to where the next one finds it.
        return bool(self._comm.Iprobe() or self._comm.Iprobe())
