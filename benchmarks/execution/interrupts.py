"""Ctrl-C at random moments of VQE and VQD. Each run is a fork, which spares it the imports."""

import faulthandler
import os
import signal
import subprocess
import sys
import time

import numpy as np

from ..harness import Figure

RUNS, PATIENCE = 40, 20


def program(run):
    """Optimise for ever, on the built-in simulator or on Aer."""
    from qiskit.circuit.library import real_amplitudes
    from qiskit_aer.primitives import SamplerV2
    from qiskit_algorithms import VQD, VQE
    from qiskit_algorithms.optimizers import NFT
    from qiskit_algorithms.state_fidelities import ComputeUncompute

    from qiskit_xtools import CutFidelityEstimator, MatrixOperator, XBMEstimator

    from ..problems import tridiagonal

    yield
    estimator, ansatz = (
        XBMEstimator(SamplerV2() if run & 2 else None, default_shots=2000),
        real_amplitudes(3, reps=1),
    )
    fidelity = (
        CutFidelityEstimator(shots=2000) if run & 4 else ComputeUncompute(SamplerV2(), shots=200)
    )
    operator = MatrixOperator(tridiagonal(3))
    while True:
        if run & 1:
            VQD(estimator, fidelity, ansatz, [NFT(maxiter=1), NFT(maxiter=99)]).compute_eigenvalues(
                operator
            )
        else:
            VQE(estimator, ansatz, NFT(maxiter=99)).compute_minimum_eigenvalue(operator)


def main():
    """Print how long each interrupted process took to end. It ends as any script does."""
    rng = np.random.default_rng(0)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for run in range(RUNS):
        next(steps := program(run))
        if not (child := os.fork()):
            sys.excepthook = lambda *_: None
            faulthandler.register(signal.SIGTERM, chain=True)  # Shows where a stuck one is.
            next(steps)
        time.sleep(rng.uniform(0.05, 1))
        os.kill(child, signal.SIGINT)
        start = time.perf_counter()
        while not os.waitpid(child, os.WNOHANG)[0]:
            time.sleep(0.02)
            if time.perf_counter() - start > PATIENCE:
                os.kill(child, signal.SIGTERM)
        print(time.perf_counter() - start, flush=True)


def interrupts():
    """VQE or VQD gets a Ctrl-C at a random moment, 40 times."""
    command = [sys.executable, "-m", __name__]
    seconds = np.array(subprocess.check_output(command).split(), dtype=float)
    yield Figure("Processes that outlive it by 20 s", (seconds > PATIENCE).sum(), at_most=0)


ALL = [interrupts]

if __name__ == "__main__":
    main()
