"""Operators too large to store, on Aer's matrix-product-state method."""

import time

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer.primitives import SamplerV2

from qiskit_xtools import BandedOperator, XBMEstimator

from ..harness import Figure, Target, median_seconds, peak_megabytes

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


def compared(name, circuit, operator, exact):
    """Return a row with the distance from the closed form."""
    start = time.process_time()
    result = on_aer(circuit, operator)
    return {
        "State": name,
        "Found": float(result.data.evs),
        "Error bar": Target(float(result.data.stds), at_most=0.015 if "k =" in name else None),
        "Exact": exact,
        "Error / error bar": Target(abs(result.data.evs - exact) / result.data.stds, at_most=4),
        "Circuits": int(result.metadata["num_circuits"]),
        "Seconds": Target(time.process_time() - start, at_most=60),
    }


def forty_qubits():
    """A matrix-free (-1, 2, -1) operator on 40 qubits takes 100,000 shots on Aer's MPS method."""
    chain = BandedOperator(40, LAPLACIAN)
    for k in (0.3, 1.0):
        exact = 2 - 2 * np.cos(k) * (1 - 2.0**-40)
        yield compared(f"Wave, k = {k:g}", plane_wave(40, k), chain, exact)

    pair = QuantumCircuit(40)
    pair.h(39)
    pair.cx(39, range(39), ctrl_state=0)
    yield compared("Middle two rows", pair, chain, 1.0)

    line, same, ks = BandedOperator(24, LAPLACIAN), BandedOperator(24, {0: 1}), (0.4, 1.1, 2.5)
    laplacian = (line ^ same ^ same) + (same ^ line ^ same) + (same ^ same ^ line)
    wave = plane_wave(24, ks[0]).tensor(plane_wave(24, ks[1])).tensor(plane_wave(24, ks[2]))
    exact = sum(2 - 2 * np.cos(ks) * (1 - 2.0**-24))
    yield compared("3-D wave, 72 qubits", wave, laplacian, exact)
    yield Figure("40 qubits: MB", peak_megabytes(wave_on_40_qubits, 1.0), at_most=500)


def planning_by_width():
    """Planning is timed for three such operators, from 6 and from 30 qubits to 60."""
    cases = {
        "tridiagonal": LAPLACIAN,
        "bandwidth 5": {offset: 1 + 1j * offset for offset in range(-5, 6)},
        "functions": {-1: np.cos, 0: np.sin, 4: np.cos},
    }
    powers = []
    for diagonals in cases.values():
        seconds = {
            n: median_seconds(
                lambda n=n, d=diagonals: XBMEstimator().plan(BandedOperator(n, d)), 15
            )
            for n in (6, 30, 60)
        }
        powers += [np.log(seconds[60] / seconds[n]) / np.log(60 / n) for n in (6, 30)]
    yield Figure("Planning time: highest power of the width", max(powers), at_most=2)


ALL = [forty_qubits, planning_by_width]
