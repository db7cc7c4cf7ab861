"""The options of a known sampler that change what its shots mean, as a checkpoint stores them.

Tags, time limits, threads and the like are left out, since one may have to change them to resume.
"""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import PauliLindbladMap

from .._cache import digest
from ._fingerprint import fingerprint, noise_fingerprint
from ._samplers import Driver
from ._targets import comes_from

_RUNTIME_GROUPS = ("dynamical_decoupling", "execution", "simulator", "twirling")
_AER_APPROXIMATIONS = (
    "matrix_product_state_max_bond_dimension",
    "matrix_product_state_truncation_threshold",
)
# The seed is compared by itself, and the others only ask for reports.
_IGNORED = {"seed_simulator", "scheduler_timing", "stretch_values", "warn_absent"}


def telling_options(driver: Driver) -> dict[str, str]:
    """Describe each such option that is not at its default, by name."""
    sampler, backend = driver.sampler, driver.backend
    found = _of_runtime(sampler.options) if comes_from(sampler, "qiskit_ibm_runtime") else {}
    takes_run_options = isinstance(sampler, BackendSamplerV2) or comes_from(sampler, "qiskit_aer")
    given = (sampler.options.run_options or {}) if takes_run_options else {}
    if comes_from(backend, "qiskit_aer"):
        chosen = {name: given.get(name, backend.options[name]) for name in _AER_APPROXIMATIONS}
        return found | _changed(chosen, backend._default_options())
    return found | _changed(given, {})


def first_difference(recorded: Mapping[str, str], current: Mapping[str, str]) -> str | None:
    """Say which option has changed, if any."""
    if not (names := [name for name, _ in recorded.items() ^ current.items()]):
        return None
    before, now = (own.get(min(names), "its default") for own in (recorded, current))
    return f"the sampler's option {min(names)} was {before} and is now {now}"


def _of_runtime(options: Any) -> dict[str, str]:
    defaults = type(options)()
    found = _changed({"experimental": options.experimental or None}, {})
    for group in _RUNTIME_GROUPS:
        changed = _changed(vars(getattr(options, group)), vars(getattr(defaults, group)))
        found |= {f"{group}.{name}": value for name, value in changed.items()}
    return found


def _changed(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, str]:
    described = {name: _describe(values[name]) for name in values.keys() - _IGNORED}
    return {name: own for name, own in described.items() if own != _describe(defaults.get(name))}


def _describe(value: Any) -> str:
    """Return text that every process writes alike. An unknown object counts by its class alone."""
    if value is None or isinstance(value, str | Number | np.bool):
        return str(value)
    if isinstance(value, Mapping):
        parts = sorted(f"{key}: {_describe(own)}" for key, own in value.items())
    elif isinstance(value, list | tuple | np.ndarray):
        parts = list(map(_describe, value))
    elif isinstance(value, PauliLindbladMap):
        parts = [_describe(value.to_sparse_list())]
    elif isinstance(value, CircuitInstruction) and value.is_control_flow():
        parts = [fingerprint(block).hex() for block in value.operation.blocks]
    elif comes_from(value, "qiskit_aer.noise.noise_model"):
        parts = [noise_fingerprint(value).hex()]
    else:
        parts = []
    return f"{type(value).__name__} {digest(*parts).hex()[:8]}"
