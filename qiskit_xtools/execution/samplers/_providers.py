"""The one place where a :class:`Service` is made.

To add a provider, write a function that returns where it differs from the cautious description,
and list it in ``PROVIDERS`` under the package that its backends come from.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..._circuits import comes_from
from .._service import Service
from ._adapters import SamplerAdapter

Fields = dict[str, Any]

_NO_LIMITS: Fields = {"max_shots": None, "max_circuits": None}
_NOISELESS: Fields = {"noisy_readout": False, "noisy_gates": False}
_NOISY: Fields = {"noisy_readout": True, "noisy_gates": True}
_SIMULATOR: Fields = {**_NO_LIMITS, "billed": (), "queues": False, "recompiles": False}


class Access(NamedTuple):
    """A backend, the options that it is run with, and Runtime's Session or Batch."""

    backend: Any
    options: Mapping[str, Any]
    mode: Any = None


def _ibm(access: Access) -> Fields:
    """Its limits are on a job's whole load; see ``_limits``."""
    is_session = access.mode is not None and not comes_from(access.mode, "qiskit_ibm_runtime.batch")
    billed = ("wall_clock",) if is_session else ("job", "shot")
    return {**_NO_LIMITS, "billed": billed, "ordered_shots": True, "recompiles": False}


def _ionq(access: Access) -> Fields:
    """Its client drops barriers, and its service compiles all but native gates again."""
    backend = access.backend
    model = access.options.get("noise_model") or backend.options.noise_model
    return {
        "max_shots": 10_000,
        "billed": ("circuit", "shot"),  # Its simulators are free, but stand in for devices.
        "recompiles": backend.gateset() != "native",
        "keeps_barriers": False,
        **(_NOISELESS if "simulator" in backend.name and model == "ideal" else _NOISY),
    }


def _aqt(access: Access) -> Fields:
    """Its offline simulators stand in for its devices, as IBM's fake backends do."""
    simulator = getattr(access.backend, "simulator", None)
    noise = _NOISY if simulator is None else _modelled_noise(simulator.options.noise_model)
    return {"billed": ("circuit", "shot"), "recompiles": False, **noise}


def _braket(access: Access) -> Fields:
    """Only a verbatim circuit runs as it is. The limit on shots has no public name."""
    backend, device = access.backend, access.backend._device
    is_qpu = getattr(device, "type", None) == "QPU" or getattr(backend, "emulator", None) is True
    if comes_from(device, "braket.devices.local_simulator"):
        return {**_SIMULATOR, **_NOISELESS}
    is_verbatim = bool(access.options.get("verbatim") or access.options.get("native"))
    return {
        "max_shots": device.properties.service.shotsRange[1] if hasattr(device, "arn") else None,
        "billed": ("circuit", "shot"),
        "recompiles": not is_verbatim,
        "keeps_barriers": "barrier" in backend.target.operation_names,
        **(_NOISY if is_qpu else _NOISELESS),
    }


PROVIDERS: dict[str, Callable[[Access], Fields]] = {
    "qiskit_ibm_runtime": _ibm,
    "qiskit_ionq": _ionq,
    "qiskit_aqt_provider": _aqt,
    "qiskit_braket_provider": _braket,
}


def describe_sampler(adapter: SamplerAdapter, device: Any, reported: Fields) -> Service:
    """Return a sampler's service, given the user's ``target`` and the noise that is reported."""
    backend, sampler = adapter.backend, adapter.sampler
    access = Access(backend, adapter.run_options, getattr(sampler, "mode", None))
    if provider := _provider_of(sampler) or (not adapter.is_simulator and _provider_of(backend)):
        known = provider(access)
    else:
        known = {**_SIMULATOR, "ordered_shots": True} if adapter.is_simulator else {}
    if comes_from(backend, "qiskit_aer"):
        reported = _modelled_noise(adapter.noise_model)
    elif comes_from(backend, "qiskit.providers.basic_provider") or (
        backend is None and adapter.is_simulator
    ):
        reported = _NOISELESS
    return Service(**{**_stated_limits(backend or device), **reported, **known})


def describe_rehearsal(device: Any, reported: Fields) -> Service:
    """Return what the built-in simulator stands in for. A bare target is taken to be IBM's."""
    provider, noise = _provider_of(device), {**_NOISELESS, **reported}
    if provider is None:
        return Service(**_ibm(Access(None, {})), **noise)
    return Service(**{**_stated_limits(device), **noise, **provider(Access(device, {}))})


def _provider_of(instance: Any) -> Callable[[Access], Fields] | None:
    return next((PROVIDERS[name] for name in PROVIDERS if comes_from(instance, name)), None)


def _modelled_noise(model: Any) -> Fields:
    names = set() if model is None else set(model.noise_instructions)
    return {"noisy_readout": "measure" in names, "noisy_gates": bool(names - {"measure", "reset"})}


def _stated_limits(backend: Any) -> Fields:
    """Read a backend's own limits. Qiskit has a name for that on circuits, but none for shots."""
    if not hasattr(backend, "target"):
        return {}
    bounds = getattr(getattr(backend, "options", None), "validator", {}).get("shots")
    stated = (
        getattr(backend, "max_shots", None),
        getattr(backend, "MAX_SHOTS", None),
        bounds[1] if isinstance(bounds, tuple) else None,
    )
    limits = {"max_circuits": getattr(backend, "max_circuits", None) or None}
    finite = [int(shots) for shots in stated if shots and shots < float("inf")]
    return limits | ({"max_shots": min(finite)} if finite else {})
