"""Compiling circuits for the place where they will run."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from qiskit.circuit import QuantumCircuit

from .._checks import check_shots
from ._apart import attach_apart
from ._compiler import Compiler
from ._fingerprint import noise_fingerprint
from ._narrowing import NarrowingCompiler
from ._noise import Noise
from ._options import telling_options
from ._packing import MAX_SINGLE_SHOTS
from ._program import Preparation, Program, Readout
from ._rates import Rates, rates_of, with_rates
from ._regions import Part
from ._samplers import driver_for
from ._sampling import Sampling
from ._simulator import Simulator
from ._steps import Steps
from ._targets import as_target

Engine = Simulator | Sampling


class Runner:
    """Compiles experiments for a sampler or for the built-in simulator.

    Compile a state once with :meth:`prepare`, join each readout to it with :meth:`attach`, and hand
    :meth:`Call.run` a whole round at a time. Nothing that the user passes is mutated.

    Args:
        sampler: Any ``BaseSamplerV2``, or ``None`` for the built-in noiseless simulator.
        transpiler: Anything with ``run(circuit)``; by default a preset pass manager for the target.
        target: A ``Target`` or a backend; by default the sampler's, where it reveals one.
        reuse_qubits: Narrow each whole circuit by measure and reset.
        rates: What :meth:`rates` gave when the run began, to use in place of today's.

    Attributes:
        engine: Divides a round into jobs.
        noise: What is known of the device's errors.
    """

    def __init__(
        self,
        sampler: Any = None,
        *,
        transpiler: Any = None,
        target: Any = None,
        reuse_qubits: bool = False,
        rates: Mapping[str, Rates] | None = None,
    ) -> None:
        if transpiler is not None and not callable(getattr(transpiler, "run", None)):
            raise TypeError(
                "transpiler must have a run method, as the result of generate_preset_pass_manager "
                f"does; got {type(transpiler).__name__}."
            )
        self._driver = None if sampler is None else driver_for(sampler)
        self.engine: Engine = Simulator() if self._driver is None else Sampling(self._driver)
        backend, rates = self._driver and self._driver.backend, rates or {}
        target = with_rates(as_target(backend if target is None else target), rates.get("target"))
        self._reported = with_rates(backend and backend.target, rates.get("backend"))
        if transpiler is not None and target is not None and target.num_qubits is None:
            target = None  # A plain simulator says nothing of the device behind the transpiler.
        whole_circuits = sampler is not None and transpiler is not None and target is None
        if reuse_qubits and self._driver is not None:
            self._driver.check_resets()
        self._compiler = (
            NarrowingCompiler(target, transpiler)
            if reuse_qubits
            else Compiler(target, transpiler, whole_circuits=whole_circuits)
        )
        self.noise = Noise(self._compiler, self._driver, self._reported)

    @property
    def is_builtin(self) -> bool:
        """Whether this is the built-in simulator, where any shot count is as cheap as another."""
        return self._driver is None

    @property
    def num_qubits(self) -> int | None:
        """The width of the device, if there is one."""
        return self._compiler.num_qubits

    @property
    def sampler_seed(self) -> Any:
        """The seed that the user gave the sampler, if any."""
        return self._driver and self._driver.seed

    @property
    def has_service(self) -> bool:
        """Whether a job can be fetched again by its id."""
        return self._driver is not None and self._driver.service is not None

    @property
    def device_name(self) -> str:
        """The backend's name, or the sampler's class if it reveals none."""
        if self._driver is None:
            return "the built-in simulator"
        return str(getattr(self._driver.backend, "name", type(self._driver.sampler).__name__))

    @cached_property
    def identity(self) -> str:
        """Where shots come from: the name, less Aer's method, and a hash of any noise model."""
        name = re.sub(r"^aer_simulator_(?!from)\w+$", "aer_simulator", self.device_name)
        model = None if self._driver is None else self._driver.noise_model
        if model is None or model.is_ideal():
            return name
        return f"{name} with noise model {noise_fingerprint(model).hex()[:8]}"

    def check_shots(self, name: str, value: Any, *, is_ceiling: bool = False) -> int:
        """Return one estimate's shots. Past a sampler's limit, only a ceiling is merely lowered."""
        shots = check_shots(name, value)
        if self.is_builtin or shots <= MAX_SINGLE_SHOTS or is_ceiling:
            return shots if self.is_builtin else min(shots, MAX_SINGLE_SHOTS)
        raise ValueError(
            f"{name} is {shots:,}; the limit on a sampler is {MAX_SINGLE_SHOTS:,}. Ask for fewer, "
            "or use sampler=None."
        )

    def sampler_options(self) -> dict[str, str]:
        """Describe the sampler's options that change what its shots mean, as they are now."""
        return {} if self._driver is None else telling_options(self._driver)

    def rates(self) -> dict[str, Rates]:
        """Return the reported errors that compiling and mitigation rely on."""
        return {"target": rates_of(self._compiler.target), "backend": rates_of(self._reported)}

    def prepare(self, circuit: QuantumCircuit, anchors: Sequence[int] = ()) -> Preparation:
        """Check and compile a state preparation, or fetch it if it was seen before.

        The layout tries to leave a free qubit beside each of ``anchors``.
        """
        preparation = self._compiler.prepare(circuit, anchors)
        self.engine.check_preparation(preparation)
        return preparation

    def prepare_steps(self, steps: Mapping[str, QuantumCircuit]) -> Steps:
        """Check and compile steps from which to build many state preparations."""
        prepared = Steps(self._compiler, steps, fuse=self.is_builtin)
        self.engine.check_preparation(prepared.sequence([((name,), 1) for name in steps]))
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

    def exact(self) -> Simulator:
        """Return the source of exact probabilities, which only the built-in simulator is."""
        if not isinstance(self.engine, Simulator):
            raise ValueError(
                "precision=0 asks for an exact value, which no sampler can give. Pass a positive "
                "precision, or use sampler=None for the built-in simulator."
            )
        return self.engine
