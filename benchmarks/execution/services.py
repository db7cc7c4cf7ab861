"""What the choice of qubits, and a price for each circuit, cost a user."""

from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_xtools import XBMEstimator
from qiskit_xtools.execution import Device

from ..harness import Figure, Target
from ..problems import molecule, spin_chain, tridiagonal
from ..xbm.noise import shallow


def layouts():
    """Three 10-qubit circuits on FakeFez and FakeTorino are held against Qiskit's best line."""
    from qiskit_ibm_runtime.fake_provider import FakeFez, FakeTorino

    line, pairs, apart = (QuantumCircuit(10) for _ in range(3))
    for circuit in (line, pairs, apart):
        circuit.h(range(10))
    line.cx(range(9), range(1, 10))
    pairs.cx(range(0, 10, 2), range(1, 10, 2))
    ratios = []
    for backend in (FakeFez(), FakeTorino()):

        def summed(compiled, backend=backend):
            wires = compiled.layout.final_index_layout()
            return sum(backend.target["measure"][wire,].error for wire in wires)

        stock = generate_preset_pass_manager(2, backend, seed_transpiler=0)
        theirs = summed(stock.run(line.measure_all(inplace=False)))
        for circuit in (line, pairs, apart):
            wires = Device(target=backend).prepare(circuit).wires
            ours = sum(backend.target["measure"][wire,].error for wire in wires)
            ratios.append(ours / theirs)
    yield Figure("Summed readout error over Qiskit's, at worst", max(ratios), at_most=1.2)


def billed_circuits(data):
    """An unknown sampler may bill each circuit. These runs have 12 qubits and default shots."""
    for name, observable in {
        "Ising chain": spin_chain(12, ["ZZ"], "X"),
        "Tridiagonal matrix": tridiagonal(12),
        "LiH": molecule(data, "LiH"),
    }.items():
        sampler = Unknown()
        estimator = XBMEstimator(sampler, seed=1)
        result = estimator.run([(shallow(12), observable)]).result()[0]
        settings = int(result.metadata["num_circuits"])
        each = Target(sampler.circuits / settings, at_most=3)
        yield {"Observable": name, "Circuits a setting": each, "Jobs": sampler.jobs}


class Unknown(BaseSamplerV2):
    """A sampler that is not recognised, and counts what it is sent."""

    jobs = circuits = 0

    def run(self, pubs, *, shots=None):
        """Sample without noise."""
        pubs = [SamplerPub.coerce(pub, shots) for pub in pubs]
        self.jobs, self.circuits = self.jobs + 1, self.circuits + sum(pub.size for pub in pubs)
        return StatevectorSampler().run(pubs)


ALL = [layouts, billed_circuits]
