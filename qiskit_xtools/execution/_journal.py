"""A checkpoint folder: numbered records that are written once, whole, and never changed.

Each has a checksum and its own number, so the only change that goes unnoticed is the loss of the
latest, which is what a crash is. docs/how-tos/resume.md lists their fields.
"""

from __future__ import annotations

import os
import re
import threading
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from .._storage import read_document, write_document

_KIND, _FORMAT_VERSION = "checkpoint", 1
_NAME = re.compile(r"\d{8}\.json")

Record = dict[str, Any]
# A call's position, and the index of one of its branches or -1 for the call itself.
Lane = tuple[int, int]


class Journal:
    """The records in a folder, all checked at the start. Nothing is written until a call begins."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise TypeError(f"checkpoint must be the path of a folder, or None; got {folder!r}.")
        self.folder = Path(folder).expanduser().resolve()
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"checkpoint must be a folder, but {os.fspath(folder)!r} is a file.")
        self._lock = threading.Lock()
        self._numbers: dict[Lane, list[int]] = defaultdict(list)
        self._length = 0
        self.catch_up()

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "An object with a checkpoint cannot be copied: both would write one folder."
        )

    def catch_up(self) -> None:
        """Check and list the records that are new to this object."""
        names = os.listdir(self.folder) if self.folder.exists() else []
        for number in range(self._length, sum(bool(_NAME.fullmatch(name)) for name in names)):
            self._numbers[_lane(self._read(number))].append(number)
            self._length += 1

    def records(self, lane: Lane) -> list[Record]:
        """Return what a lane has recorded, in order."""
        return [self._read(number) for number in self._numbers.get(lane, ())]

    def opening(self, position: int) -> Record:
        """Return the record that opened a call, or an empty one."""
        numbers = self._numbers.get((position, -1))
        return self._read(numbers[0]) if numbers else {}

    def append(self, records: Iterable[Record]) -> None:
        """Add records, which are on disk when this returns."""
        with self._lock:
            self.folder.mkdir(parents=True, exist_ok=True)
            for record in records:
                path, content = self._path(self._length), {**record, "number": self._length}
                try:
                    write_document(path, _KIND, _FORMAT_VERSION, content, sealed=True, is_new=True)
                except FileExistsError as error:
                    raise ValueError(
                        f"Something else is writing to the checkpoint {str(self.folder)!r}. Give "
                        "each estimator a folder of its own."
                    ) from error
                self._numbers[_lane(record)].append(self._length)
                self._length += 1

    def _path(self, number: int) -> Path:
        return self.folder / _name(number)

    def _read(self, number: int) -> Record:
        def checked(record: Record) -> Record:
            if record["number"] != number:
                raise ValueError(f"it is record {record['number']}")
            return record

        try:
            return read_document(self._path(number), _KIND, _FORMAT_VERSION, checked, sealed=True)
        except (FileNotFoundError, IsADirectoryError, ValueError) as error:
            is_read = isinstance(error, ValueError)
            fault = error if is_read else f"It is damaged: {self._path(number).name} is missing."
            raise ValueError(
                f"The checkpoint {str(self.folder)!r} cannot be used. {fault} Nothing was changed. "
                f"Restore that file; or, to repeat the work from there on, move it and all later "
                "ones out of the folder."
            ) from error


def mismatch(record: Record, what: str) -> ValueError:
    """Return the error for a call that is not the one on record."""
    return ValueError(
        f"Call {record['call'] + 1} differs from the one in the checkpoint: {what}. Nothing was "
        "run or changed. To resume, run the same program; for a new run, or a second estimator, "
        f"use another folder; to part ways here, move {_name(record['number'])} and all later "
        "records out of the folder."
    )


def _name(number: int) -> str:
    return f"{number:08d}.json"


def _lane(record: Record) -> Lane:
    return record["call"], record["branch"]
