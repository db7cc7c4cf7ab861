"""Looking into checkpoint folders, and cutting them short as a crash does."""

import json
from pathlib import Path

from ..support import entangled, tridiagonal

STORED = Path(__file__).parent / "stored"


PUB = entangled(3), tridiagonal(3)


def content(folder):
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


def records(folder, event):
    found = (json.loads(path.read_bytes()) for path in sorted(folder.glob("[0-9]*.json")))
    return [record for record in found if record["event"] == event]


def cut(folder, length):
    for path in sorted(folder.glob("[0-9]*.json"))[length:]:
        path.unlink()


def value(estimator, pub=PUB):
    return estimator.run([pub]).result()[0].data.evs.tolist()


def cut_before(folder, event, which=0):
    cut(folder, records(folder, event)[which]["number"])
