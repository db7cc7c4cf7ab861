"""The one door through which every family runs circuits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from .._checks import check_seed, is_integer
from ._apart import attach_apart
from ._compiler import Compiler
from ._histogram import Histogram
from ._narrowing import NarrowingCompiler
from ._noise import Noise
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

    Attributes:
        noise: What is known of the device's errors, and the way to calibrate its readout.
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
        if reuse_qubits and self._driver is not None:
            self._driver.check_resets()
        self._compiler = (
            NarrowingCompiler(target, transpiler)
            if reuse_qubits
            else Compiler(target, transpiler, whole_circuits=whole_circuits)
        )
        self.noise = Noise(self._compiler, self._driver)

    @property
    def is_builtin(self) -> bool:
        """Whether this is the built-in simulator, where any shot count is as cheap as another."""
        return self._driver is None

    @property
    def num_qubits(self) -> int | None:
        """The width of the device, if there is one."""
        return self._compiler.target and self._compiler.target.num_qubits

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
