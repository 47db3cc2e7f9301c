"""`python -m tests.differential 3000`: run so many jobs, and count what went wrong."""

import argparse
import ast
import hashlib
import os
import pickle
import sys
import time
from collections import Counter
from functools import partial
from multiprocessing import get_context
from multiprocessing.connection import wait
from pathlib import Path

from tests.differential import oracle
from tests.differential.jobs import draw_job
from tests.differential.verdict import FAULTS, SHORTFALLS, verdicts

# Answers are kept for as long as the oracle's code stays the same.
ORACLE = ast.dump(ast.parse(Path(oracle.__file__).read_text())).encode()


def remembered(folder, rules, any_cost=False):
    """The oracle's answer, which takes most of the time and is the same in every run."""
    key = repr([getattr(value, "tolist", lambda v=value: v)() for value in vars(rules).values()])
    path = folder / hashlib.sha256(f"{key} {any_cost}".encode() + ORACLE).hexdigest()
    if not path.exists():
        try:
            answer = oracle.solve(rules, any_cost)
        except oracle.UnsettledError as error:
            answer = error
        path.with_suffix(f".{os.getpid()}").write_bytes(pickle.dumps(answer))
        path.with_suffix(f".{os.getpid()}").replace(path)
    if isinstance(answer := pickle.loads(path.read_bytes()), Exception):
        raise answer
    return answer


def work(pipe, folder):
    while (seed := pipe.recv()) is not None:
        pipe.send(verdicts(draw_job(seed), partial(remembered, folder)))


def outcomes(seeds, folder, processes):
    """Each seed with its verdicts. A job that kills its process is a crash like any other."""
    waiting, busy, context = list(reversed(seeds)), {}, get_context("fork")

    def start(pipe=None):
        if pipe is None:
            pipe, theirs = context.Pipe()
            context.Process(target=work, args=(theirs, folder), daemon=True).start()
            theirs.close()
        pipe.send(seed := waiting.pop() if waiting else None)
        if seed is not None:
            busy[pipe] = seed

    for _ in range(processes):
        start()
    while busy:
        for pipe in wait(list(busy)):
            seed = busy.pop(pipe)
            try:
                yield seed, pipe.recv()
                start(pipe)
            except EOFError:
                yield seed, [("crash", "the process died")]
                start()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=3000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, nargs="+", help="only these")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--cache", type=Path, default=Path("build/oracle"))
    given = parser.parse_args()
    given.cache.mkdir(parents=True, exist_ok=True)
    seeds = given.seeds or range(given.first, given.first + given.count)
    counts, started = Counter(), time.monotonic()
    for seed, found in outcomes(seeds, given.cache, given.processes):
        counts.update({kind for kind, _ in found})
        for kind, seen in found:
            print(f"{kind}, seed {seed}: {draw_job(seed)}\n    {seen}", flush=True)
    print(f"{len(seeds):,} jobs in {time.monotonic() - started:.0f} s")
    for kind in (*FAULTS, *SHORTFALLS):
        print(f"{counts[kind]:6}  {kind}")
    return any(counts[kind] for kind in FAULTS)


if __name__ == "__main__":
    sys.exit(main())
