"""What gets run: a state preparation, a readout appended to it, parameter values and shots."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit, QuantumRegister

from .._circuits import fingerprint, measured_qubits
from .._utils import digest

# For one estimate, where shots are taken one by one rather than drawn as a histogram. At
# IBM's 250 microseconds a shot that is three days, so more is surely a slip.
MAX_SINGLE_SHOTS = 10**9

Rewrite = Callable[[QuantumCircuit], QuantumCircuit]


@dataclass(frozen=True, eq=False)
class Preparation:
    """A state preparation, compiled once for all its readouts and parameter values.

    Attributes:
        circuit: The compiled circuit. It may measure into classical bits of its own.
        key: A hash of ``source``.
        source: What it was compiled from: a kind, and then that kind's arguments.
        parameter_names: The parameters of the user's circuit, in the order that values come in.
        wires: Where each of the user's qubits is when the circuit ends.
        distances: The number of couplers between each two of the user's qubits, or ``None`` if
            all are neighbours.
        finishing_order: With qubit reuse, the user's qubits in the order that they are measured.
    """

    circuit: QuantumCircuit
    key: bytes
    source: tuple[Any, ...]
    parameter_names: tuple[str, ...]
    wires: tuple[int, ...]
    distances: np.ndarray | None
    finishing_order: tuple[int, ...] | None = None

    @cached_property
    def fingerprint(self) -> bytes:
        """A hash of the compiled circuit."""
        return fingerprint(self.circuit)

    def rewritten(self, rewrite: Rewrite, tag: Any) -> Preparation:
        """Return it with another circuit, which ``tag`` tells from the first."""
        return replace(self, circuit=rewrite(self.circuit), key=digest(self.key, tag))


@dataclass(frozen=True, eq=False)
class MeasurementCircuit:
    """Gates and measurements to append. Its classical bits are the outcome.

    Attributes:
        circuit: The gates and measurements, which need not come last.
        qubits: The preparation's qubit for each of the circuit's, or a higher one for an ancilla.
        parameter_names: The circuit's parameters, whose values follow those of the preparation.
        num_projected: Of this many low bits, all that matters is whether they are all 0. The
            built-in simulator may then report every other outcome as all ones.
    """

    circuit: QuantumCircuit
    qubits: tuple[int, ...]
    parameter_names: tuple[str, ...] = ()
    num_projected: int = 0

    @classmethod
    def measuring(
        cls, qubits: Sequence[int], gates: QuantumCircuit | None = None
    ) -> MeasurementCircuit:
        """Measure ``qubits`` in order, after ``gates`` on them."""
        circuit = QuantumCircuit(len(qubits), len(qubits))
        if gates is not None:
            circuit.compose(gates, inplace=True)
        circuit.measure(circuit.qubits, circuit.clbits)
        return cls(circuit, tuple(qubits))

    def gates_and_columns(self) -> tuple[QuantumCircuit, list[int]]:
        """Return it without measurements, and where each of its parameters is among the values."""
        gates = self.circuit.copy_empty_like()
        gates.data = [step for step in self.circuit.data if step.name != "measure"]
        return gates, _columns(self.parameter_names, gates)

    @cached_property
    def fingerprint(self) -> bytes:
        """A hash of the circuit alone."""
        return fingerprint(self.circuit)

    @cached_property
    def key(self) -> bytes:
        """A hash of the content."""
        return digest(self.fingerprint, self.qubits, self.parameter_names, self.num_projected)


@dataclass(frozen=True, eq=False)
class Program:
    """A preparation and a readout, ready to run.

    Attributes:
        preparation: The first part.
        readout: The second part, on the wires of ``preparation.circuit``.
        compiled: Both in one circuit, where they had to be compiled together.
    """

    preparation: Preparation
    readout: MeasurementCircuit
    compiled: QuantumCircuit | None = None

    @property
    def key(self) -> tuple[bytes, bytes]:
        """A hash of the content."""
        return self.preparation.key, self.readout.key

    @cached_property
    def fingerprint(self) -> str:
        """A hash of what really runs, by which a checkpoint knows its counts."""
        first = (
            self.preparation.fingerprint if self.compiled is None else fingerprint(self.compiled)
        )
        return digest(first, self.preparation.parameter_names, self.readout.key).hex()[:32]

    @cached_property
    def register_name(self) -> str:
        """The classical register that receives the outcome."""
        return _register_name(self.preparation.circuit)

    @property
    def readout_on_wires(self) -> tuple[QuantumCircuit, Sequence[int]]:
        """The compiled circuit that ends in the readout, and the wire of each of its qubits."""
        if self.compiled is None:
            return self.readout.circuit, self.readout.qubits
        return self.compiled, range(self.compiled.num_qubits)

    @cached_property
    def measured_wires(self) -> tuple[int, ...]:
        """The wire that each bit of the outcome is read from."""
        circuit, wires = self.readout_on_wires
        reads, first = (
            measured_qubits(circuit),
            circuit.num_clbits - self.readout.circuit.num_clbits,
        )
        return tuple(wires[reads[bit]] for bit in range(first, circuit.num_clbits))

    def columns_for(self, circuit: QuantumCircuit) -> list[int]:
        """Say where a derived circuit's parameters are among the values; it may have lost some."""
        return _columns(self.preparation.parameter_names + self.readout.parameter_names, circuit)

    def bound(self, circuit: QuantumCircuit, values: np.ndarray) -> QuantumCircuit:
        """Return a copy of a derived circuit, with values for its parameters."""
        return circuit.assign_parameters(values[self.columns_for(circuit)])

    def rewritten(self, rewrite: Rewrite, preparation: Preparation) -> Program:
        """Return it on a rewritten preparation, with the rest rewritten alike."""
        if self.compiled is not None:
            return Program(preparation, self.readout, rewrite(self.compiled))
        return Program(preparation, replace(self.readout, circuit=rewrite(self.readout.circuit)))

    def circuit(self) -> QuantumCircuit:
        """Join the two parts. This is cheap, so the many long results need not be kept."""
        if self.compiled is not None:
            return self.compiled
        return with_readout(self.preparation.circuit, self.readout.circuit, self.readout.qubits)


