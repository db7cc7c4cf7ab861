"""Where circuits run: it joins a sampler to its compiler, its service and its reported noise."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from .._circuits import as_target, comes_from, reported_errors, without_scheduling
from .._utils import check_auto_flag, check_shots, warn
from ._program import MAX_SINGLE_SHOTS, Preparation, Program
from ._service import IDEAL, Service, checked_corrections, may_be_noisy
from .checkpoint import Release, describe_option
from .compile import (
    CompileRules,
    Folding,
    RepeatedBlocks,
    Twirler,
    compiler_for,
    scheduling_stage,
    with_folded_readout,
)
from .noise import (
    Calibrator,
    ErrorRates,
    GateNoise,
    Rates,
    errors_in,
    failures_in,
    gate_failures,
    instruction_error,
    rates_of,
    reported_noise,
    with_rates,
)
from .samplers import (
    SEED_OPTION,
    SamplerEngine,
    adapter_for,
    describe_rehearsal,
    describe_sampler,
    refusal,
    result_affecting_options,
)
from .simulator import Simulator

# IBM's usual delay between two shots, for a backend that states none, and its usual readout.
_REP_DELAY, _READOUT_SECONDS = 250e-6, 2e-6


class Device:
    """A sampler, or the built-in simulator, with the target that circuits are compiled for.

    Compile a state once with :meth:`prepare`, join each readout to it with ``compiler.attach``, and
    hand :meth:`Execution.run` a whole round at a time. Nothing that the user passes is mutated.

    Args:
        sampler: A ``BaseSamplerV2``, backend, Session or Batch; ``None`` for our simulator.
        transpiler: Anything with ``run(circuit)``; by default a preset pass manager for the target.
        target: A ``Target`` or a backend; by default the sampler's, where it reveals one.
        service: The user's corrections to the description of the service.
        reuse_qubits: Narrow each whole circuit by measure and reset.
        rates: What :meth:`rates` gave when the run began, to use in place of today's. Given
            any mapping, the backend is not followed.
        release: Whose procedure to follow, if not today's.

    Attributes:
        adapter: Drives the sampler, if there is one.
        engine: Divides a round into jobs.
        calibrator: The calibration shots so far.
        service: What the sampler is like, or the device that the built-in simulator rehearses.
        twirler: What twirls circuits here, if the sampler is not to.
    """

    def __init__(
        self,
        sampler: Any = None,
        *,
        transpiler: Any = None,
        target: Any = None,
        service: Any = None,
        reuse_qubits: bool = False,
        rates: Mapping[str, Rates] | None = None,
        release: Release | None = None,
    ) -> None:
        if transpiler is not None and not callable(getattr(transpiler, "run", None)):
            raise TypeError(
                "transpiler must have a run method, as the result of generate_preset_pass_manager "
                f"does; got {type(transpiler).__name__}."
            )
        self.release = release or Release()
        self._transpiler, self._target, self._reuse_qubits = transpiler, target, reuse_qubits
        self._corrections, self._pinned_rates = checked_corrections(service), rates
        self._start(sampler)

    def _start(self, sampler: Any) -> None:
        self._sampler, self._sampler_options = sampler, dict[str, Any]()
        self.twirler: Twirler | None = None
        self.adapter = None if sampler is None else adapter_for(sampler, {})
        self._read_target()
        self._connect()
        self._check_sampler()
        self.calibrator, self._calibrated_under = Calibrator(), self._readout_options()

    def with_sampler(self, sampler: Any) -> Device:
        """Return a new device that differs only in its sampler."""
        (other := copy.copy(self))._start(sampler)
        return other

    def refresh(self, sampler_options: Mapping[str, Any], twirler: Twirler | None = None) -> None:
        """Take up Runtime's options, by path, and whatever the backend has reported since.

        Runtime's Sampler twirls a whole circuit by itself. A noiseless one gains nothing by it.
        """
        is_runtime = comes_from(self.adapter and self.adapter.sampler, "qiskit_ibm_runtime")
        if twirler and twirler.whole and (is_runtime or sampler_options.keys() - {SEED_OPTION}):
            sampler_options, twirler = {**sampler_options, "twirling.enable_gates": True}, None
            if (target := self.compiler.target) is not None and "rzz" in target.operation_names:
                sampler_options = {"twirling.group": "local_pauli", **sampler_options}
        is_changed = sampler_options != self._sampler_options
        if is_changed:
            if self._sampler is None:
                raise ValueError(refusal(*next(iter(sampler_options.items())), self.name))
            self.adapter = adapter_for(self._sampler, sampler_options)
            self._sampler_options = copy.deepcopy(dict(sampler_options))
        is_remote = self.adapter is not None and self.service.queues
        follows = is_remote and self._pinned_rates is None
        is_remodelled = [*map(id, errors_in(self.noise_model))] != [*map(id, self._errors_read)]
        if is_remodelled or (follows and self._backend_rates() != self._rates_read):
            self._read_target()
            self.calibrator, is_changed = Calibrator(), True
        if is_changed or self._described() != self.service:
            self._connect()
        self._check_sampler()
        is_needed = self.adapter is not None and self.service.noisy_gates is not False
        self.twirler = replace(twirler, as_parameters=is_runtime) if twirler and is_needed else None
        if is_remote and (options := self._readout_options()) != self._calibrated_under:
            self.calibrator, self._calibrated_under = Calibrator(), options

    def shot_seconds(self, program: Program) -> float:
        """Estimate the time that a device is held for each shot."""
        usual = (getattr(each, "default_rep_delay", None) for each in self._backends())
        delay = (self.adapter and self.adapter.rep_delay) or next(filter(None, usual), _REP_DELAY)
        return delay + self.compiler.duration(program) + _READOUT_SECONDS

    def _read_target(self) -> None:
        backend, rates = self.backend, self._pinned_rates or {}
        target = as_target(backend if self._target is None else self._target)
        self._reported = with_rates(backend and backend.target, rates.get("backend"))
        self._rates_read, self._errors_read = self._backend_rates(), errors_in(self.noise_model)
        self.compiler = compiler_for(
            with_rates(target, rates.get("target")),
            self._transpiler,
            self.release.chosen("compiling", CompileRules.of(self._backends(), self.noise_model)),
            has_sampler=self.adapter is not None,
            reuse_qubits=self._reuse_qubits,
        )
        self._reported_noise = reported_noise(self.compiler.target, self._reported)
        vars(self).pop("error_rates", None)

    def _backends(self) -> list[Any]:
        """Return the sampler's backend and the one given as target, where there are such."""
        return [each for each in (self.backend, self._target) if hasattr(each, "target")]

    def _described(self) -> Service:
        if self.adapter is not None:
            service = describe_sampler(self.adapter, self._target, self._reported_noise)
        elif self.compiler.num_qubits:
            service = describe_rehearsal(self._target, self._reported_noise)
        else:
            service = IDEAL
        service = self.release.service(service, self.adapter)
        return replace(service, **self._corrections) if self._corrections else service

    def _connect(self) -> None:
        self.service = self._described()
        vars(self).pop("_gate_failures", None)
        self.engine: Simulator | SamplerEngine = Simulator()
        if self.adapter is not None:
            target, stages = self.compiler.target, map(scheduling_stage, self._backends())
            self.engine = SamplerEngine(
                self.adapter,
                self.service,
                self.shot_seconds,
                has_rz=target is not None and "rz" in target.operation_names,
                last_stage=next(filter(None, stages), None),
            )

    def _check_sampler(self) -> None:
        if self.adapter is not None:
            self.adapter.check_options(self.service, reuses_qubits=self._reuse_qubits)

    def _backend_rates(self) -> Rates:
        return rates_of(self.backend and self.backend.target)

    def _readout_options(self) -> dict[str, str]:
        """Describe twirling and the like, which change the errors that a calibration finds."""
        options = result_affecting_options(self.adapter)
        return {name: describe_option(value) for name, (value, _) in options.items()}

    @property
    def backend(self) -> Any:
        """The sampler's backend, if it reveals one."""
        return self.adapter and self.adapter.backend

    @property
    def noise_model(self) -> Any:
        """The sampler's Aer noise model, if it has one."""
        return self.adapter and self.adapter.noise_model

    @property
    def name(self) -> str:
        """The backend's name, or the sampler's class if it reveals none."""
        if self.adapter is None:
            return "the built-in simulator"
        return str(getattr(self.adapter.backend, "name", type(self.adapter.sampler).__name__))

    @cached_property
    def error_rates(self) -> ErrorRates | None:
        """What the target reports, by wire."""
        return ErrorRates.of(self.compiler.target)

    @property
    def suffered_rates(self) -> ErrorRates | None:
        """The same, if the sampler or the device rehearsed is known to have those gate errors."""
        is_known = self.service.noisy_gates if self.adapter is None else self._gate_failures
        return self.error_rates if is_known else None

    def reported_error(self, name: str, wires: tuple[int, ...]) -> float | None:
        """Return an instruction's error, by the sampler's backend, the target, or a noise model."""
        target = self._reported if self._gate_failures else self.compiler.target
        return instruction_error(target, self.noise_model, name, wires)

    def suffered_error(
        self, preparation: Preparation, name: str, wires: tuple[int, ...]
    ) -> float | None:
        """Return the same in a preparation or, if its qubits have no places yet, a typical one."""
        if name != "measure" and self.service.noisy_gates is False:
            return 0.0
        if preparation.finishing_order is None or self.compiler.target is None:
            return self.reported_error(name, wires)
        reported = reported_errors(self.compiler.target, len(wires))
        alike = [error for other, _, error in reported if other == name or len(wires) > 1]
        return float(np.median(alike)) if alike else None

    @property
    def sampler_twirls(self) -> bool:
        """Whether the sampler twirls gates, with pulses of its own."""
        return self._sampler_options.get("twirling.enable_gates") is True

    def expected_failures(self, preparation: Preparation) -> tuple[float, float] | None:
        """Return the gate failures a shot of a preparation, in all and on its busiest qubit.

        It is ``None`` if there may be noise that the target does not report.
        """
        target = self.compiler.target
        is_reported = target is not None and self.service.noisy_gates
        if not (failures := is_reported and (self._gate_failures or gate_failures(target))):
            return None if may_be_noisy(self.service) else (0, 0)
        return failures_in(preparation.circuit, failures)

    def gate_noise(self, program: Program) -> GateNoise | None:
        """Return the noise of a readout's own gates, if it is known."""
        if program.compiled is not None or not self._gate_failures:
            return None
        return GateNoise.of(program.readout, self._gate_failures)

    def mitigates(self, readout_mitigation: Any) -> bool:
        """Check the option, and settle ``"auto"`` by whether readout is known to be noisy."""
        chosen, service = check_auto_flag("readout_mitigation", readout_mitigation), self.service
        mitigates = bool(service.noisy_readout) if chosen is None else chosen
        if mitigates and self._ignores_barriers() and self.compiler.distances is not None:
            warn(
                f"{self.name} compiles circuits again, and may move them to other qubits than "
                "those whose readout was calibrated. To keep them in place, run them verbatim."
            )
        return mitigates

    def removal_of_folds(self) -> str | None:
        """Say why gates that undo each other would not run, and the fix, if that is so."""
        if not self._ignores_barriers() or self.service.noisy_gates is False:
            return None
        return (
            f"{self.name} compiles circuits again and ignores barriers, so it removes gates that "
            "undo each other. Choose its native gates (IonQ's gateset='native', Braket's "
            "verbatim=True). If it does leave them, pass service={'recompiles': False}."
        )

    def _ignores_barriers(self) -> bool:
        return self.service.recompiles and not self.service.keeps_barriers

    def amplified(self, program: Program, folding: Folding) -> Program:
        """Return a program with its gates folded, in a way that lasts on this service."""
        return self.compiler.amplified(program, folding, fenced=self.service.recompiles)

    def with_folded_readout(self, program: Program, factor: int, *, is_twirled: bool) -> Program:
        """Return a program with only the gates of its partitioned readout folded, likewise.

        A twirl merges neighbouring gates, so it needs fences too, and the same at every factor.
        """
        if factor == 1 and not is_twirled:
            return program
        fenced = is_twirled or self.service.recompiles
        return with_folded_readout(program, factor, self.compiler.target, fenced=fenced)

    def check_program(self, program: Program) -> None:
        """Refuse a whole circuit that the service would not take."""
        if self.adapter is not None:
            self.adapter.check_circuit(program.circuit())

    def check_shots(self, name: str, value: Any, *, is_ceiling: bool = False) -> int:
        """Return one estimate's shots. Past a sampler's limit, only a ceiling is merely lowered."""
        shots = check_shots(name, value)
        if self.adapter is None or shots <= MAX_SINGLE_SHOTS:
            return shots
        if is_ceiling:
            return MAX_SINGLE_SHOTS
        raise ValueError(
            f"{name} is {shots:,}; the limit on a sampler is {MAX_SINGLE_SHOTS:,}. Ask for fewer, "
            "or use sampler=None."
        )

    def rates(self) -> dict[str, Rates]:
        """Return the reported errors that compiling and mitigation rely on."""
        return {"target": rates_of(self.compiler.whole_target), "backend": rates_of(self._reported)}

    def prepare(self, circuit: QuantumCircuit, anchors: Sequence[int] = ()) -> Preparation:
        """Check and compile a state preparation, or fetch it if it was seen before.

        The layout tries to leave a free qubit beside each of ``anchors``.
        """
        if self.adapter is not None and self.adapter.is_simulator:
            circuit = without_scheduling(circuit)
        preparation = self.compiler.prepare(circuit, anchors)
        self.engine.check_preparation(preparation)
        return preparation

    def prepare_blocks(self, steps: Mapping[str, QuantumCircuit]) -> RepeatedBlocks:
        """Check and compile steps from which to build many state preparations."""
        blocks = RepeatedBlocks(self.compiler, steps, fuse=self.adapter is None)
        self.engine.check_preparation(blocks.sequence([((name,), 1) for name in steps]))
        return blocks

    def exact(self) -> Simulator:
        """Return the source of exact probabilities, which only the built-in simulator is."""
        if not isinstance(self.engine, Simulator):
            raise ValueError(
                "precision=0 asks for an exact value, which no sampler can give. Pass a positive "
                "precision, or use sampler=None for the built-in simulator."
            )
        return self.engine

    @cached_property
    def _gate_failures(self) -> dict[tuple[str, int, int], float]:
        """What the sampler's own backend reports. The user's target may describe other noise."""
        if self.adapter is None or self._reported is None or not self.service.noisy_gates:
            return {}
        failures, model = gate_failures(self._reported), self.adapter.noise_model
        names = {name for name, _, _ in failures}
        return {} if model and names.isdisjoint(model.noise_instructions) else failures
