"""What the choice of qubits, and a price for each circuit, cost a user."""

from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_xtools import XBMEstimator
from qiskit_xtools.execution import Device

from ..harness import Figure
from ..problems import molecule, spin_chain, tridiagonal
from ..xbm.noise import shallow


def layouts():
    """Summed readout error of 10 qubits, over that of Qiskit's level 2 layout of a line."""
    from qiskit_ibm_runtime.fake_provider import FakeFez, FakeTorino

    line, pairs, apart = (QuantumCircuit(10) for _ in range(3))
    for circuit in (line, pairs, apart):
        circuit.h(range(10))
    line.cx(range(9), range(1, 10))
    pairs.cx(range(0, 10, 2), range(1, 10, 2))
    for backend in (FakeFez(), FakeTorino()):

        def summed(compiled, backend=backend):
            wires = compiled.layout.final_index_layout()
            return sum(backend.target["measure"][wire,].error for wire in wires)

        stock = generate_preset_pass_manager(2, backend, seed_transpiler=0)
        theirs = summed(stock.run(line.measure_all(inplace=False)))
        for name, circuit in {"a line": line, "five pairs": pairs, "no CNOTs": apart}.items():
            wires = Device(target=backend).prepare(circuit).wires
            ours = sum(backend.target["measure"][wire,].error for wire in wires)
            detail = f"{ours:.3f} / {theirs:.3f}"
            yield Figure(f"{backend.name}, {name}", ours / theirs, at_most=1.2, detail=detail)


def billed_circuits(data):
    """Circuits sent for each setting at the default shots, to an unknown service."""
    for name, observable in {
        "Ising chain": spin_chain(12, ["ZZ"], "X"),
        "tridiagonal matrix": tridiagonal(12),
        "LiH": molecule(data, "LiH"),
    }.items():
        sampler = Unknown()
        estimator = XBMEstimator(sampler, seed=1)
        result = estimator.run([(shallow(12), observable)]).result()[0]
        settings = int(result.metadata["num_circuits"])
        detail = f"{sampler.circuits} for {settings}, in {sampler.jobs} jobs"
        yield Figure(name, sampler.circuits / settings, at_most=3, detail=detail)


class Unknown(BaseSamplerV2):
    """A sampler that is not recognised, and counts what it is sent."""

    jobs = circuits = 0

    def run(self, pubs, *, shots=None):
        """Sample without noise."""
        pubs = [SamplerPub.coerce(pub, shots) for pub in pubs]
        self.jobs, self.circuits = self.jobs + 1, self.circuits + sum(pub.size for pub in pubs)
        return StatevectorSampler().run(pubs)


ALL = [layouts, billed_circuits]
