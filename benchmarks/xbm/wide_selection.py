"""Post-selection on 12 to 120 qubits, against the same call without ``conserved``."""

import time
import warnings
from functools import partial

import numpy as np
from qiskit.transpiler import Target

from qiskit_xtools import XBMEstimator

from ..harness import Figure, rms
from ..stand_ins.wide import WideDevice, WideSampler
from .wide_problems import heisenberg, schwinger

SHOTS = 50_000
UNTWIRLED = {"twirling": {"enable_gates": False}}  # The stand-in's noise is twirled already.
PROBLEMS = {
    "Heisenberg": heisenberg,
    "Schwinger": schwinger,
    "each Z": partial(heisenberg, energy=False),
}


def compared(problem, sampler_of, level, seeds, shots=SHOTS):
    """Return the ratio of the RMS errors, whether each interval holds the truth, and the rest."""
    found = []
    for conserved in None, problem.conserved:
        options = {"conserved": conserved, "resilience_level": level, "default_shots": shots}
        results, start = [], time.perf_counter()
        for seed in range(seeds):
            estimator = XBMEstimator(sampler_of(seed), UNTWIRLED, seed=seed, **options)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                results += estimator.run([(problem.circuit, problem.observables)]).result()
        found.append(np.array([result.data.evs - problem.exact for result in results]))
    seconds, (plain, selected) = (time.perf_counter() - start) / seeds, map(rms, found)
    margins = np.array([2 * r.data.stds + r.metadata["remaining_bias"] for r in results])
    is_covered = abs(found[1]) <= margins
    used = np.mean([result.metadata["checks_used"] for result in results])
    detail = (
        f"{plain:.3f} to {selected:.3f}; selected {used:.0%}; covered {is_covered.mean():.0%} by "
        f"{np.median(margins) / selected:.1f} errors; {seconds:.1f} s"
    )
    return selected / plain, is_covered.mean(), detail


def sweep(level, sizes, instance=7):
    """Yield the ratio for each problem and size, without and with three bad qubits."""
    coverages = []
    for width, layers, seeds in sizes:
        for bad in (), (1, width // 2, width - 3):
            device = WideDevice(instance, bad=bad)
            for name, make in PROBLEMS.items():
                problem = make(width, layers, seed=instance).on(device)
                ratio, covered, detail = compared(
                    problem, partial(WideSampler, device), level, seeds
                )
                gates = problem.circuit.num_nonlocal_gates()
                label = f"{name}, {width} qubits, {len(bad)} bad, {gates} gates"
                coverages.append(covered)
                yield Figure(label, ratio, None, 1.2, detail)
    yield Figure("within two stds plus remaining_bias", np.mean(coverages), 0.9)


# Qubits, layers and seeds. On the widest no check is planned, so both calls are the same.
SIZES = [(12, 1, 12), (12, 3, 4), (12, 14, 3), (30, 2, 3), (30, 6, 2), (60, 4, 1), (102, 3, 1)]


def wide_selection_level_1():
    """The error with ``conserved`` over that without it, with readout correction."""
    yield from sweep(1, SIZES)


def wide_selection_level_2():
    """The same with extrapolation."""
    yield from sweep(2, [(12, 1, 6), (12, 3, 2), (30, 2, 1), (60, 4, 1), (102, 3, 1)], instance=8)


def _without_rates(target):
    bare = Target(num_qubits=target.num_qubits)
    for name, places in target.items():
        bare.add_instruction(target.operation_from_name(name), dict.fromkeys(places))
    return bare


def misinformed_selection(level=1, widths=(12,), seeds=12):
    """The same where the error rates are wrong or unknown, and where there is little to remove."""
    cases = {
        "only readout is noisy": ({"gate_error": 1e-6}, "true"),
        "the same, with no rates": ({"gate_error": 1e-6}, "none"),
        "gates a fifth as noisy as told": ({"gate_error": 0.001}, "usual"),
        "gates perfect, told noisy": ({"gate_error": 1e-6}, "usual"),
        "gates thrice as noisy as told": ({"gate_error": 0.015}, "usual"),
        "readout thrice as noisy as told": ({"readout_error": 0.045}, "usual"),
        "no rates": ({}, "none"),
    }
    for name, (errors, told) in cases.items():
        device = WideDevice(7, **errors)
        if told != "true":
            usual = WideDevice(7).target
            device.target = usual if told == "usual" else _without_rates(usual)
        for width in widths:
            problem = heisenberg(width, 3, seed=7).on(device)
            ratio, _, detail = compared(problem, partial(WideSampler, device), level, seeds)
            yield Figure(f"{name}, {width} qubits", ratio, None, 1.2, detail)


ALL = [wide_selection_level_1, wide_selection_level_2, misinformed_selection]
