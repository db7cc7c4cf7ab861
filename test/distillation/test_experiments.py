"""Results of qiskit-experiments, read as they come."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.quantum_info import DensityMatrix, partial_trace
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

from qiskit_xtools import NeuralDistillationEstimator, PauliMeasurements
from qiskit_xtools.distillation.data import coerce_readout

from ..support import SIGMAS, assert_close, dense_terms, entangled

pytestmark = pytest.mark.full
LABELS, SHOTS = ["IX", "IY", "IZ", "XI", "YI", "ZI", "XY"], 5000
FLIPS = np.array([[0.02, 0.2], [0.01, 0.01], [0.1, 0.04]])


@pytest.fixture
def library():
    return pytest.importorskip("qiskit_experiments.library")


def run(experiment, noise=None):
    backend = AerSimulator(noise_model=noise, seed_simulator=1)
    return experiment.run(backend, analysis=None, shots=SHOTS)


def analysed(data, **options):
    estimator = NeuralDistillationEstimator(model="unrestricted", seed=1, **options)
    return estimator.analyze(data, LABELS).data


def values(state):
    return np.array([np.trace(state.data @ dense_terms({label: 1})).real for label in LABELS])


def test_state_tomography_of_a_circuit_with_its_own_bits(library):
    circuit = QuantumCircuit(3).compose(entangled(2))
    state = partial_trace(DensityMatrix(circuit), [2])
    circuit.add_register(ClassicalRegister(1))
    circuit.h(2)
    circuit.measure(2, 0)
    data = PauliMeasurements.from_experiment(
        run(library.StateTomography(circuit, measurement_indices=[0, 1]))
    )
    assert (data.shots, data.readout) == (9 * SHOTS, None)
    assert_close(analysed(data), values(state))


def test_mitigated_tomography_brings_its_calibration(library):
    noise = NoiseModel()
    for qubit, (zero, one) in enumerate(FLIPS):
        noise.add_readout_error(ReadoutError([[1 - zero, zero], [one, 1 - one]]), [qubit])
    circuit = QuantumCircuit(3).compose(entangled(2), [1, 0])
    experiment = library.MitigatedStateTomography(
        circuit, physical_qubits=[2, 0, 1], measurement_indices=[1, 0]
    )
    data = PauliMeasurements.from_experiment(run(experiment, noise))
    calibration, exact = coerce_readout(data.readout, 2), values(DensityMatrix(entangled(2)))
    assert (abs(calibration.flips - FLIPS[[0, 2]]) < SIGMAS * calibration.variances**0.5).all()
    assert_close(analysed(data, readout_mitigation=True), exact)
    plain = analysed(data, readout_mitigation=False)
    assert (abs(plain.evs - exact) / plain.stds).max() > SIGMAS


def test_other_experiments_are_refused(library):
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    basis = library.tomography.basis.LocalMeasurementBasis("Other", [QuantumCircuit(1)])
    for experiment in (
        library.ProcessTomography(QuantumCircuit(1)),
        library.StateTomography(circuit, conditional_circuit_clbits=True),
        library.StateTomography(QuantumCircuit(1), measurement_basis=basis),
    ):
        with pytest.raises(ValueError, match="The experiment must"):
            PauliMeasurements.from_experiment(run(experiment).block_for_results())
    with pytest.raises(TypeError, match="ExperimentData"):
        PauliMeasurements.from_experiment({"Z": {"0": 1}})
