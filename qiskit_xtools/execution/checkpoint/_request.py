"""What defines a call: the user's request, where its shots come from, and the release."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any, NamedTuple, TypeVar

import numpy as np
from qiskit.circuit import CircuitInstruction
from qiskit.quantum_info import PauliLindbladMap

from ..._circuits import comes_from, fingerprint
from ..._utils import digest
from .._service import Service

Choices = TypeVar("Choices")


@dataclass(frozen=True, eq=False)
class Request:
    """A call as the user made it, in plain data, circuits and observables.

    Attributes:
        method: The public method.
        options: By name. One that is ``None`` is as if absent, so new ones should default to that.
        inputs: One item for each pub, pair of circuits or problem.
        derived: What this release made of them. Only format 1 knows a call by such things.
    """

    method: str
    options: Mapping[str, Any]
    inputs: Sequence[Mapping[str, Any]]
    derived: Mapping[str, Any]


class ShotOrigin(NamedTuple):
    """The backend's name and noise model, the sampler's options and their defaults, and seeds."""

    backend: str
    noise_model: Any
    options: Mapping[str, tuple[Any, Any]]
    seeds: list[int]
    entropy: Any
    rates: Callable[[], Any]


def noise_terms(model: Any) -> list[str]:
    """List an Aer noise model's errors, to 9 places so that rounding makes no change."""
    text = json.dumps(model.to_dict(serializable=True)["errors"])
    errors = json.loads(text, parse_float=lambda number: round(float(number), 9) + 0.0)
    return sorted(json.dumps({**error, "id": None}, sort_keys=True) for error in errors)


def backend_identity(origin: ShotOrigin, hasher: Callable[..., bytes]) -> str:
    """Return the backend's name, less Aer's method, and a hash of any noise model."""
    name = re.sub(r"^aer_simulator_(?!from)\w+$", "aer_simulator", origin.backend)
    if origin.noise_model is None or origin.noise_model.is_ideal():
        return name
    return f"{name} with noise model {hasher(noise_terms(origin.noise_model)).hex()[:8]}"


def changed_options(origin: ShotOrigin, describe: Callable[[Any], str]) -> dict[str, str]:
    """Describe each option of the sampler that is not at its default."""
    texts = {name: tuple(map(describe, pair)) for name, pair in origin.options.items()}
    return {name: value for name, (value, default) in texts.items() if value != default}


def describe_option(value: Any) -> str:
    """Return text that every process writes alike. Objects of unknown kinds all count as one."""
    if value is None or isinstance(value, str | Number | np.bool):
        return str(value)
    parts: list[Any] = []
    if isinstance(value, Mapping):
        parts = sorted((str(key), describe_option(item)) for key, item in value.items())
    elif isinstance(value, list | tuple | np.ndarray):
        parts = list(map(describe_option, value))
    elif isinstance(value, PauliLindbladMap):
        parts = value.to_sparse_list()
    elif isinstance(value, CircuitInstruction) and value.is_control_flow():
        parts = list(map(fingerprint, value.operation.blocks))
    elif comes_from(value, "qiskit_aer.noise.noise_model"):
        parts = noise_terms(value)
    return f"an object with hash {digest(parts).hex()[:8]}"


def differing_field(
    recorded: Any, current: Any, load: Callable[[str], Any], name: str = "request"
) -> str | None:
    """Name the first field in which two requests differ, both in the form of a record."""
    if recorded == current:
        return None
    if isinstance(recorded, dict) and isinstance(current, dict) and "@array" not in current:
        if "@circuit" in recorded and "@circuit" in current:
            stored = load(recorded["@circuit"])  # Hashed anew, in case an upgrade changed the hash.
            is_same = stored is not None and fingerprint(stored).hex() == current["@circuit"]
            return None if is_same else name
        pairs = [(recorded.get(key), current.get(key), key) for key in {**recorded, **current}]
    elif isinstance(recorded, list) and isinstance(current, list) and len(recorded) == len(current):
        pairs = [(*pair, name) for pair in zip(recorded, current, strict=True)]
    else:
        return name
    found = (differing_field(old, new, load, key) for old, new, key in pairs)
    return next(filter(None, found), None)


class Release:
    """How this release works through a call and knows it again. ``_format1`` has the only other."""

    digest, describe_option = staticmethod(digest), staticmethod(describe_option)
    stores_results = True

    def chosen(self, subject: str, choices: Choices) -> Choices:
        """Return a data class of settled options, with any that the release did otherwise."""
        return choices

    def service(self, service: Service, adapter: Any) -> Service:
        """Return how the release saw a sampler's service, or with no adapter a rehearsal."""
        return service

    def difference(self, header: Any, request: Request, document: Any, load: Any) -> str | None:
        """Name what differs between a recorded call and a request, also given as a record."""
        return differing_field(header["request"], document, load)
