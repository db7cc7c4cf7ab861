"""Files that users keep: JSON with a kind and a format version, written whole or not at all."""

from __future__ import annotations

import errno
import hashlib
import json
import os
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

Loaded = TypeVar("Loaded")


def write_document(
    path: str | os.PathLike[str],
    kind: str,
    version: int,
    content: Mapping[str, Any],
    *,
    checksummed: bool = False,
    is_new: bool = False,
) -> None:
    """Write a file, leaving any earlier one as it was if that fails.

    A ``checksummed`` one has a checksum, for content whose damage nothing else would show. If it
    ``is_new``, finding one of that name is an error.
    """
    target = Path(path).resolve()
    document = {"kind": f"qiskit_xtools.{kind}", "version": version, **content}
    text = json.dumps({**document, "sha256": _checksum(document)} if checksummed else document)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())  # Or a power cut could leave the name without the content.
        (_move_to_new if is_new else Path.replace)(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def read_document(
    path: str | os.PathLike[str],
    kind: str,
    version: int,
    build: Callable[[Any], Loaded],
    *,
    checksummed: bool = False,
) -> Loaded:
    """Return what ``build`` makes of a file of ``version`` or earlier. Errors name the file."""
    name, content = os.fspath(path), Path(path).read_bytes()
    try:
        document = json.loads(content)
        found, written = document["kind"].removeprefix("qiskit_xtools."), document["version"]
        if not isinstance(written, int) or written < 1:
            raise ValueError(f"its version is {written!r}")
        if found == kind and written <= version:
            if checksummed and document.pop("sha256") != _checksum(document):
                raise ValueError("its checksum does not match")
            return build(document)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"Cannot read {name!r}: it is damaged, or not a saved {kind} ({error!r})."
        ) from error
    if found != kind:
        raise ValueError(f"Cannot read {name!r} as a {kind}: it holds a {found}.")
    raise ValueError(
        f"Cannot read {name!r}: it has format version {written!r}, and this release knows "
        f"{version}. Upgrade qiskit-xtools."
    )


def _move_to_new(draft: Path, target: Path) -> None:
    try:
        os.link(draft, target)  # Of two writers, only one can succeed.
    except OSError:
        if target.exists():
            raise FileExistsError(errno.EEXIST, "The file exists") from None
        draft.replace(target)  # A file system without hard links.


def _checksum(document: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()
