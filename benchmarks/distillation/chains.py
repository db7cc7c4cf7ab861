"""Distillation of wide states by a chain of tensors, against exact answers and against level 2."""

import time
import warnings
from types import SimpleNamespace

import numpy as np
from qiskit import QuantumCircuit

from qiskit_xtools import NeuralDistillationEstimator, XBMEstimator, circuit_to_mps
from qiskit_xtools.distillation.chain import Products
from qiskit_xtools.distillation.chain._eigenvector import dominant
from qiskit_xtools.distillation.chain._purified import Purified
from qiskit_xtools.operators import TermSum

from ..harness import Figure, peak_megabytes, rms
from ..stand_ins.noisy_chain import PAULIS, ChainSampler
from .chain_problems import NoisyChain, kicked_ising, random_bricks, trained_brickwork

SHOTS = 10**5
SECONDS = {12: 20, 50: 120, 100: 300}
SERVICE = {"queues": False, "recompiles": False, "billed": (), "max_circuits": None}
# Each has what makes its circuit, its layers, a gate's chance to fail, and its widths.
TUNING = {
    "kicked Ising": (kicked_ising, 2, 0.03, [12]),
    "deep kicked Ising": (kicked_ising, 4, 0.015, [12]),
    "brickwork": (trained_brickwork, 2, 0.01, [12]),
    "random": (random_bricks, 4, 0.02, [12]),
}
REPORTED = {
    "kicked Ising, 2 steps, 3%": (kicked_ising, 2, 0.03, [12, 50, 100]),
    "kicked Ising, 3 steps, 1.5%": (kicked_ising, 3, 0.015, [12, 50]),
    "brickwork, 2 layers, 2%": (trained_brickwork, 2, 0.02, [12, 50, 100]),
    "random, 4 layers, 3%": (random_bricks, 4, 0.03, [12, 50, 100]),
    "random, 4 layers, 0.5%": (random_bricks, 4, 0.005, [12]),
}


def distilled(problem, seed=1, shots=SHOTS):
    """Return the result, our own seconds, and the warnings."""
    sampler, start = problem.sampler(seed), time.process_time()
    options = {"default_shots": shots, "readout_mitigation": True, "service": SERVICE, "seed": seed}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job = NeuralDistillationEstimator(sampler, **options).run(
            [(problem.circuit, problem.observables)]
        )
        result = job.result()[0]
    return result, time.process_time() - start - sampler.seconds, [str(w.message) for w in caught]


def in_the_eigenvector(problem):
    """The exact distilled values, by sweeps on the simulated state."""
    operator = [np.tensordot(each, PAULIS, (1, 0)).transpose(0, 2, 3, 1) for each in problem.state]
    start = Purified.of([tensor[:, :, None] for tensor in circuit_to_mps(problem.circuit)])
    sites = range(len(operator))
    products = Products.of(list(map(TermSum.coerce, problem.observables)), sites)
    return products.means(dominant(SimpleNamespace(operator=operator), start), sites).real


def _level_2(problem):
    options = {"resilience_level": 2, "twirling": {"enable_gates": False}, "default_shots": SHOTS}
    ours = XBMEstimator(problem.sampler(1), options, service=SERVICE, grouping="qubit_wise", seed=1)
    return ours.run([(problem.circuit, problem.observables)]).result()[0].data.evs


def _figures(cases, seed):
    covered = []
    for name, (make, layers, failure, widths) in cases.items():
        for width in widths:
            problem = NoisyChain(make(width, layers, seed), failure)
            (result, seconds, warned), exact = distilled(problem), in_the_eigenvector(problem)
            found = result.data.evs, result.metadata["raw_evs"], problem.two_copies, exact
            ours, raw, two, floor, other = (
                rms(each - problem.ideal) for each in (*found, _level_2(problem))
            )
            covered.append(np.mean(abs(result.data.evs - exact) <= 1.96 * result.data.stds))
            detail = (
                f"raw {raw:.4f}, ours {ours:.4f}, level 2 {other:.4f}; exact two copies {two:.4f}, "
                f"eigenvector {floor:.4f}; covers {covered[-1]:.1%}; {warned}"
            )
            yield Figure(f"{name}, {width}: error over raw", ours / raw, None, 0.25, detail)
            yield Figure(f"{name}, {width}: seconds on one core", seconds, None, SECONDS[width])
    yield Figure("coverage", np.mean(covered), 0.9, 0.98)


def chain_tuning():
    """The problems that the chain's constants were tuned on."""
    yield from _figures(TUNING, 0)


def chain_accuracy():
    """One- and two-site observables of other circuits, at 100,000 shots with the calibration."""
    yield from _figures(REPORTED, 1)


def _ising(width, shots=SHOTS):
    return distilled(NoisyChain(kicked_ising(width, 1, 1), 0.03), shots=shots)[1]


def chain_scaling():
    """Time and memory of one kicked Ising step, whose bond is the same at every size."""
    base = _ising(25)
    yield Figure("four times the qubits: time", _ising(100) / base, None, 5)
    yield Figure("four times the shots: time", _ising(25, 4 * SHOTS) / base, None, 5)
    yield Figure("MB at 100 qubits", peak_megabytes(_ising, 100), None, 2000)


def chain_warnings():
    """States that a chain cannot learn: is there a warning, and how wide are the error bars?"""
    ghz = QuantumCircuit(50)
    ghz.h(0)
    ghz.cx(range(49), range(1, 50))
    deep = random_bricks(20, 30, 1)
    for name, circuit, sampler in [
        ("deep random circuit, 20", deep, None),
        ("GHZ, 50, no noise", ghz, ChainSampler(0, np.zeros((50, 2)))),
        ("GHZ, 50, 1%", ghz, NoisyChain(ghz, 0.01).sampler(1)),
    ]:
        observables = [*NoisyChain(circuit, 0).observables[:9], "X" * circuit.num_qubits]
        estimator = NeuralDistillationEstimator(
            sampler, default_shots=SHOTS, service=SERVICE, seed=1
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            stds = estimator.run([(circuit, observables)]).result()[0].data.stds
        detail = f"error bars from {stds.min():.2f}; {[str(each.message) for each in caught]}"
        yield Figure(f"{name}: warnings", len(caught), 1, None, detail)


ALL = [chain_tuning, chain_accuracy, chain_scaling, chain_warnings]
