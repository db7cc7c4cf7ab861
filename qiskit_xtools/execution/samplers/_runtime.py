"""IBM Runtime's Sampler: its modes, options and twirling, and the faults of its local mode.

Runtime is imported only if the user has, or has passed one of its backends.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Mapping
from contextlib import suppress
from contextvars import Context
from functools import reduce
from importlib.util import find_spec
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager

from ..._circuits import comes_from
from ..._utils import is_integer, warn
from .._row_shots import AER_STREAM_OFFSET
from .._service import Service
from ._adapters import SEED_OPTION, SamplerAdapter, Twirling, local_adapter, status_name
from ._backend import SIMULATORS
from ._limits import check_size
from ._runtime_rules import check_options, check_together


class _RuntimeAdapter(SamplerAdapter):
    @property
    def max_job_seconds(self) -> float | None:
        options = self.sampler.options
        given = options.max_execution_time, getattr(options.environment, "max_execution_time", None)
        return next(filter(is_integer, given), None)

    @property
    def twirling(self) -> Twirling | None:
        options = self.sampler.options.twirling
        if options.enable_gates is not True and options.enable_measure is not True:
            return None
        given = options.num_randomizations, options.shots_per_randomization
        return Twirling(*(number if is_integer(number) else None for number in given))

    @property
    def rep_delay(self) -> float | None:
        return self.sampler.options.execution.rep_delay or None

    def configured(self, options: Mapping[str, Any]) -> SamplerAdapter:
        if not self.is_simulator and (unheard := [n for n in options if n.startswith("simulator")]):
            raise ValueError(f"The option {unheard[0]} cannot be honoured on a real device.")
        return type(self)(self._with(options)) if options else self

    def for_job(self, seed: int | None, options: Mapping[str, Any]) -> Any:
        options = {**options, **({} if seed is None else {SEED_OPTION: seed})}
        return self._with(options) if options else self.sampler

    def submit(self, sampler: Any, pubs: list[Any], shots: int) -> Any:
        mode = sampler.mode
        if mode is None:
            return _run_as_job(sampler, pubs, shots)
        if not _is_closed_here(mode):
            try:
                return sampler.run(pubs, shots=shots)
            except Exception:
                if not (_is_closed_here(mode) or _is_closed_by_service(mode)):
                    raise
        kind = type(mode).__name__
        if _is_closed_here(mode):
            warn(
                f"The {kind} closed before the last round, which therefore ran as a job of its "
                "own. To keep every round inside, call result() before it closes, or set "
                "max_rounds=1."
            )
        else:
            warn(
                f"The service has closed the {kind}, as it does when its time is up, so the run "
                f"went on in jobs of their own. To stay inside, give the {kind} a longer max_time."
            )
        return _run_as_job(sampler, pubs, shots)

    def was_dropped(self, sampler: Any, job: Any) -> bool:
        """When a Batch runs out of time, the jobs that still wait in it fail, and cost nothing."""
        with suppress(Exception):
            is_unrun = status_name(job) == "ERROR" and not job.usage()
            return is_unrun and sampler.mode is not None and _is_closed_by_service(sampler.mode)
        return False

    def adapted(self, circuit: QuantumCircuit, rows: np.ndarray | None) -> Any:
        """Hardware takes ``rzz`` only with an angle from 0 to pi/2."""
        if "rzz" not in circuit.count_ops() or self.backend.target.build_coupling_map() is None:
            return super().adapted(circuit, rows)
        from qiskit_ibm_runtime.transpiler.passes.basis import fold_rzz_angle as folding

        folded = PassManager(folding.FoldRzzAngle()).run(circuit)
        folded.data = [step for step in folded.data if step.name != "global_phase"]
        if rows is None:
            return (folded,)
        pub = folding.convert_to_rzz_valid_pub(self.sampler, (folded, rows))
        return pub.circuit, pub.parameter_values.as_array(pub.circuit.parameters)

    def check_options(self, service: Service, *, reuses_qubits: bool) -> None:
        check_options(self.sampler.options, reuses_qubits=reuses_qubits)

    def check_circuit(self, circuit: QuantumCircuit) -> None:
        check_size(circuit, is_twirled=self.twirling is not None)
        check_together(circuit, self.sampler.options)

    def check_preparation(self, circuit: QuantumCircuit) -> None:
        self.check_circuit(circuit)

    def _with(self, options: Mapping[str, Any]) -> Any:
        sampler, changed = copy.copy(self.sampler), copy.deepcopy(self.sampler.options)
        # The deprecated server-side Sampler has a read-only property.
        setattr(sampler, "_options" if "_options" in vars(sampler) else "options", changed)
        for path, value in options.items():
            *groups, name = path.split(".")
            try:
                setattr(reduce(getattr, groups, changed), name, value)
            except (AttributeError, ValueError) as error:
                raise ValueError(f"Runtime refuses the option {path}={value!r}: {error}") from error
        return sampler


class _LocalRuntimeAdapter(_RuntimeAdapter):
    """Local mode hands each pub to Aer in a call of its own, and all with the same seed."""

    is_simulator, most_row_shots = True, AER_STREAM_OFFSET

    @property
    def seed(self) -> Any:
        seed = self.sampler.options.simulator.seed_simulator
        return seed if is_integer(seed) else None

    @property
    def pubs_are_independent(self) -> bool:
        return self.seed is None

    @property
    def needs_parameter(self) -> bool:
        """If twirling adds none, it returns false zeros for all randomisations but the first."""
        twirling = self.sampler.options.twirling
        return twirling.enable_gates is True and twirling.enable_measure is not True


def open_session() -> Any:
    """Return the Session or Batch whose ``with`` block this runs in, if any."""
    module = sys.modules.get("qiskit_ibm_runtime.utils.default_session")
    return module and module.get_cm_session()


def adapter_for(given: Any, options: Mapping[str, Any]) -> SamplerAdapter:
    """Choose how to drive a sampler, a backend, a Session or a Batch, with Runtime's options."""
    if isinstance(given, BackendV2) or comes_from(given, "qiskit_ibm_runtime.session"):
        wants_runtime = options.keys() - {SEED_OPTION} and comes_from(given, *SIMULATORS)
        if comes_from(given, "qiskit_ibm_runtime") or (
            wants_runtime and find_spec("qiskit_ibm_runtime")
        ):
            from qiskit_ibm_runtime import Sampler

            given = Sampler(given)
        else:
            given = BackendSamplerV2(backend=given)
    if not isinstance(given, BaseSamplerV2):
        raise TypeError(
            "sampler must be an instance of a BaseSamplerV2, such as StatevectorSampler(), or else "
            f"a backend, a Session, a Batch or None; got {given!r}."
        )
    if not comes_from(given, "qiskit_ibm_runtime"):
        return local_adapter(given).configured(options)
    is_local = comes_from(SamplerAdapter(given).backend, *SIMULATORS)
    return (_LocalRuntimeAdapter if is_local else _RuntimeAdapter)(given).configured(options)


def _run_as_job(sampler: Any, pubs: list[Any], shots: int) -> Any:
    """Run outside any Session or Batch. Runtime finds an open one through a context variable."""
    alone = copy.copy(sampler)
    alone._mode = None
    return Context().run(alone.run, pubs, shots=shots)


def _is_closed_here(mode: Any) -> bool:
    return not getattr(mode, "_active", True)  # It has no public name.


def _is_closed_by_service(mode: Any) -> bool:
    details = mode.details() or {}
    return details.get("accepting_jobs") is False or details.get("state") == "closed"
