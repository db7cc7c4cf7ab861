"""Stages together under noise: values against dense algebra, and error bars against scatter."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_xtools import number_operator

from ..support import RUNS, SIGMAS, assert_calibrated, assert_close, estimate, spin_chain

STAGES = {
    "sharing": {"share_terms": True},
    "readout": {"readout_mitigation": True},
    "selection": {"conserved": [(number_operator(3), 1)]},
    "extrapolation": {"options": {"resilience": {"zne_mitigation": True}}},
}
PLAIN = {
    "share_terms": False,
    "readout_mitigation": False,
    "grouping": "published",
    "service": {"recompiles": False},
}
SURVIVAL = 0.93
# Each qubit misreads a 0, and a 1, in its own way. A reused one does so at every reading.
FLIPS = np.array([[0.02, 0.06], [0.05, 0.01], [0.08, 0.1]])
HAMILTONIAN = spin_chain(3, ["XX", "YY", "ZZ"]) + SparsePauliOp(["IIZ", "III"], [0.7, 2])

STAIRCASE = QuantumCircuit(3)
STAIRCASE.x(0)
STAIRCASE.append(XXPlusYYGate(2.2, np.pi / 2), [0, 1])
STAIRCASE.append(XXPlusYYGate(1.1, np.pi / 2), [1, 2])

every_pair_and_all = pytest.mark.parametrize(
    "stages", [*combinations(STAGES, 2), (*STAGES,)], ids="+".join
)
with_and_without_reuse = pytest.mark.parametrize("reuses", [False, True], ids=["wide", "reused"])


class Noisy(BaseSamplerV2):
    """Each XX+YY gate depolarises the whole state, so that the fits' models are exact."""

    def __init__(self, flips):
        self._flips, self._rng, self._known = flips, np.random.default_rng(1), {}
        self.has_reset = False

    def run(self, pubs, *, shots=None):
        results = [self._sample(SamplerPub.coerce(pub, shots)) for pub in pubs]
        return SimpleNamespace(result=lambda: results)

    def _sample(self, pub):
        circuits = pub.parameter_values.bind_all(pub.circuit).ravel()
        chances = map(self._chances, circuits)
        drawn = np.array([self._rng.choice(len(own), pub.shots, p=own) for own in chances])
        bits = BitArray(drawn.astype(np.uint8).reshape(*pub.shape, -1, 1), pub.circuit.num_clbits)
        return SamplerPubResult(DataBin(**{pub.circuit.cregs[0].name: bits}, shape=pub.shape))

    def _chances(self, circuit):
        key = tuple((step.name, *step.params, step.qubits, step.clbits) for step in circuit.data)
        if key not in self._known:
            self._known[key] = self._simulate(circuit)
        return self._known[key]

    def _simulate(self, circuit):
        """A reset takes a fresh wire, so that every measurement can wait until the end."""
        counts, width = circuit.count_ops(), circuit.num_qubits
        self.has_reset |= "reset" in counts
        gates = QuantumCircuit(width + counts.get("reset", 0))
        wires, fresh, reads = list(range(width)), iter(range(width, gates.num_qubits)), {}
        for step in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
            if step.name == "reset":
                wires[qubits[0]] = next(fresh)
            elif step.name == "measure":
                reads[step.clbits[0]] = qubits[0], wires[qubits[0]]
            else:
                gates.append(step.operation, [wires[qubit] for qubit in qubits])
        qubits, read_wires = zip(*map(reads.get, circuit.clbits), strict=True)
        ideal, confusion = Statevector(gates).probabilities(read_wires), 1
        for zero, one in self._flips[list(qubits)]:
            confusion = np.kron([[1 - zero, one], [zero, 1 - one]], confusion)
        intact = SURVIVAL ** counts.get("xx_plus_yy", 0)
        return confusion @ (intact * ideal + (1 - intact) / len(ideal))


def exact_value(stages):
    """That of the state with the noise that these stages leave in it."""
    intact = 1 if "extrapolation" in stages else SURVIVAL**2
    state = intact * Statevector(STAIRCASE).to_operator().data + (1 - intact) * np.eye(8) / 8
    if "selection" in stages:
        is_inside = np.bitwise_count(np.arange(8)) == 1
        state = state * np.outer(is_inside, is_inside)
    return (np.trace(state @ HAMILTONIAN.to_matrix()) / np.trace(state)).real


def measure(stages, reuses, runs, shots):
    """Each run has an estimator of its own, and so a calibration of its own."""
    sampler, options = Noisy(FLIPS * ("readout" in stages)), dict(PLAIN)
    for stage in stages:
        options |= STAGES[stage]
    options |= {"sampler": sampler, "reuse_qubits": reuses, "default_shots": shots}
    results = [estimate(STAIRCASE, HAMILTONIAN, seed=seed, **options) for seed in range(runs)]
    assert sampler.has_reset == reuses
    return results


@with_and_without_reuse
@every_pair_and_all
def test_the_value_and_what_each_stage_adds(stages, reuses):
    (result,) = measure(stages, reuses, 1, 2**20)
    assert_close(result.data, exact_value(stages))
    if "readout" in stages and "extrapolation" not in stages:
        assert abs(result.metadata["raw_evs"] - result.data.evs) > SIGMAS * result.data.stds
    if "extrapolation" in stages:
        unamplified = exact_value(set(stages) - {"extrapolation"})
        error = result.data.evs_noise_factors[0] - unamplified
        assert abs(error) < SIGMAS * result.data.stds_noise_factors[0]
    if "selection" in stages:
        kept = SURVIVAL**2 + (1 - SURVIVAL**2) * 3 / 8
        assert result.metadata["kept_share"] == pytest.approx(kept, abs=0.01)
    elif "sharing" in stages:  # Little is shared where so many shots are dropped.
        (unshared,) = measure(set(stages) - {"sharing"}, reuses, 1, 2**20)
        assert result.data.stds < 0.95 * unshared.data.stds


@pytest.mark.full
@with_and_without_reuse
@every_pair_and_all
def test_error_bars_match_the_scatter(stages, reuses):
    runs = [result.data for result in measure(stages, reuses, RUNS, 2**14)]
    assert_calibrated([run.evs for run in runs], [run.stds for run in runs], exact_value(stages))
