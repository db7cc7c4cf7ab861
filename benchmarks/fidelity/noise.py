"""Fidelities under a Heron fake backend's noise, against the two best peers and the truth."""

from itertools import product
from statistics import geometric_mean

import numpy as np
from qiskit import generate_preset_pass_manager
from qiskit.transpiler import InstructionProperties

from qiskit_xtools import CutFidelityEstimator

from ..distillation.fits import with_warnings
from ..harness import Figure, Target, rms
from ..publishing.pictures import BLUE, GREY, ORANGE, dots, panels
from ..stand_ins.noisy_line import NoisyLine
from . import peers
from .problems import brickwork, ghz, trotter, two_modules

LINE = list(range(2, 14))


def on_a_line(ideal, link_error=None):
    """Return a sampler for a line of FakeMarrakesh, and the circuit compiled for it.

    With a ``link_error``, the coupler in the middle has that error.
    """
    from qiskit_ibm_runtime.fake_provider import FakeMarrakesh

    backend, qubits = FakeMarrakesh(), LINE[: ideal.num_qubits]
    link = tuple(qubits[len(qubits) // 2 - 1 :][:2])
    for pair in [link, link[::-1]] * bool(link_error):
        duration = backend.target["cz"][pair].duration
        backend.target.update_instruction_properties(
            "cz", pair, InstructionProperties(duration, link_error)
        )
    sampler = NoisyLine(backend, qubits)
    options = {"initial_layout": range(len(qubits)), "seed_transpiler": 0}
    return sampler, generate_preset_pass_manager(2, sampler.backend, **options).run(ideal)


def repeated(estimator, measure, runs):
    """Return what ``measure`` finds in independent runs, each of which pays for a calibration."""
    found = []
    for _ in range(runs):
        estimator._device.calibrator.restore({"wires": [], "wait": 0})
        found.append(with_warnings(measure))
    return zip(*found, strict=True)


def our_runs(estimator, isa, ideal, truth, shots, runs):
    """Return the method, the RMS error, and the shares that cover and warn."""
    results, warned = repeated(
        estimator, lambda: estimator.run(isa, ideal, shots=shots).result(), runs
    )
    errors, stds = np.transpose(
        [(r.raw_fidelities[0] - truth, r.metadata[0]["std"]) for r in results]
    )
    covered = np.mean(abs(errors) <= 1.96 * stds)
    return results[0].metadata[0]["method"], rms(errors), covered, np.mean(warned)


def fidelity_on_heron(widths=(6, 9, 12), budgets=(10**6, 10**5), runs=100):
    """RMS errors against the density-matrix truth, at equal total shots with the calibration.

    All run on an exact simulation of the noise on a line of the fake backend FakeMarrakesh. The
    Ising circuit has 4 Trotter steps, the Heisenberg one 3, and the brickwork 8 layers. Ours has
    default options and 100 runs, so its error is known to 7%. Tuning used 4, 5 and 8 qubits.
    Both peers have their readout corrected, and the best division of their shots.
    *Uncompute* is compute-uncompute, extrapolated from its inverse as it is and tripled; *plain* is
    the same without extrapolation. *Direct* is Flammia and Liu's estimation with the best
    weights and noiseless changes of basis, whose error is computed.
    """
    ratios, coverage = [], []
    for width, name in product(widths, ["Ising", "Heisenberg", "Brickwork", "GHZ"]):
        ideal = {
            "Ising": trotter(width, 4),
            "Heisenberg": trotter(width, 3, "Heisenberg"),
            "Brickwork": brickwork(width, 8, 1),
            "GHZ": ghz(width),
        }[name]
        line, isa = on_a_line(ideal)
        truth, paulis = line.fidelity(isa), peers.drawn_paulis(*line.paulis(isa))
        chances, estimator = peers.uncompute_chances(line, isa), CutFidelityEstimator(line, seed=1)
        for shots in budgets:
            method, error, covered, warned = our_runs(estimator, isa, ideal, truth, shots, runs)
            plain, extrapolated = peers.uncompute_errors(chances, line.flips, truth, shots)
            direct = peers.direct_error(*paulis, line.flips, shots)
            ratios.append(error / min(extrapolated, direct))
            coverage.append((covered, warned))
            yield {
                "Circuit, qubits, shots": f"{name}, {width}, {shots:,}",
                "Fidelity": truth,
                "Plain": plain,
                "Uncompute": extrapolated,
                "Direct": direct,
                "Ours": error,
                "Our method": method,
                "Over the better": Target(ratios[-1], at_most=1.1),
            }
    yield Figure("Cases at most 1.1 times the better peer", sum(r <= 1.1 for r in ratios), 22)
    yield Figure("Geometric mean over the better peer", geometric_mean(ratios), at_most=1)
    covered, warned = np.mean(coverage, axis=0)
    yield Figure("Share of 95% intervals that cover", covered, 0.93, detail=f"{warned:.0%} warned")


def fidelity_across_a_poor_link(size=5, shots=10**5, runs=30):
    """RMS errors for two modules of 5 qubits on the same line, at 100,000 shots and 30 runs.

    One `rxx` joins the modules, on a coupler with the stated error. Four layers of brickwork
    follow within each. A small angle entangles them weakly, and π/2 fully.
    """
    coverage = {"uncut": [], "direct": [], "schmidt": []}
    for (label, angle), link_error in product(
        [("0.5", 0.5), ("π/2", np.pi / 2)], [0.01, 0.05, 0.15]
    ):
        ideal = two_modules(size, angle)
        line, isa = on_a_line(ideal, link_error)
        truth, chances = line.fidelity(isa), peers.uncompute_chances(line, isa)
        row = {"Angle, link error": f"{label}, {link_error:.0%}", "Fidelity": truth}
        row["Uncompute"] = peers.uncompute_errors(chances, line.flips, truth, shots)[1]
        for method in coverage:
            estimator = CutFidelityEstimator(line, method=method, seed=1)
            _, row[method], covered, _ = our_runs(estimator, isa, ideal, truth, shots, runs)
            coverage[method].append(covered)
        chosen = CutFidelityEstimator(line).run(isa, ideal, shots=shots).result().metadata[0]
        yield row | {"Default": chosen["method"]}
    for method, covered in coverage.items():
        yield Figure(f"Share of 95% intervals that cover, {method}", np.mean(covered), 0.93)


def fidelity_errors(fidelity_on_heron, fidelity_of_wide_states):
    """Plot each method's error."""
    figure, (narrow, wide) = panels(2, height=6)
    dots(
        narrow, fidelity_on_heron, {"Direct": GREY, "Uncompute": ORANGE, "Ours": BLUE}, "RMS error"
    )
    dots(wide, fidelity_of_wide_states, {"Direct": GREY, "Ours": BLUE}, "RMS error at 16,384 shots")
    return figure


ALL = [fidelity_on_heron, fidelity_across_a_poor_link]
PLOTS = [fidelity_errors]
