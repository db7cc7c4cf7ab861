"""A checkpoint folder: numbered records that are written once, whole, and never changed.

Each has a checksum and its own number, so the only change that goes unnoticed is the loss of the
latest, which is what a crash is. docs/checkpoint-format.md lists their fields.
"""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from qiskit.circuit import QuantumCircuit

from ..._circuits import fingerprint
from ..._utils import read_document, write_document
from . import _format1
from ._encoding import from_qpy, to_qpy

_KIND, _FORMAT_VERSION = "checkpoint", 2
_NAME = re.compile(r"\d{8}\.json")

Record = dict[str, Any]
# A call's position, and the index of one of its parameter rows or -1 for the call itself.
LogKey = tuple[int, int]


class CheckpointStore:
    """The records in a folder, all checked at the start.

    Attributes:
        folder: Where they are.
        numbers: The records of each log, in order.
        programs: How each program that ran is put together from circuits.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise TypeError(f"checkpoint must be the path of a folder, or None; got {folder!r}.")
        self.folder = Path(folder).expanduser().resolve()
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"checkpoint must be a folder, but {os.fspath(folder)!r} is a file.")
        self.numbers: dict[LogKey, list[int]] = {}
        self.programs: dict[str, Record] = {}
        self._circuits: dict[str, int] = {}
        self._length, self._lock = 0, threading.Lock()
        self.catch_up()

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "An object with a checkpoint cannot be copied: both would write one folder."
        )

    def catch_up(self) -> None:
        """Check and list the records that are new to this object."""
        names = os.listdir(self.folder) if self.folder.exists() else []
        for number in range(self._length, sum(bool(_NAME.fullmatch(name)) for name in names)):
            self._list(self._read(number))

    def records(self, key: LogKey) -> list[Record]:
        """Return what a log has recorded, in order."""
        return [self._read(number) for number in self.numbers.get(key, ())]

    def header(self, position: int) -> Record:
        """Return the record that opened a call, or an empty one."""
        numbers = self.numbers.get((position, -1))
        return self._read(numbers[0]) if numbers else {}

    def exact_circuit(self, name: str) -> QuantumCircuit | None:
        """Load a request's circuit, if QPY is known to have preserved all of it."""
        record = self._read(self._circuits[name])
        return from_qpy(record["qpy"][name]) if name in record["exact"] else None

    def circuit_texts(self) -> dict[str, str | None]:
        """Return the QPY of every circuit."""
        records = map(self._read, set(self._circuits.values()))
        return {name: text for record in records for name, text in record["qpy"].items()}

    def append(self, records: Iterable[Record]) -> None:
        """Add records, which are on disk when this returns. Known circuits are left out."""
        with self._lock:
            self.folder.mkdir(parents=True, exist_ok=True)
            for given in records:
                if record := self._new_circuits(given) if given["event"] == "circuits" else given:
                    self._write({**record, "number": self._length})

    def _new_circuits(self, record: Record) -> Record | None:
        circuits = record["circuits"]
        texts = {name: to_qpy(circuits[name]) for name in circuits if name not in self._circuits}
        programs = {k: v for k, v in record.get("programs", {}).items() if k not in self.programs}
        # Only a request's circuits are ever compared after loading.
        loaded = {} if "programs" in record else {k: from_qpy(text) for k, text in texts.items()}
        exact = [
            k for k, back in loaded.items() if back is not None and fingerprint(back).hex() == k
        ]
        new = {"event": "circuits", "qpy": texts, "exact": exact, "programs": programs}
        return new if texts or programs else None

    def _write(self, record: Record) -> None:
        path = self.folder / record_name(self._length)
        try:
            write_document(path, _KIND, _FORMAT_VERSION, record, checksummed=True, is_new=True)
        except FileExistsError as error:
            raise ValueError(
                f"Something else is writing to the checkpoint {str(self.folder)!r}. Give each "
                "estimator a folder of its own."
            ) from error
        self._list(record)

    def _list(self, record: Record) -> None:
        if record["event"] == "circuits":
            self._circuits |= dict.fromkeys(record["qpy"], self._length)
            self.programs |= record["programs"]
        else:
            self.numbers.setdefault((record["call"], record["branch"]), []).append(self._length)
        self._length += 1

    def _read(self, number: int) -> Record:
        def checked(record: Record) -> Record:
            if record["number"] != number:
                raise ValueError(f"it is record {record['number']}")
            return _format1.upgraded(record) if record["version"] == 1 else record

        path = self.folder / record_name(number)
        try:
            return read_document(path, _KIND, _FORMAT_VERSION, checked, checksummed=True)
        except (FileNotFoundError, IsADirectoryError, ValueError) as error:
            is_read = isinstance(error, ValueError)
            fault = error if is_read else f"It is damaged: {path.name} is missing."
            raise ValueError(
                f"The checkpoint {str(self.folder)!r} cannot be used. {fault} Nothing was changed. "
                "To go on without that file, and repeat the work from there, move it and all "
                "later ones out of the folder."
            ) from error


def mismatch(record: Record, what: str) -> ValueError:
    """Return the error for a call that is not the one on record."""
    return ValueError(
        f"Call {record['call'] + 1} differs from the one in the checkpoint: {what}. Nothing was "
        "run or changed. To resume, run the same program; for a new run, or a second estimator, "
        f"use another folder; to part ways here, move {record_name(record['number'])} and all "
        "later records out of the folder."
    )


def record_name(number: int) -> str:
    """Return the name of a record's file."""
    return f"{number:08d}.json"
