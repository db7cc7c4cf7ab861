"""The one door through which every family runs circuits."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from .._checks import check_seed, is_integer
from ._apart import attach_apart
from ._calibration import Calibration, Calibrator
from ._compiler import Compiler
from ._errors import DeviceErrors, GateNoise, gate_failures, readout_errors
from ._histogram import Histogram
from ._narrowing import NarrowingCompiler
from ._program import Experiment, Preparation, Program, Readout
from ._regions import Part
from ._samplers import driver_for
from ._sampling import Sampling
from ._simulator import Simulator
from ._steps import Steps
from ._targets import as_target


class Runner:
    """Compiles and runs experiments on a sampler or on the built-in simulator.

    Compile a state once with :meth:`prepare`, join each readout to it with :meth:`attach`, and hand
    :meth:`run` a whole round of experiments at a time. Nothing that the user passes is mutated.

    Args:
        sampler: Any ``BaseSamplerV2``, or ``None`` for the built-in noiseless simulator.
        transpiler: Anything with ``run(circuit)``; by default a preset pass manager for the target.
        target: A ``Target`` or a backend; by default the sampler's, where it reveals one.
        seed: Fixes every draw made here, together with the sampler's own seed if it has one.
        reuse_qubits: Narrow each whole circuit by measure and reset.
    """

    def __init__(
        self,
        sampler: Any = None,
        *,
        transpiler: Any = None,
        target: Any = None,
        seed: Any = None,
        reuse_qubits: bool = False,
    ) -> None:
        if transpiler is not None and not callable(getattr(transpiler, "run", None)):
            raise TypeError(
                "transpiler must have a run method, as the result of generate_preset_pass_manager "
                f"does; got {type(transpiler).__name__}."
            )
        self._driver = None if sampler is None else driver_for(sampler)
        self._engine = Simulator() if self._driver is None else Sampling(self._driver)
        self._rng = _generator(seed, self._driver and self._driver.seed)
        target = as_target(target if target is not None else self._driver and self._driver.backend)
        if transpiler is not None and target is not None and target.num_qubits is None:
            target = None  # A plain simulator says nothing of the device behind the transpiler.
        whole_circuits = sampler is not None and transpiler is not None and target is None
        self._calibrator = Calibrator()
        if reuse_qubits and self._driver is not None:
            self._driver.check_resets()
        self._compiler = (
            NarrowingCompiler(target, transpiler)
            if reuse_qubits
            else Compiler(target, transpiler, whole_circuits=whole_circuits)
        )

    @property
    def is_builtin(self) -> bool:
        """Whether this is the built-in simulator, where any shot count is as cheap as another."""
        return self._driver is None

    @property
    def num_qubits(self) -> int | None:
        """The width of the device, if there is one."""
        return self._compiler.target and self._compiler.target.num_qubits

    def mitigates(self, readout_mitigation: Any) -> bool:
        """Check the option, and settle ``"auto"`` by whether readout is known to be noisy."""
        if isinstance(readout_mitigation, bool | np.bool_):
            return bool(readout_mitigation)
        if not isinstance(readout_mitigation, str) or readout_mitigation != "auto":
            raise ValueError(
                f"readout_mitigation must be 'auto', True or False; got {readout_mitigation!r}."
            )
        target = self._compiler.target
        is_reported = target is not None and bool(readout_errors(target).any())
        return self._driver is not None and self._driver.is_noisy(
            ["measure"], if_reported=is_reported
        )

    @cached_property
    def errors(self) -> DeviceErrors | None:
        """The error rates that the target reports, by wire."""
        return DeviceErrors.of(self._compiler.target)

    @cached_property
    def _gate_failures(self) -> dict[tuple[str, int, int], float]:
        # Only the sampler's own backend is believed: the user's target may describe other noise.
        if self._driver is None or self._driver.backend is None:
            return {}
        failures = gate_failures(self._driver.backend.target)
        names = {name for name, _, _ in failures}
        return failures if self._driver.is_noisy(names, if_reported=True) else {}

    @property
    def has_noisy_gates(self) -> bool:
        """Whether the sampler suffers gate errors that its backend reports."""
        return bool(self._gate_failures)

    def gate_noise(self, program: Program) -> GateNoise | None:
        """Return the noise of a readout's own gates, if it is known."""
        if program.compiled is not None or not self._gate_failures:
            return None
        return GateNoise.of(program.readout, self._gate_failures)

    def calibrate(
        self, wires: Collection[int], shots: int, rng: np.random.Generator, *, top_up: bool = False
    ) -> tuple[Calibration, int]:
        """Return the readout errors of ``wires``, and the shots that took; none if they were known.

        See :meth:`Calibrator.get`.
        """

        def measure(ordered: list[int], counts: list[int]) -> list[Histogram]:
            programs = (self._compiler.basis_state(ordered, bit) for bit in (0, 1))
            pairs = zip(programs, counts, strict=True)
            engine = (
                self._engine if self._driver is None else Sampling(self._driver.for_calibration())
            )
            return engine.run(
                [Experiment(program, np.zeros(0), own) for program, own in pairs], rng
            )

        return self._calibrator.get(wires, shots, measure, top_up=top_up)

    def needs_calibration(self, wires: Collection[int], shots: int) -> bool:
        """Tell whether :meth:`calibrate` would spend ``shots`` now."""
        return self._calibrator.lacks(wires, shots)

    def calibration_shots(self, wires: Collection[int]) -> int:
        """Return the fewest shots behind the calibration of any of ``wires``."""
        return self._calibrator.shots_held(wires)

    def spawn(self) -> np.random.Generator:
        """Return an independent stream, so that concurrent jobs stay reproducible."""
        return self._rng.spawn(1)[0]

    def prepare(self, circuit: QuantumCircuit, anchors: Sequence[int] = ()) -> Preparation:
        """Check and compile a state preparation, or fetch it if it was seen before.

        The layout tries to leave a free qubit beside each of ``anchors``.
        """
        preparation = self._compiler.prepare(circuit, anchors)
        self._engine.check_preparation(preparation)
        return preparation

    def prepare_steps(self, steps: Mapping[str, QuantumCircuit]) -> Steps:
        """Check and compile steps from which to build many state preparations."""
        prepared = Steps(self._compiler, steps, fuse=self.is_builtin)
        self._engine.check_preparation(prepared.sequence([((name,), 1) for name in steps]))
        return prepared

    def attach(self, preparation: Preparation, readout: Readout) -> Program:
        """Compile a readout to follow a preparation, or fetch it if it was seen before."""
        return self._compiler.attach(preparation, readout)

    def attach_apart(
        self, preparation: Preparation, parts: Sequence[Part], parameter_names: Sequence[str]
    ) -> Program:
        """Compile a readout of several parts, each routed within a region of its own.

        An outcome has the bits of the parts' qubits, which are sifted, and then the ancillas'.

        Raises:
            PlacementError: If the device has no such regions.
        """
        return attach_apart(self._compiler, preparation, parts, parameter_names)

    def run(self, experiments: Sequence[Experiment], rng: np.random.Generator) -> list[Histogram]:
        """Return an independent histogram for each experiment, with at least its shots."""
        return self._engine.run(experiments, rng)

    def exact(self) -> Simulator:
        """Return the source of exact probabilities, which only the built-in simulator is."""
        if not isinstance(self._engine, Simulator):
            raise ValueError(
                "precision=0 asks for an exact value, which no sampler can give. Pass a positive "
                "precision, or use sampler=None for the built-in simulator."
            )
        return self._engine


def _generator(seed: Any, sampler_seed: Any) -> np.random.Generator:
    sources = [] if check_seed(seed) is None else [seed]
    if is_integer(sampler_seed):
        sources.append(abs(sampler_seed))
    elif isinstance(sampler_seed, np.random.Generator):
        sources.append(sampler_seed)
    entropy = [np.random.default_rng(source).integers(2**63) for source in sources]
    return np.random.default_rng(entropy or None)
