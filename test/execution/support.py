import numpy as np

from qiskit_xtools._utils import _bits
from qiskit_xtools.execution import ExecutionContext, Experiment, MeasurementCircuit

measuring = MeasurementCircuit.measuring


def device_for(sampler=None, **options):
    context = ExecutionContext(sampler, **options)
    context.device.run = lambda experiments: context.begin(None).run(experiments)
    return context.device


def program_for(device, circuit, readout=None):
    return device.compiler.attach(
        device.prepare(circuit), readout or measuring(range(circuit.num_qubits))
    )


def run(device, program, *shots, values=()):
    experiments = [Experiment(program, np.array(values), count) for count in shots]
    return device.run(experiments)


def as_dict(histogram):
    counts = dict(zip(_bits.to_ints(histogram.outcomes), histogram.counts.tolist(), strict=True))
    assert len(counts) == len(histogram.counts)
    return counts


def as_vector(histogram):
    counts = as_dict(histogram)
    return np.array([counts.get(outcome, 0) for outcome in range(2**histogram.num_bits)])


def assert_follows(histogram, probabilities):
    """Every count is within five standard errors, as there may be hundreds of them."""
    expected = histogram.shots * np.asarray(probabilities)
    assert np.all(
        abs(as_vector(histogram) - expected) <= 5 * np.sqrt(expected) + 3 * (expected > 1e-9) + 1e-9
    )
