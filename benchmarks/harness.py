"""What a benchmark yields, and how it measures time and memory.

A benchmark yields the rows of its tables, each a dictionary from heading to cell. The first cell
names the row, and rows with the same first heading form one table. A cell is a string, a number, or
a number with a :class:`Target`.
"""

import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Target:
    """A measured number, and the limits that it should keep."""

    value: float
    at_least: float | None = None
    at_most: float | None = None

    def __float__(self):
        return float(self.value)

    @property
    def missed(self):
        """Whether it is outside its limits. NaN is outside any."""
        not_below = self.at_least is None or self.value >= self.at_least
        return not (not_below and (self.at_most is None or self.value <= self.at_most))


def Figure(name, value, at_least=None, at_most=None, detail=""):
    """Return a row for a lone figure. Such rows form one table, whichever benchmark made them."""
    return {"Figure": name, "Found": Target(value, at_least, at_most), "Detail": detail}


def rms(numbers):
    """The root mean square of the moduli."""
    return np.sqrt(np.mean(np.abs(numbers) ** 2))


def median_seconds(function, repeats=3, clock=time.process_time):
    """Time ``function`` several times, by default in CPU time, so that other work counts less."""
    seconds = []
    for _ in range(repeats):
        start = clock()
        function()
        seconds.append(clock() - start)
    return statistics.median(seconds)


def peak_megabytes(function, *arguments):
    """Return the peak resident memory of a fresh process that runs ``function`` (Linux only)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run_and_measure, function, arguments).result()


def _run_and_measure(function, arguments):
    function(*arguments)
    # getrusage would report the parent's peak, which survives exec.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
