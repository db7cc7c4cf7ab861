"""Timing, memory and reporting."""

import multiprocessing
import os
import platform
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Figure:
    """A measured number, and the limits that it should keep."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self):
        """Whether the target is met, or ``None`` if there is none."""
        if self.at_least is None and self.at_most is None:
            return None
        not_below = self.at_least is None or self.value >= self.at_least
        return bool(not_below and (self.at_most is None or self.value <= self.at_most))

    def __str__(self):
        limits = [(">=", self.at_least), ("<=", self.at_most)]
        target = " and ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)
        verdict = {None: "", True: f"[{target}: met]", False: f"[{target}: MISSED]"}[self.met]
        return f"{self.name:58}{self.value:10.4g}  {verdict} {self.detail}".rstrip()


def describe_machine():
    """Name the machine and the versions that the figures depend on."""
    packages = ("qiskit", "qiskit-aer", "numpy", "scipy")
    versions = ", ".join(f"{package} {version(package)}" for package in packages)
    machine = f"{os.cpu_count()} {platform.machine()} cores"
    return f"{machine}, Python {platform.python_version()}, {versions}"


def rms(numbers):
    """The root mean square of the moduli."""
    return np.sqrt(np.mean(np.abs(numbers) ** 2))


def median_seconds(function, repeats=3):
    """Time ``function`` several times."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def peak_megabytes(function, *arguments):
    """Return the peak resident memory of a fresh process that runs ``function`` (Linux only)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run_and_measure, function, arguments).result()


def _run_and_measure(function, arguments):
    function(*arguments)
    # getrusage would report the parent's peak, which survives exec.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
