"""What the launched ranks run. Their one argument is a plan, as JSON.

The plan is a list of stages, and a stage is a list of sizes of groups of ranks. Its groups run side
by side, each through all experiments, but groups of one come first and share out the baselines.
Rank 0 prints a line of JSON for each solve.
"""

import json
import sys
import time
from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from subgrad._parallel import cores, link, mpi
from subgrad.bench.speedup.experiments import Experiment
from subgrad.model.options import SCHEDULES


def timed(experiment: Experiment, p: int, comm: Any = None) -> dict[str, Any]:
    """One solve by ``p`` ranks of ``comm``, or by ``p`` threads. Collective."""
    solve = experiment.prepare()
    options: dict[str, Any] = {"threads": p} if comm is None else {"comm": comm}
    if experiment.way in SCHEDULES:
        options["schedule"] = experiment.way
    _gather(comm, None)
    link.traffic.clear()
    start, used = time.perf_counter(), time.process_time()
    counts = solve(**options)
    own = time.perf_counter() - start, time.process_time() - used, link.traffic.copy()
    seconds, cpu, sent = zip(*_gather(comm, own), strict=True)
    return asdict(experiment) | counts | {
        "p": p,
        "time": max(seconds) + (counts["nfev"] * experiment.pause if experiment.counted else 0),
        "cpu": sum(cpu),
        "messages": sum(sent, Counter()),
    }  # fmt: skip


def _gather(comm: Any, value: Any) -> list[Any]:
    """`allgather`, without the spinning that would take cores from the ranks that work."""
    if comm is None:
        return [value]
    channel = link.Link(comm)
    values = channel.reduce("gather", [value], list.__add__)
    channel.close()
    return values


def main() -> None:
    world, plan = mpi.world(), json.loads(sys.argv[1])
    experiments = [Experiment(**fields) for fields in plan["experiments"]]
    # Sorted by kind, the two baselines that sleep longest go to different groups.
    serial = dict.fromkeys(experiment.serial for experiment in experiments)
    baselines = sorted(serial, key=lambda experiment: experiment.long)
    for sizes in plan["stages"]:
        group = int(np.searchsorted(np.cumsum(sizes), world.rank, side="right"))
        _gather(world, None)
        comm = world.Split(group) if sizes != [world.size] else world
        _gather(world, None)
        records = []
        with cores.blas_limit(1):
            if group < len(sizes) and comm.size == 1:
                records = [timed(one, 1) for one in baselines[group :: sizes.count(1)]]
            elif group < len(sizes):
                for experiment in experiments:
                    if experiment.way != "threads" and (comm is world or not experiment.long):
                        records.append(timed(experiment, comm.size, comm))
            _gather(world, None)
            if world.rank == 0 and sizes[0] > 1:
                threaded = (one for one in experiments if one.way == "threads")
                records += [timed(experiment, sizes[0]) for experiment in threaded]
        for part in _gather(world, records if comm.rank == 0 else []):
            for record in part if world.rank == 0 else []:
                print(json.dumps(record), flush=True)
