"""Post-selection on 12 to 120 qubits, against the same call without ``conserved``."""

import warnings
from functools import partial

import numpy as np
from qiskit import transpiler

from qiskit_xtools import XBMEstimator

from ..harness import Figure, Target, rms
from ..stand_ins.wide import WideDevice, WideSampler
from .wide_problems import heisenberg, schwinger

SHOTS = 50_000
UNTWIRLED = {"twirling": {"enable_gates": False}}  # The stand-in's noise is twirled already.
PROBLEMS = {
    "Heisenberg": heisenberg,
    "Schwinger": schwinger,
    "Each Z": partial(heisenberg, energy=False),
}


def compared(problem, sampler_of, level, seeds, shots=SHOTS):
    """Return the ratio of the RMS errors, and the share of intervals that hold the truth."""
    found = []
    for conserved in None, problem.conserved:
        options = {"conserved": conserved, "resilience_level": level, "default_shots": shots}
        results = []
        for seed in range(seeds):
            estimator = XBMEstimator(sampler_of(seed), UNTWIRLED, seed=seed, **options)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                results += estimator.run([(problem.circuit, problem.observables)]).result()
        found.append(np.array([result.data.evs - problem.exact for result in results]))
    margins = np.array([2 * r.data.stds + r.metadata["remaining_bias"] for r in results])
    return Target(rms(found[1]) / rms(found[0]), at_most=1.2), np.mean(abs(found[1]) <= margins)


def sweep(level, sizes, instance=7):
    """Yield the ratio for each problem and size."""
    coverages = []
    for width, layers, seeds, is_bad in sizes:
        device = WideDevice(instance, bad=(1, width // 2, width - 3) * is_bad)
        row = {"Qubits": f"{width}{', three bad' * is_bad}", "Level": level}
        for name, make in PROBLEMS.items():
            problem = make(width, layers, seed=instance).on(device)
            row["CZs"] = problem.circuit.num_nonlocal_gates()
            row[name], covered = compared(problem, partial(WideSampler, device), level, seeds)
            coverages.append(covered)
        yield row
    yield Figure(f"Covered at level {level}, %", 100 * np.mean(coverages), 90)


# Qubits, layers, seeds, and whether there are bad qubits.
SIZES = [
    (12, 1, 12, False),
    (12, 3, 4, True),
    (12, 14, 3, False),
    (30, 2, 3, False),
    (30, 6, 2, True),
    (102, 3, 1, False),
]


def wide_selection_level_1():
    """This is the error with ``conserved`` over that without, at 50,000 shots on heavy-hex.

    Runs fall from 12 on the smallest circuit to one on the widest. At 1.00 no check was used.
    """
    yield from sweep(1, SIZES)


def wide_selection_level_2():
    """Level 2 has 6 runs and one."""
    yield from sweep(2, [(12, 1, 6, False), (30, 2, 1, False)], instance=8)


def _without_rates(target):
    bare = transpiler.Target(num_qubits=target.num_qubits)
    for name, places in target.items():
        bare.add_instruction(target.operation_from_name(name), dict.fromkeys(places))
    return bare


def misinformed_selection():
    """The same ratio follows for 12 runs of 12 Heisenberg sites, where the target may mislead."""
    cases = {
        "Perfect gates; true rates": ({"gate_error": 1e-6}, "true"),
        "Perfect gates; no rates": ({"gate_error": 1e-6}, "none"),
        "Perfect gates; told 0.5%": ({"gate_error": 1e-6}, "usual"),
        "Gates at 1.5%; told 0.5%": ({"gate_error": 0.015}, "usual"),
        "Gates at 0.5%; no rates": ({}, "none"),
    }
    for name, (errors, told) in cases.items():
        device = WideDevice(7, **errors)
        if told != "true":
            usual = WideDevice(7).target
            device.target = usual if told == "usual" else _without_rates(usual)
        problem = heisenberg(12, 3, seed=7).on(device)
        yield {"Device": name, "Ratio": compared(problem, partial(WideSampler, device), 1, 12)[0]}


ALL = [wide_selection_level_1, wide_selection_level_2, misinformed_selection]
