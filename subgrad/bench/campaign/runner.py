"""Runs trials in a child process, so that one that dies or hangs is counted like any other."""

import multiprocessing
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection

from subgrad.bench.campaign.reference import PEER_SECONDS
from subgrad.bench.campaign.trial import Outcome, trial

#: Seconds that a trial may take beyond its time limits, start-up included.
GRACE = 30.0


def isolated(seeds: Sequence[int], kind: str, patience: float) -> Iterator[Outcome]:
    context = multiprocessing.get_context("spawn")
    done = 0
    while done < len(seeds):
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=_serve, args=(sender, seeds[done:], kind, patience))
        child.start()
        sender.close()
        try:
            while done < len(seeds):
                try:
                    if not receiver.poll(2 * patience + (kind == "medium") * PEER_SECONDS + GRACE):
                        fault = "the solve ignored its time limit"
                        break
                    yield receiver.recv()
                except EOFError:
                    child.join()
                    fault = f"the process died with exit code {child.exitcode}"
                    break
                done += 1
        finally:
            child.kill()
            child.join()
            receiver.close()
        if done < len(seeds):
            yield Outcome(seeds[done], "crash", fault, trial(seeds[done], kind).label)
            done += 1


def _serve(sender: Connection, seeds: Sequence[int], kind: str, patience: float) -> None:
    for seed in seeds:
        sender.send(trial(seed, kind).run(patience))
