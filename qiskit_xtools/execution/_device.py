"""Where circuits run: the compiler for it, its engine, and what is known of its noise."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from .._circuits import as_target
from .._utils import check_shots
from ._program import MAX_SINGLE_SHOTS, Preparation, Program
from .compile import Compiler, QubitReuseCompiler, Rates, RepeatedBlocks, rates_of, with_rates
from .noise import Calibrator, ErrorRates, GateNoise, gate_failures, readout_errors
from .samplers import SamplerEngine, adapter_for
from .simulator import Simulator

Engine = Simulator | SamplerEngine


@dataclass(frozen=True)
class ExecutionOptions:
    """Choices of procedure that every family shares. An old checkpoint selects its own.

    Attributes:
        rehearse_target: On the built-in simulator, spend shots as the target device would.
    """

    rehearse_target: bool = True


class Device:
    """A sampler, or the built-in simulator, with the target that circuits are compiled for.

    Compile a state once with :meth:`prepare`, join each readout to it with ``compiler.attach``, and
    hand :meth:`Execution.run` a whole round at a time. Nothing that the user passes is mutated.

    Args:
        sampler: Any ``BaseSamplerV2``, or ``None`` for the built-in noiseless simulator.
        transpiler: Anything with ``run(circuit)``; by default a preset pass manager for the target.
        target: A ``Target`` or a backend; by default the sampler's, where it reveals one.
        reuse_qubits: Narrow each whole circuit by measure and reset.
        rates: What :meth:`rates` gave when the run began, to use in place of today's.
        options: The procedure.

    Attributes:
        adapter: Drives the sampler, if there is one.
        engine: Divides a round into jobs.
        calibrator: The calibration shots so far.
        is_hardware_like: Whether to spend shots as on hardware: there is a sampler, or the
            built-in simulator rehearses a device.
    """

    def __init__(
        self,
        sampler: Any = None,
        *,
        transpiler: Any = None,
        target: Any = None,
        reuse_qubits: bool = False,
        rates: Mapping[str, Rates] | None = None,
        options: ExecutionOptions | None = None,
    ) -> None:
        if transpiler is not None and not callable(getattr(transpiler, "run", None)):
            raise TypeError(
                "transpiler must have a run method, as the result of generate_preset_pass_manager "
                f"does; got {type(transpiler).__name__}."
            )
        self.options = options or ExecutionOptions()
        self.adapter = None if sampler is None else adapter_for(sampler)
        self.engine: Engine = Simulator() if self.adapter is None else SamplerEngine(self.adapter)
        backend, rates = self.adapter and self.adapter.backend, rates or {}
        target = with_rates(as_target(backend if target is None else target), rates.get("target"))
        self._reported = with_rates(backend and backend.target, rates.get("backend"))
        has_width = target is not None and target.num_qubits is not None
        if transpiler is not None and not has_width:
            target = None  # A plain simulator says nothing of the device behind the transpiler.
        whole_circuits = sampler is not None and transpiler is not None and target is None
        if reuse_qubits and self.adapter is not None:
            self.adapter.check_resets()
        self.compiler = (
            QubitReuseCompiler(target, transpiler)
            if reuse_qubits
            else Compiler(target, transpiler, whole_circuits=whole_circuits)
        )
        self.calibrator = Calibrator()
        self.is_hardware_like = sampler is not None or (has_width and self.options.rehearse_target)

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
    def has_noisy_gates(self) -> bool:
        """Whether the sampler, or the device rehearsed, suffers the gate errors it reports."""
        if self.adapter is None:
            return self.is_hardware_like and self.error_rates is not None
        return bool(self._gate_failures)

    def gate_noise(self, program: Program) -> GateNoise | None:
        """Return the noise of a readout's own gates, if it is known."""
        if program.compiled is not None or not self._gate_failures:
            return None
        return GateNoise.of(program.readout, self._gate_failures)

    def mitigates(self, readout_mitigation: Any) -> bool:
        """Check the option, and settle ``"auto"`` by whether readout is known to be noisy."""
        if isinstance(readout_mitigation, bool | np.bool_):
            return bool(readout_mitigation)
        if not isinstance(readout_mitigation, str) or readout_mitigation != "auto":
            raise ValueError(
                f"readout_mitigation must be 'auto', True or False; got {readout_mitigation!r}."
            )
        target = self.compiler.target
        is_reported = target is not None and bool(readout_errors(target).any())
        if self.adapter is None:
            return self.is_hardware_like and is_reported
        return self.adapter.is_noisy(["measure"], if_reported=is_reported)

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
        return {"target": rates_of(self.compiler.target), "backend": rates_of(self._reported)}

    def prepare(self, circuit: QuantumCircuit, anchors: Sequence[int] = ()) -> Preparation:
        """Check and compile a state preparation, or fetch it if it was seen before.

        The layout tries to leave a free qubit beside each of ``anchors``.
        """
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
        if self.adapter is None or self._reported is None:
            return {}
        failures = gate_failures(self._reported)
        names = {name for name, _, _ in failures}
        return failures if self.adapter.is_noisy(names, if_reported=True) else {}
