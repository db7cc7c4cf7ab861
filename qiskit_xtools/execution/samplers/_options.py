"""The options of a known sampler that change what its shots mean.

Tags, time limits, threads and the like are left out, since one may have to change them to resume.
"""

from __future__ import annotations

from typing import Any

from ..._circuits import comes_from
from ._adapters import SamplerAdapter

_RUNTIME_GROUPS = ("dynamical_decoupling", "execution", "simulator", "twirling")
_AER_APPROXIMATIONS = (
    "matrix_product_state_max_bond_dimension",
    "matrix_product_state_truncation_threshold",
)
# The seed is compared by itself, and the others only ask for reports.
_IGNORED = {"seed_simulator", "scheduler_timing", "stretch_values", "warn_absent"}


def result_affecting_options(adapter: SamplerAdapter | None) -> dict[str, tuple[Any, Any]]:
    """Return the value and the default of each such option, by name."""
    if adapter is None:
        return {}
    sampler, backend, found = adapter.sampler, adapter.backend, {}
    if comes_from(sampler, "qiskit_ibm_runtime"):
        found["experimental"] = sampler.options.experimental or None, None
        defaults = type(sampler.options)()
        for group in _RUNTIME_GROUPS:
            for name, value in vars(getattr(sampler.options, group)).items():
                found[f"{group}.{name}"] = value, getattr(getattr(defaults, group), name, None)
    given = adapter.run_options
    if comes_from(backend, "qiskit_aer"):
        for name in _AER_APPROXIMATIONS:
            found[name] = given.get(name, backend.options[name]), backend._default_options()[name]
    else:
        found |= {name: (value, None) for name, value in given.items()}
    return {name: pair for name, pair in found.items() if name.split(".")[-1] not in _IGNORED}
