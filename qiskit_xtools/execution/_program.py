"""What gets run: a state preparation, a readout appended to it, parameter values and shots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit, QuantumRegister

from .._cache import digest
from ._fingerprint import fingerprint


@dataclass(frozen=True, eq=False)
class Preparation:
    """A state preparation, compiled once for all its readouts and parameter values.

    Attributes:
        circuit: The compiled circuit. It may measure into classical bits of its own.
        key: A hash of the content.
        parameter_names: The parameters of the user's circuit, in the order that values come in.
        wires: Where each of the user's qubits is when the circuit ends.
        distances: The number of couplers between each two of the user's qubits, or ``None`` if
            all are neighbours.
        finishing_order: With qubit reuse, the user's qubits in the order that they are measured.
    """

    circuit: QuantumCircuit
    key: bytes
    parameter_names: tuple[str, ...]
    wires: tuple[int, ...]
    distances: np.ndarray | None
    finishing_order: tuple[int, ...] | None = None


@dataclass(frozen=True, eq=False)
class Readout:
    """Gates and measurements to append. Its classical bits are the outcome.

    Attributes:
        circuit: The gates and measurements, which need not come last.
        qubits: The preparation's qubit for each of the circuit's, or a higher one for an ancilla.
        parameter_names: The circuit's parameters, whose values follow those of the preparation.
        num_sifted: Of this many low bits, all that matters is whether they are all 0. The built-in
            simulator may then report every other outcome as all ones.
    """

    circuit: QuantumCircuit
    qubits: tuple[int, ...]
    parameter_names: tuple[str, ...] = ()
    num_sifted: int = 0

    @classmethod
    def measuring(cls, qubits: Sequence[int], gates: QuantumCircuit | None = None) -> Readout:
        """Measure ``qubits`` in order, after ``gates`` on them."""
        circuit = QuantumCircuit(len(qubits), len(qubits))
        if gates is not None:
            circuit.compose(gates, inplace=True)
        circuit.measure(circuit.qubits, circuit.clbits)
        return cls(circuit, tuple(qubits))

    @cached_property
    def key(self) -> bytes:
        """A hash of the content."""
        return digest(fingerprint(self.circuit), self.qubits, self.parameter_names, self.num_sifted)


@dataclass(frozen=True, eq=False)
class Program:
    """A preparation and a readout, ready to run.

    Attributes:
        preparation: The first part.
        readout: The second part, on the wires of ``preparation.circuit``.
        compiled: Both in one circuit, where they had to be compiled together.
    """

    preparation: Preparation
    readout: Readout
    compiled: QuantumCircuit | None = None

    @property
    def key(self) -> tuple[bytes, bytes]:
        """A hash of the content."""
        return self.preparation.key, self.readout.key

    @property
    def register_name(self) -> str:
        """The classical register that receives the outcome."""
        circuit = self.preparation.circuit
        taken = {register.name for register in circuit.cregs + circuit.qregs}
        name = "readout"
        while name in taken:
            name += "_"
        return name

    @cached_property
    def measured_wires(self) -> tuple[int, ...]:
        """The wire that each bit of the outcome is read from."""
        circuit = self.readout.circuit if self.compiled is None else self.compiled
        wires = self.readout.qubits if self.compiled is None else range(circuit.num_qubits)
        reads = {
            step.clbits[0]: wires[circuit.find_bit(step.qubits[0]).index]
            for step in circuit.data
            if step.name == "measure"
        }
        first = circuit.num_clbits - self.readout.circuit.num_clbits
        return tuple(reads[bit] for bit in circuit.clbits[first:])

    def columns_for(self, circuit: QuantumCircuit) -> list[int]:
        """Say where a derived circuit's parameters are among the values; it may have lost some."""
        names = self.preparation.parameter_names + self.readout.parameter_names
        column = {name: index for index, name in enumerate(names)}
        return [column[parameter.name] for parameter in circuit.parameters]

    def circuit(self) -> QuantumCircuit:
        """Join the two parts. This is cheap, so the many long results need not be kept."""
        if self.compiled is not None:
            return self.compiled
        whole = self.preparation.circuit.copy()
        if (missing := max(self.readout.qubits, default=-1) + 1 - whole.num_qubits) > 0:
            whole.add_register(QuantumRegister(missing))
        register = ClassicalRegister(self.readout.circuit.num_clbits, self.register_name)
        whole.add_register(register)
        whole.compose(self.readout.circuit, self.readout.qubits, register, inplace=True)
        return whole


@dataclass(frozen=True, eq=False)
class Experiment:
    """A program, one set of parameter values, and the shots to spend on them."""

    program: Program
    values: np.ndarray
    shots: int

    def bound_circuit(self) -> QuantumCircuit:
        """Return a copy of the whole circuit, with its values."""
        circuit = self.program.circuit()
        return circuit.assign_parameters(self.values[self.program.columns_for(circuit)])


def circuit_size(circuit: QuantumCircuit) -> int:
    """Weigh a circuit for a cache: its instructions, and the numbers that they hold."""
    size = 100 + len(circuit)
    for step in circuit.data:
        if not step.is_standard_gate() and (params := step.params):
            size += len(params) * (params[0].size if isinstance(params[0], np.ndarray) else 1)
    return size
