"""Check many seeds in worker processes, with a time limit for each and a file of results."""

import gc
import json
import multiprocessing
import os
import time
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from .uses import check, use_of

Record = dict[str, Any]

THREAD_SETTINGS = ["OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"]  # The last is Clarabel's.
ALLOCATIONS_PER_COLLECTION = 50_000  # cvxpy makes many small objects, so collect less often.


def read(file: Path) -> list[Record]:
    """Return a file's records, without a line that an interruption has cut short."""
    lines = file.read_text("utf-8").splitlines()
    return [json.loads(line) for line in lines if line.endswith("}")]


def _serve(connection: Connection, task: Callable[[int, int], Record], largest: int) -> None:
    gc.freeze()  # The collector need not go through the imported modules again and again.
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)
    try:
        connection.send("ready")
        while True:
            connection.send(task(connection.recv(), largest))
    except (EOFError, BrokenPipeError, KeyboardInterrupt):  # The run has ended.
        return


class Worker:
    """A process that checks one seed at a time. Only killing it stops a hang in compiled code."""

    def __init__(self, task: Callable[[int, int], Record], largest: int) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, task, largest), daemon=True)
        self.process.start()
        theirs.close()
        self.connection.recv()  # Its imports do not count against the first seed.

    def start(self, seed: int, limit: float) -> None:
        self.seed = seed
        self.deadline = time.monotonic() + limit
        self.connection.send(seed)

    def record(self) -> Record | None:
        """Return the seed's record, or None while it is at work and has time left."""
        if self.connection.poll():
            try:
                return self.connection.recv()
            except (EOFError, ConnectionError):
                return self._lost("raw error", "raw error: the process died")
        if time.monotonic() >= self.deadline:
            return self._lost("time limit", "")
        return None

    def stop(self) -> None:
        self.process.kill()
        self.process.join()

    def _lost(self, outcome: str, fault: str) -> Record:
        self.stop()
        record = {"seed": self.seed, "use": use_of(self.seed), "model": "", "outcome": outcome}
        return record | {"judged": False, "fault": fault, "seconds": None}


def checked(
    seeds: Iterable[int],
    largest: int,
    jobs: int,
    limit: float,
    task: Callable[[int, int], Record] = check,
) -> Iterator[Record]:
    """Yield each seed's record as it comes. A seed has `limit` seconds of wall clock."""
    waiting = list(seeds)[::-1]
    idle: list[Worker] = []
    busy: list[Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                busy.append(idle.pop() if idle else Worker(task, largest))
                busy[-1].start(waiting.pop(), limit)
            time_left = min(worker.deadline for worker in busy) - time.monotonic()
            wait([worker.connection for worker in busy], max(time_left, 0))
            for worker in list(busy):
                record = worker.record()
                if record is None:
                    continue
                busy.remove(worker)
                if worker.process.is_alive():
                    idle.append(worker)
                yield record
    finally:
        for worker in idle + busy:
            worker.stop()


def run(seeds: Iterable[int], file: Path, largest: int, jobs: int, limit: float) -> None:
    """Append a line for each seed that the file lacks, and print the faults as they come."""
    for library in THREAD_SETTINGS:
        os.environ[f"{library}_NUM_THREADS"] = "1"
    file.touch()
    done = {record["seed"] for record in read(file)}
    written = file.read_bytes()
    with file.open("a", encoding="utf-8", buffering=1) as output:
        if written and not written.endswith(b"\n"):
            output.write("\n")
        for record in checked((seed for seed in seeds if seed not in done), largest, jobs, limit):
            output.write(json.dumps(record) + "\n")
            if record["fault"]:
                print(record["seed"], record["model"], record["fault"], sep=" | ", flush=True)
