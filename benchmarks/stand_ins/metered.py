"""A stand-in for IBM's service, which bills what Runtime's local mode is asked to run.

Runtime's own Sampler and Estimator run on it unchanged. Only Aer is replaced, by a simulator that
takes all rows of a pub at once and has readout error alone, so that 100 qubits are quick.
"""

from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.transpiler import InstructionProperties

from qiskit_xtools._circuits import Angles, apply_matrix, gate_factors, linked_groups

JOB_SECONDS, SHOT_SECONDS = 2, 250e-6


@dataclass
class Bill:
    """The jobs and shots so far."""

    jobs: int = 0
    shots: int = 0

    @property
    def seconds(self):
        """What they cost."""
        return JOB_SECONDS * self.jobs + SHOT_SECONDS * self.shots


def heron():
    """FakeMarrakesh, reporting no gate errors, since the stand-in has none."""
    from qiskit_ibm_runtime.fake_provider import FakeMarrakesh

    backend = FakeMarrakesh()
    for wires, given in list(backend.target["cz"].items()):
        properties = InstructionProperties(given.duration, 0.0)
        backend.target.update_instruction_properties("cz", wires, properties)
    return backend


@contextmanager
def metered(backend, seed=0):
    """Yield the bill of every Runtime job inside."""
    service = import_module("qiskit_ibm_runtime.fake_provider.local_service")
    executor = import_module(service.run_quantum_program.__module__)
    bill, rng, run = Bill(), np.random.default_rng(seed), service.run_quantum_program
    errors = [backend.target["measure"][wire,].error for wire in range(backend.num_qubits)]
    flips = np.outer(np.minimum(errors, 0.1), [0.6, 1.4])  # A 1 is misread more often than a 0.

    def billed(backend, program, options):
        bill.jobs += 1
        bill.shots += program.shots * sum(item.size() for item in program.items)
        return run(backend, program, options)

    def sample(pubs):
        return SimpleNamespace(result=lambda: [_sample(pub, flips, rng) for pub in pubs])

    aer = SimpleNamespace(from_backend=lambda *_, **__: SimpleNamespace(run=sample))
    with (
        patch.object(service, "run_quantum_program", billed),
        patch.object(executor, "AerSamplerV2", aer),
    ):
        yield bill


def _sample(pub, flips, rng):
    circuit, reads = pub.circuit, {}
    gates = QuantumCircuit(circuit.qubits)
    for step in circuit.data:
        if step.name == "measure":
            reads[step.clbits[0]] = circuit.find_bit(step.qubits[0]).index
        else:
            gates.append(step, copy=False)
    values = pub.parameter_values.as_array(circuit.parameters).reshape(pub.size, -1)
    rows, inverse = np.unique(values, axis=0, return_inverse=True)
    factors = gate_factors(gates)
    angles = Angles([f.angle for f in factors if f.angle is not None], circuit.parameters)
    halves = iter((angles.slopes @ rows.T + angles.offsets[:, None])[..., None] / 2)
    groups = linked_groups(circuit.num_qubits, (factor.qubits for factor in factors))
    home = {wire: index for index, group in enumerate(groups) for wire in group}
    states = [
        np.tile(np.eye(1, 2 ** len(group), dtype=complex), (len(rows), 1)) for group in groups
    ]
    for matrix, wires, angle in factors:
        at = home[wires[0]]
        turned = apply_matrix(states[at], matrix, [groups[at].index(wire) for wire in wires])
        if angle is not None:
            half = next(halves)
            turned = np.cos(half) * states[at] + np.sin(half) * turned
        states[at] = turned
    bits = np.zeros((circuit.num_qubits, pub.size, pub.shots), dtype=bool)
    for index in {home[wire] for wire in reads.values()}:
        # Each row's cumulative chances are shifted by its number, so that one search serves all.
        edges = np.cumsum(abs(states[index]) ** 2, axis=1)
        edges = edges / edges[:, -1:] + np.arange(len(rows))[:, None]
        points = inverse.reshape(-1, 1) + rng.random((pub.size, pub.shots))
        drawn = np.searchsorted(edges.ravel(), points) % edges.shape[1]
        for bit, wire in enumerate(groups[index]):
            true = drawn >> bit & 1
            bits[wire] = true ^ (rng.random(true.shape) < flips[wire, true])
    data = {
        register.name: BitArray.from_bool_array(
            np.stack([bits[reads[bit]] for bit in register], axis=-1).reshape(
                *pub.shape, pub.shots, -1
            ),
            "little",
        )
        for register in circuit.cregs
    }
    return SamplerPubResult(DataBin(**data, shape=pub.shape))
