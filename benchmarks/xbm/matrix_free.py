"""Operators too large to store, on Aer's matrix-product-state method."""

import time

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer.primitives import SamplerV2

from qiskit_xtools import BandedOperator, XBMEstimator

from ..harness import Figure, median_seconds, peak_megabytes

LAPLACIAN = {-1: -1, 0: 2, 1: -1}


def plane_wave(num_qubits, wave_number):
    """exp(i k x), which is a product state."""
    circuit = QuantumCircuit(num_qubits)
    circuit.h(circuit.qubits)
    for qubit in range(num_qubits):
        circuit.p(np.angle(np.exp(1j * wave_number * 2**qubit)), qubit)
    return circuit


def on_aer(circuit, operator):
    """Estimate from 1e5 shots."""
    sampler = SamplerV2(seed=1, options={"backend_options": {"method": "matrix_product_state"}})
    return XBMEstimator(sampler, default_shots=100_000).run([(circuit, operator)]).result()[0]


def wave_on_40_qubits(wave_number):
    """A top-level function, for a fresh process to run."""
    return on_aer(plane_wave(40, wave_number), BandedOperator(40, LAPLACIAN))


def compared(name, result, exact):
    """The distance from the closed form."""
    value, std = result.data.evs, result.data.stds
    detail = f"{value:.4f} +- {std:.4f} for {exact:.4f}; {result.metadata['num_circuits']} circuits"
    return Figure(f"{name}: error in standard errors", abs(value - exact) / std, None, 4, detail)


def forty_qubits():
    """The (-1, 2, -1) operator on 40 qubits, and a Laplacian on 3 x 24, from 1e5 shots."""
    for k in (0.3, 1.0, np.pi / 2):
        start, name = time.perf_counter(), f"k = {k:.2f}"
        result = wave_on_40_qubits(k)
        yield Figure(f"{name}: seconds", time.perf_counter() - start, at_most=60)
        yield compared(name, result, 2 - 2 * np.cos(k) * (1 - 2.0**-40))
        yield Figure(f"{name}: standard error", float(result.data.stds), at_most=0.015)
        yield Figure(f"{name}: circuits", result.metadata["num_circuits"], at_most=41)
    yield Figure("megabytes", peak_megabytes(wave_on_40_qubits, 1.0), at_most=500)

    pair = QuantumCircuit(40)
    pair.h(39)
    pair.cx(39, range(39), ctrl_state=0)
    yield compared("deepest mask", on_aer(pair, BandedOperator(40, LAPLACIAN)), 1)

    line, same, ks = BandedOperator(24, LAPLACIAN), BandedOperator(24, {0: 1}), (0.4, 1.1, 2.5)
    laplacian = (line ^ same ^ same) + (same ^ line ^ same) + (same ^ same ^ line)
    wave = plane_wave(24, ks[0]).tensor(plane_wave(24, ks[1])).tensor(plane_wave(24, ks[2]))
    exact = sum(2 - 2 * np.cos(ks) * (1 - 2.0**-24))
    yield compared("3 x 24 qubits", on_aer(wave, laplacian), exact)


def planning_by_width():
    """The power of the qubit count that planning time follows, from 6 to 60 qubits."""
    cases = {
        "tridiagonal": LAPLACIAN,
        "bandwidth 5": {offset: 1 + 1j * offset for offset in range(-5, 6)},
        "functions": {-1: np.cos, 0: np.sin, 4: np.cos},
    }
    for name, diagonals in cases.items():
        seconds = {
            n: median_seconds(
                lambda n=n, d=diagonals: XBMEstimator().plan(BandedOperator(n, d)), 15
            )
            for n in (6, 15, 30, 60)
        }
        detail = ", ".join(f"{1000 * own:.1f}" for own in seconds.values()) + " ms"
        yield Figure(f"{name}: 6 to 60", np.log10(seconds[60] / seconds[6]), None, 2, detail)
        yield Figure(f"{name}: 30 to 60", np.log2(seconds[60] / seconds[30]), at_most=2)


ALL = [forty_qubits, planning_by_width]
