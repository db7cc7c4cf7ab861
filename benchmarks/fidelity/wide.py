"""Fidelities of GHZ and cluster states of 20 to 100 qubits, on the wide stand-in."""

from functools import cache, partial
from itertools import product
from statistics import NormalDist

import numpy as np
from qiskit import generate_preset_pass_manager
from qiskit.quantum_info import Clifford

from qiskit_xtools import CutFidelityEstimator
from qiskit_xtools._circuits import propagate

from ..harness import Figure, Target, median_seconds, rms
from ..stand_ins.wide import LINE, WideDevice
from ..stand_ins.wide_bases import BasisSampler
from . import peers
from .noise import our_runs, repeated
from .problems import brickwork, cluster, ghz, trotter

STATES, WIDTHS, SHOTS = {"GHZ": ghz, "Cluster": cluster}, (20, 50, 100), 16_384


def on_the_line(ideal, device):
    """Compile a circuit for the start of the device's line."""
    options = {"initial_layout": LINE[: ideal.num_qubits], "seed_transpiler": 0}
    return generate_preset_pass_manager(2, device, **options).run(ideal)


def drawn_stabilisers(isa, device, count=100_000):
    """Return the supports of some of a compiled state's stabilisers, and their noisy values."""
    wires, table = isa.layout.final_index_layout(), Clifford(isa)
    picks = np.random.default_rng(0).integers(2, size=(count, len(wires))).astype(np.float32)
    z, x = ((picks @ part[wires]).astype(np.int8) & 1 for part in (table.stab_z, table.stab_x))
    losses = {(name, on): -np.log(damping) for name, on, _, damping in device.steps(isa, 1)}
    found = propagate(isa, z + 2 * x, lambda name, on: losses[name, tuple(sorted(on))])
    return (z | x)[:, wires] > 0, abs(found.values) * np.exp(-found.weights)


@cache
def _case(name, width):
    ideal, device = STATES[name](width), WideDevice(unevenness=0.2)
    isa = on_the_line(ideal, device)
    return ideal, device, isa, *drawn_stabilisers(isa, device)


def _estimator(device, **options):
    # The stand-in's noise is Pauli noise already, and each twirl would be a simulation of its own.
    return CutFidelityEstimator(BasisSampler(device), twirling=False, seed=1, **options)


def fidelity_of_wide_states(runs=150):
    """RMS errors at 16,384 shots with the calibration, over 150 runs, so each is known to 6%.

    The states lie on a line of the wide stand-in. Its CZs have errors near 0.5%, which folding
    multiplies unevenly by up to a fifth, and its readout errors are near 1.5%. *Direct* is the same
    peer as above. *Ours* is the default, but for `twirling=False`.
    """
    coverage = []
    for name, width in product(STATES, WIDTHS):
        ideal, device, isa, supports, values = _case(name, width)
        truth, flips = values.mean(), device.flips[LINE[:width]]
        peer = peers.direct_error(supports, values, 1, flips, SHOTS)
        method, error, covered, _ = our_runs(_estimator(device), isa, ideal, truth, SHOTS, runs)
        direct = our_runs(_estimator(device, method="direct"), isa, ideal, truth, SHOTS, runs)
        coverage.append((covered, direct[2]))
        yield {
            "State, qubits": f"{name}, {width}",
            "Fidelity": truth,
            "Direct": peer,
            "Ours": error,
            "Our method": method,
            "Over the peer": Target(error / peer, at_most=1.1),
            "Our `direct` over the peer": Target(direct[1] / peer, at_most=1.1),
        }
    for label, covered in zip(["default", "`direct`"], np.mean(coverage, axis=0), strict=True):
        yield Figure(f"Share of 95% intervals that cover, {label}", covered, 0.93, 0.97)


def entanglement_of_wide_states(runs=10):
    """The bound from two settings on the same states and shots; means of 10 runs."""
    for name, width in product(STATES, WIDTHS):
        ideal, device, isa, _, values = _case(name, width)
        estimator = _estimator(device)
        found, _ = repeated(estimator, partial(estimator.certify_entanglement, isa, ideal), runs)
        yield {
            "State, qubits": f"{name}, {width}",
            "Fidelity": values.mean(),
            "Bound": np.mean([each.lower_bound for each in found]),
            "Error bar": rms([each.std for each in found]),
            "Runs that certify": sum(each.is_certified for each in found),
        }


def fidelity_plans(epsilon=0.05, delta=0.05):
    """The shots of `plan` at epsilon = delta = 0.05, over those that `verify` turns out to need.

    The need is the number of shots at which the error bar would just meet the request: its RMS over
    10 runs of the default method, or that of one run of `direct`.
    """
    for (name, width), (method, runs) in product(
        product(STATES, WIDTHS), [("auto", 10), ("direct", 1)]
    ):
        ideal, device, isa, *_ = _case(name, width)
        estimator = _estimator(device, method=method)
        found, _ = repeated(
            estimator, partial(estimator.verify, isa, ideal, epsilon=epsilon, delta=delta), runs
        )
        reached = NormalDist().inv_cdf(delta / 2) * rms([each.std for each in found])
        yield {
            "State, qubits, method": f"{name}, {width}, {method}",
            "Chosen": found[0].plan.method,
            "Planned shots": found[0].plan.shots,
            "Over the need": Target((epsilon / reached) ** 2, 1 / 1.5, 1.5),
        }


def fidelity_planning():
    """CPU seconds of `plan` for 100 qubits on two fake backends, with a new estimator each time.

    A circuit that is not compiled must first be laid out. On FakeMarrakesh, most of that time goes
    to Qiskit's search for a line that avoids the broken couplers.
    """
    from qiskit_ibm_runtime.fake_provider import FakeFez, FakeMarrakesh

    circuits = {name: build(100) for name, build in STATES.items()}
    circuits |= {"Brickwork, 4 layers": brickwork(100, 4, 0), "Ising, 2 steps": trotter(100, 2)}
    fez, marrakesh = FakeFez(), FakeMarrakesh()

    def seconds(backend, *pair):
        found = median_seconds(
            lambda: CutFidelityEstimator(backend).plan(*pair, epsilon=0.05, delta=0.05)
        )
        return Target(found, at_most=2)

    for name, ideal in circuits.items():
        isa = CutFidelityEstimator(marrakesh)._device.prepare(ideal).circuit
        yield {
            "Circuit": name,
            "FakeFez": seconds(fez, ideal),
            "FakeMarrakesh": seconds(marrakesh, ideal),
            "FakeMarrakesh, compiled": seconds(marrakesh, isa, ideal),
        }


ALL = [fidelity_of_wide_states, entanglement_of_wide_states, fidelity_plans, fidelity_planning]
