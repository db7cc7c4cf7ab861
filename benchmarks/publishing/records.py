"""The last run of each benchmark, kept in its family's ``results.json``."""

import json
import os
import platform
import re
import sys
from contextlib import suppress
from datetime import date
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np

import qiskit_xtools

from ..harness import Target

FOLDER = Path(__file__).parents[1]
PACKAGES = (
    *("qiskit", "qiskit-aer", "qiskit-ibm-runtime", "qiskit-algorithms", "numpy", "scipy"),
    *("qiskit-mitigation", "qiskit-addon-cutting", "physics-tenpy", "mps-to-circuit", "stim"),
)


def family(benchmark):
    """The name of its folder."""
    return benchmark.__module__.split(".")[1]


def machine():
    """Name the processor, and any limit on threads."""
    name = platform.machine()
    with suppress(OSError, TypeError):
        name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    threads = os.environ.get("OMP_NUM_THREADS")
    return f"{os.cpu_count()} cores of {name}" + (f", OMP_NUM_THREADS={threads}" if threads else "")


def versions():
    """Those of Python, this package, and the peers that are installed."""
    found = [f"Python {sys.version.split()[0]}", f"qiskit_xtools {qiskit_xtools.__version__}"]
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            found.append(f"{package} {version(package)}")
    return ", ".join(found)


def load(folder=FOLDER):
    """Return the record of every benchmark that has one, by name."""
    found = {}
    for path in sorted(folder.glob("*/results.json")):
        found |= json.loads(path.read_text(encoding="utf-8"), object_hook=_decoded)
    return found


def save(benchmark, rows, seconds, folder=FOLDER):
    """Replace the record of one benchmark."""
    path = folder / family(benchmark) / "results.json"
    kept = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    kept[benchmark.__name__] = {
        "date": date.today().isoformat(),
        "machine": machine(),
        "versions": versions(),
        "cpu_seconds": round(seconds),
        "rows": [{heading: _encoded(cell) for heading, cell in row.items()} for row in rows],
    }
    path.write_text(dumps(kept), encoding="utf-8")


def dumps(records):
    """JSON with a line for each row, so that a change is easy to review."""
    entries = []
    for name, record in sorted(records.items()):
        head = json.dumps({key: each for key, each in record.items() if key != "rows"})[:-1]
        rows = ",\n".join(f"  {json.dumps(row)}" for row in record["rows"])
        entries.append(f'"{name}": {head}, "rows": [\n{rows}\n]}}')
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _encoded(cell):
    if isinstance(cell, Target):
        limits = {key: each for key, each in vars(cell).items() if each is not None}
        return {key: _encoded(each) for key, each in limits.items()}
    if cell is None or isinstance(cell, str):
        return cell
    return int(cell) if isinstance(cell, int | np.integer) else float(f"{float(cell):.6g}")


def _decoded(entry):
    return Target(**entry) if entry.keys() <= {"value", "at_least", "at_most"} and entry else entry
