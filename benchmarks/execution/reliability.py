"""Crashes, clusters and start-up."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from qiskit.circuit.library import efficient_su2

from qiskit_xtools import BandedOperator, XBMEstimator

from ..harness import Figure, Target

KILLS = 8


def started(name, folder, log):
    """Start the program, and wait until its imports are done."""
    command = [sys.executable, "-m", "benchmarks.execution.resumable", name, folder, log]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    process.stdout.readline()
    return process


def finished(name, folder, log):
    """Run it to the end. Return its result, and the seconds until it printed that."""
    with started(name, folder, log) as process:
        start, result = time.perf_counter(), process.stdout.readline()
        seconds = time.perf_counter() - start
    if process.returncode:
        raise RuntimeError(f"The {name} program failed.")
    return result, seconds


def logged(log, event):
    """The seed of each job that the log names."""
    return [seed for kind, seed in map(str.split, log.read_text().splitlines()) if kind == event]


def recorded(folder):
    """How many jobs have their results in a checkpoint."""
    events = [json.loads(path.read_text())["event"] for path in folder.glob("[0-9]*.json")]
    return events.count("counts")


def kills():
    """A seeded program on Aer is killed at a random moment and started again, 8 times."""
    rng = np.random.default_rng(0)
    for name in ("vqe", "amplitude"):
        with tempfile.TemporaryDirectory() as scratch:
            unbroken, _ = finished(name, "", log := Path(scratch, "plain.log"))
            _, seconds = finished(name, Path(scratch, "whole"), Path(scratch, "whole.log"))
            total, equal, repeated, unwritten, kept = len(logged(log, "submitted")), 0, 0, 0, []
            while len(kept) < KILLS:
                folder = Path(tempfile.mkdtemp(dir=scratch))
                before, after = folder.with_suffix(".before"), folder.with_suffix(".after")
                with started(name, folder, before) as process:
                    time.sleep(rng.uniform(0, seconds))
                    process.kill()
                    if process.stdout.read():  # It had finished, so that was no kill.
                        continue
                safe, returned = recorded(folder), logged(before, "returned")
                equal += finished(name, folder, after)[0] == unbroken
                again = logged(after, "submitted")
                repeated += len(again) - (total - safe)
                unwritten += len(returned) - safe
                kept.append(safe)
        yield {
            "Program": name,
            "Jobs": total,
            "Same result": Target(equal, KILLS),
            "Recorded jobs repeated": Target(repeated, at_most=0),
            "Returned jobs repeated": Target(unwritten, at_most=0),
        }


def dask_sweep():
    """A 16-qubit sweep of 400 rows runs on single-threaded Dask workers, by the wall clock."""
    from distributed import Client

    ansatz, operator = efficient_su2(16, reps=2), BandedOperator(16, {-1: -1, 0: 2, 1: -1})
    rows = np.random.default_rng(0).uniform(0, 6, (400, ansatz.num_parameters))

    def sweep(executor, some):
        start = time.perf_counter()
        job = XBMEstimator(seed=1, executor=executor).run([(ansatz, operator, some)])
        return job.result()[0].data.evs, time.perf_counter() - start

    runs = {0: sweep(None, rows)}
    for workers in (1, 2):
        with Client(n_workers=workers, threads_per_worker=1, dashboard_address=None) as client:
            sweep(client.get_executor(), rows[:8])  # The workers' imports are no part of a sweep.
            runs[workers] = sweep(client.get_executor(), rows)
    (values, _), (_, one), (_, two) = runs.values()
    yield Figure("Speed-up on two workers", one / two, 1.6)
    differing = sum((own != values).sum() for own, _ in runs.values())
    yield Figure("Values that differ with no executor", differing, at_most=0)


def import_time():
    """An import is timed as a percentage of ``import qiskit``. A family loads when first named."""
    for statement, limit in {
        "import qiskit_xtools": 30,
        "from qiskit_xtools import XBMEstimator": None,
        "from qiskit_xtools import *": None,
    }.items():
        script = (
            "from time import process_time as now; start = now(); import qiskit; middle = now(); "
            f"{statement}; print((now() - middle) / (middle - start))"
        )
        shares = [float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(5)]
        yield Figure(f"`{statement}`, %", 100 * statistics.median(shares), at_most=limit)


def refusals():
    """Requests past a limit of size have 1 GB of memory to spare."""
    printed = subprocess.check_output([sys.executable, "-m", "test.limits"], text=True)
    seconds = [float(line.split("\t")[1]) for line in printed.splitlines()]
    yield Figure(f"Slowest of {len(seconds)} refusals, seconds", max(seconds), at_most=5)


ALL = [kills, dask_sweep, import_time, refusals]
