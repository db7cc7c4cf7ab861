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

from ..harness import Figure, Target, peak_megabytes, rms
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
    "Ising, 2 steps, 3%": (kicked_ising, 2, 0.03, [12, 100]),
    "Ising, 3 steps, 1.5%": (kicked_ising, 3, 0.015, [12, 50]),
    "Ising, 4 steps, 1.5%": (kicked_ising, 4, 0.015, [12]),
    "XXZ, 2 layers, 2%": (trained_brickwork, 2, 0.02, [12, 100]),
    "Random, 4 layers, 3%": (random_bricks, 4, 0.03, [12, 100]),
    "Random, 4 layers, 0.5%": (random_bricks, 4, 0.005, [12]),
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


def _rows(cases, seed):
    covered = []
    for name, (make, layers, failure, widths) in cases.items():
        for width in widths:
            problem = NoisyChain(make(width, layers, seed), failure)
            (result, seconds, _), exact = distilled(problem), in_the_eigenvector(problem)
            found = result.data.evs, result.metadata["raw_evs"], exact, _level_2(problem)
            ours, raw, floor, other = (rms(each - problem.ideal) for each in found)
            covered.append(100 * np.mean(abs(result.data.evs - exact) <= 1.96 * result.data.stds))
            yield {
                "Circuit, qubits": f"{name}, {width}",
                "Raw": raw,
                "Level 2": other,
                "Distilled": ours,
                "Over raw": Target(ours / raw, at_most=0.25),
                "Floor": floor,
                "Covered, %": covered[-1],
                "Seconds": Target(seconds, at_most=SECONDS[width]),
            }
    yield Figure("Covered in all, %", np.mean(covered), 90, 98)


def chain_tuning():
    """The problems that the chain's constants were tuned on."""
    yield from _rows(TUNING, 0)


def chain_accuracy():
    """Two-qubit gates depolarise with the chance given, and readout errors are 1% to 2%.

    Each exactly simulated chain runs once, for 100,000 shots with calibration. Errors are RMS
    against the noiseless X, Y and Z of each qubit, and XX, YY and ZZ of neighbours. *Level 2* is
    ``XBMEstimator`` at equal shots, and the *floor* is exact distillation. Other states served for
    tuning.
    """
    yield from _rows(REPORTED, 1)


def _ising(width, shots=SHOTS):
    return distilled(NoisyChain(kicked_ising(width, 1, 1), 0.03), shots=shots)[1]


def chain_scaling():
    """Cost is measured on one kicked Ising step."""
    base = _ising(25)
    yield Figure("Time for four times the qubits", _ising(100) / base, None, 5)
    yield Figure("Time for four times the shots", _ising(25, 4 * SHOTS) / base, None, 5)
    yield Figure("MB at 100 qubits", peak_megabytes(_ising, 100), None, 2000)


def chain_warnings():
    """A chain cannot learn a deep random circuit on 20 qubits, or GHZ states on 50."""
    ghz = QuantumCircuit(50)
    ghz.h(0)
    ghz.cx(range(49), range(1, 50))
    deep = random_bricks(20, 30, 1)
    warned = 0
    for circuit, sampler in [
        (deep, None),
        (ghz, ChainSampler(0, np.zeros((50, 2)))),
        (ghz, NoisyChain(ghz, 0.01).sampler(1)),
    ]:
        observables = [*NoisyChain(circuit, 0).observables[:9], "X" * circuit.num_qubits]
        estimator = NeuralDistillationEstimator(
            sampler, default_shots=SHOTS, service=SERVICE, seed=1
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimator.run([(circuit, observables)]).result()
        warned += bool(caught)
    yield Figure("Of those three, runs that warn", warned, at_least=3)


ALL = [chain_tuning, chain_accuracy, chain_scaling, chain_warnings]