@dataclass(frozen=True, eq=False)
class Experiment:
    """A program, one set of parameter values, and the shots to spend on them.

    If it is twirled here, ``twirls`` may say among how many randomisations to share the shots.
    """

    program: Program
    values: np.ndarray
    shots: int
    twirls: int = 0


def with_readout(
    preparation: QuantumCircuit, readout: QuantumCircuit, qubits: Sequence[int]
) -> QuantumCircuit:
    """Return a copy of a preparation, followed by a readout into a register of its own."""
    whole = preparation.copy()
    if (missing := max(qubits, default=-1) + 1 - whole.num_qubits) > 0:
        whole.add_register(QuantumRegister(missing))
    whole.add_register(register := ClassicalRegister(readout.num_clbits, _register_name(whole)))
    whole.compose(readout, qubits, register, inplace=True)
    return whole


def _columns(names: Sequence[str], circuit: QuantumCircuit) -> list[int]:
    column = {name: index for index, name in enumerate(names)}
    return [column[parameter.name] for parameter in circuit.parameters]


def _register_name(preparation: QuantumCircuit) -> str:
    taken, name = {register.name for register in preparation.cregs + preparation.qregs}, "readout"
    while name in taken:
        name += "_"
    return name


def circuit_size(circuit: QuantumCircuit) -> int:
    """Weigh a circuit for a cache: its instructions, and the numbers that they hold."""
    size = 100 + len(circuit)  # Roughly, an empty circuit takes the memory of 100 instructions.
    for step in circuit.data:
        if not step.is_standard_gate() and (params := step.params):
            size += len(params) * (params[0].size if isinstance(params[0], np.ndarray) else 1)
    return size
