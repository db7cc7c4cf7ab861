"""Readout calibrations as users hold them."""

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools.distillation.data import coerce_readout

FLIPS = np.array([[0.02, 0.1], [0.05, 0.2]])
MATRICES = np.array([[[1 - zero, one], [zero, 1 - one]] for zero, one in FLIPS])


def prepared(states, shots=10_000):
    whole = np.kron(*MATRICES[::-1])
    return {f"{s:02b}": dict(enumerate(np.round(shots * whole[:, s]))) for s in states}


@pytest.mark.parametrize(
    "readout",
    [
        prepared([0, 3]),
        prepared([1, 2]),
        prepared(range(4)),
        MATRICES,
        MATRICES.transpose(0, 2, 1).tolist(),
    ],
)
def test_forms_of_one_calibration(readout):
    assert coerce_readout(readout, 2).flips == pytest.approx(FLIPS)


def test_counts_carry_their_binomial_variance():
    variances = coerce_readout(prepared(range(4)), 2).variances
    assert variances == pytest.approx(FLIPS * (1 - FLIPS) / 20_000, rel=0.01)


def test_counts_on_a_hundred_qubits():
    zeros, ones = "0" * 100, "1" * 100
    counts = {zeros: {zeros: 9, "1" + zeros[1:]: 1}, ones: {ones: 8, ones[2:] + "01": 2}}
    expected = np.zeros((100, 2))
    expected[99, 0], expected[1, 1] = 0.1, 0.2
    assert coerce_readout(counts, 100).flips == pytest.approx(expected)


def test_a_backend_gives_both_errors_and_a_target_their_mean():
    backend = FakeManilaV2()
    listed = [{n.name: n.value for n in qubit} for qubit in backend.properties().qubits]
    both = np.array([[each["prob_meas1_prep0"], each["prob_meas0_prep1"]] for each in listed])
    assert coerce_readout(backend, 5).flips == pytest.approx(both)
    assert coerce_readout((backend, [3, 1]), 2).flips == pytest.approx(both[[3, 1]])
    means = both.mean(axis=1, keepdims=True).repeat(2, axis=1)
    assert coerce_readout(backend.target, 5).flips == pytest.approx(means)
    assert coerce_readout((backend.target, range(2)), 2).flips == pytest.approx(means[:2])


@pytest.mark.parametrize(
    ("readout", "error", "message"),
    [
        (True, TypeError, "must be counts"),
        ("ibm", TypeError, "must be counts"),
        ({"00": 5}, TypeError, "must be counts"),
        ({}, ValueError, "qubit 0 prepared in 0"),
        (prepared([0, 1]), ValueError, "qubit 1 prepared in 1"),
        ({"00": {"00": 0.9}}, ValueError, "whole numbers"),
        ({"000": {"000": 9}}, ValueError, "2 bits"),
        (np.eye(4), ValueError, "shape"),
        (100 * MATRICES, ValueError, "add up to 1"),
        (np.nan * MATRICES, ValueError, "add up to 1"),
        (MATRICES[:, ::-1], ValueError, "no better than a guess"),
        (FakeManilaV2(), ValueError, "Say which"),
        ((FakeManilaV2(), [1, 1]), ValueError, "2 different qubits"),
        ((FakeManilaV2(), [1, 5]), ValueError, "2 different qubits"),
        ((AerSimulator(), [0, 1]), ValueError, "reports no readout error"),
    ],
)
def test_refusals(readout, error, message):
    with pytest.raises(error, match=message):
        coerce_readout(readout, 2)
