"""Arrays and circuits in the forms that a record holds: JSON, and QPY within it."""

from __future__ import annotations

import base64
import io
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from qiskit import qpy
from qiskit.circuit import QuantumCircuit

from ..._circuits import fingerprint
from ..._utils import digest, logger


def to_json(value: Any, circuits: dict[str, QuantumCircuit] | None = None) -> Any:
    """Return plain data as JSON can hold it. Each circuit goes into ``circuits``, by its hash."""
    if isinstance(value, Mapping):
        return {key: to_json(item, circuits) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item, circuits) for item in value]
    if isinstance(value, np.ndarray):
        flat = value.ravel()
        items = np.c_[flat.real, flat.imag].ravel() if flat.dtype.kind == "c" else flat
        return {"@array": items.tolist(), "kind": flat.dtype.kind, "shape": list(value.shape)}
    if isinstance(value, QuantumCircuit) and circuits is not None:
        circuits[name := fingerprint(value).hex()] = value
        return {"@circuit": name}
    if hasattr(value, "fields"):  # An observable, which may be far larger than all the counts.
        return digest(*value.fields).hex()
    return value.item() if isinstance(value, np.generic) else value


def from_json(value: Any, load: Callable[[str], Any] = str) -> Any:
    """Undo :func:`to_json`, but for tuples, which come back as lists, and observables."""
    if isinstance(value, list):
        return [from_json(item, load) for item in value]
    if not isinstance(value, dict):
        return value
    if "@circuit" in value:
        return load(value["@circuit"])
    if "@array" not in value:
        return {key: from_json(item, load) for key, item in value.items()}
    array = np.array(
        value["@array"], {"b": bool, "i": np.int64, "U": str}.get(value["kind"], float)
    )
    return (array.view(complex) if value["kind"] == "c" else array).reshape(value["shape"])


def to_qpy(circuit: QuantumCircuit) -> str | None:
    """Return compressed QPY in Base64, or ``None`` for a circuit that QPY cannot hold."""
    file, plain = io.BytesIO(), circuit.copy()
    plain.metadata = {}
    try:
        qpy.dump(plain, file)
    except Exception as error:  # No run should fail over a copy that it does not need.
        logger.warning("The checkpoint cannot store the circuit %s: %r", circuit.name, error)
        return None
    return base64.b64encode(zlib.compress(file.getvalue(), 1)).decode()


def from_qpy(text: str | None) -> QuantumCircuit | None:
    """Undo :func:`to_qpy`, or return ``None`` if this version of Qiskit cannot."""
    try:
        return text and qpy.load(io.BytesIO(zlib.decompress(base64.b64decode(text))))[0]
    except Exception as error:
        logger.warning("A circuit in the checkpoint cannot be loaded: %r", error)
        return None
