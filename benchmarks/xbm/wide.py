"""Level 2 on 30 to 120 qubits, against Runtime's method on the same stand-in."""

import time
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_xtools import XBMEstimator

from ..harness import Figure, Target, peak_megabytes, rms
from ..stand_ins.wide import WideDevice, WideSampler
from . import wide_problems as problems

SHOTS = 120_000
PEER_FACTORS = (1, 3, 5), (1, 1.2, 1.6)
BAD = 7, 20, 27

# Each has a problem, and how its device differs from the usual one.
TUNING = {
    "Ising Z, 36, 6 steps": (partial(problems.kicked_ising, 36, 6, 0.25), {}),
    "Ising Z, 36, 15 steps": (partial(problems.kicked_ising, 36, 15, 0.25), {}),
    "Ising Z, 36, strong kicks": (partial(problems.kicked_ising, 36, 15, 0.6), {}),
    "Ising Z, 36, uneven": (partial(problems.kicked_ising, 36, 15, 0.25), {"unevenness": 0.3}),
    "Ising energy, 48": (partial(problems.kicked_ising, 48, 10, 0.5, energy=True), {}),
    "Heisenberg energy, 48": (partial(problems.heisenberg, 48, 5), {}),
    "Heisenberg Z, 36, bad": (partial(problems.heisenberg, 36, 6, energy=False), {"bad": BAD}),
    "Schwinger, 36": (partial(problems.schwinger, 36, 6), {}),
}
_ising, _chain = partial(problems.kicked_ising, seed=1), partial(problems.heisenberg, seed=1)
REPORTED = {
    "Ising Z, 30, 8 steps": (partial(_ising, 30, 8, 0.3), {}),
    "Ising Z, 30, 15 steps": (partial(_ising, 30, 15, 0.55), {}),
    "Ising Z, 60, bad qubits": (partial(_ising, 60, 12, 0.4), {"bad": BAD}),
    "Ising Z, 60, uneven folds": (partial(_ising, 60, 14, 0.2), {"unevenness": 0.3}),
    "Ising Z, 120": (partial(_ising, 120, 15, 0.35), {}),
    "Ising energy, 102": (partial(_ising, 102, 12, 0.45, energy=True), {}),
    "Clifford chain X, 100": (partial(problems.clifford_chain, 100, 12), {}),
    "Heisenberg energy, 30": (partial(_chain, 30, 6, 0.35), {}),
    "Heisenberg energy, 60, bad qubits": (partial(_chain, 60, 4, 0.25), {"bad": BAD}),
    "Heisenberg energy, 102": (partial(_chain, 102, 8, 0.2), {}),
    "Heisenberg Z, 102, uneven folds": (partial(_chain, 102, 7, energy=False), {"unevenness": 0.3}),
    "Schwinger energy, 30": (partial(problems.schwinger, 30, 7, 0.3, seed=1), {}),
    "Schwinger energy, 60": (partial(problems.schwinger, 60, 5, 0.2, seed=1), {}),
}


class RuntimeMethod:
    """Qubit-wise groups, twirled readout, and Runtime's own fit of each term.

    Shots are shared equally among the groups, the factors and one calibration, as Runtime does.
    Factors that are not odd are realised exactly, which Runtime's folding does not do.
    """

    def __init__(self, problem, device):
        terms = SparsePauliOp.sum([SparsePauliOp(o.paulis) for o in problem.observables]).simplify()
        self._terms, self._device, self._sources = terms.paulis, device, {}
        places = {label: place for place, label in enumerate(self._terms.to_labels())}
        self._weights = np.zeros((len(places), len(problem.observables)))
        for column, each in enumerate(problem.observables):
            self._weights[[places[label] for label in each.paulis.to_labels()], column] = (
                each.coeffs.real
            )
        # Every problem here has terms of one letter, so a group for each letter is the fewest.
        letters = self._terms.x.any(axis=1) * 2 + self._terms.z.any(axis=1)
        self._groups = {letter: np.flatnonzero(letters == letter) for letter in set(letters) - {0}}
        self._support, self._circuit = self._terms.x | self._terms.z, problem.circuit

    def run(self, factors, shots, rng):
        """Return the observables."""
        from qiskit_mitigation.zne.extrapolation import _process_extrapolated_expectation_values

        each = shots // (len(self._groups) * len(factors) + 1)
        values = np.ones(len(self._terms))
        contrasts = self._means(np.zeros((each, self._support.shape[1]), dtype=bool), ..., rng)
        for letter, own in self._groups.items():
            drawn = (self._source(letter, factor)(each, rng) for factor in factors)
            means = np.array([self._means(bits, own, rng) for bits in drawn])
            stds = np.sqrt((1 - means**2) / each)
            for term, mean, std in zip(own, means.T, stds.T, strict=True):
                values[term] = _process_extrapolated_expectation_values(
                    mean / contrasts[term], std / contrasts[term], "Z", factors, _FITS
                )[0]
        return values @ self._weights

    def _source(self, letter, factor):
        if (letter, factor) not in self._sources:
            circuit, support = self._circuit.copy(), self._support[self._groups[letter]]
            for wire in np.flatnonzero(support.any(axis=0) * (letter > 1)).tolist():
                circuit.rz(np.pi / 2 * (letter == 2), wire)
                circuit.sx(wire)
            self._sources[letter, factor] = self._device.source(circuit, factor)
        return self._sources[letter, factor]

    def _means(self, bits, own, rng):
        flips, support = rng.integers(2, size=bits.shape, dtype=bool), self._support[own]
        read = self._device.misread(bits ^ flips, list(range(bits.shape[1])), rng) ^ flips
        signs = np.c_[1 - 2 * read.astype(np.float32), np.ones(len(read), dtype=np.float32)]
        # No term has over two letters. The last column stands in for any that it lacks.
        first = np.where(support.any(axis=1), support.argmax(axis=1), -1)
        last = np.where(support.sum(axis=1) > 1, -2 - support[:, ::-1].argmax(axis=1), -1)
        return (signs.T @ signs / len(signs))[first, last].astype(float)


_FITS = "exponential", "linear"


class Comparison(NamedTuple):
    """Our errors and intervals, with a row for each run, and the peer's RMS error by factors."""

    errors: np.ndarray
    intervals: np.ndarray
    peers: list
    unextrapolated: float
    gates: int


def compare(make, noise, *, devices=(1, 2), **zne):
    """Run both on several devices. Twirling is off for both: the noise is a Pauli channel."""
    problem, results, theirs = make(), [], {factors: [] for factors in PEER_FACTORS}
    runs = 6 if len(problem.exact) == 1 else 1  # Many sites say as much as many runs.
    options = {"twirling": {"enable_gates": False}, "resilience": {"zne": zne}}
    for number in devices:
        device = WideDevice(number, **noise)
        placed = problem.on(device)
        peer, rng = RuntimeMethod(placed, device), np.random.default_rng(number)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for seed in range(runs):
                sampler = WideSampler(device, 100 * number + seed)
                ours = XBMEstimator(sampler, options, resilience_level=2, default_shots=SHOTS)
                ours.options.seed_estimator = seed
                results += ours.run([(placed.circuit, placed.observables)]).result()
                for factors, errors in theirs.items():
                    errors.append(peer.run(factors, sampler.shots, rng) - problem.exact)
    errors = np.array([each.data.evs - problem.exact for each in results])
    stds, biases = np.array(
        [(r.data.stds, r.metadata["remaining_bias"]) for r in results]
    ).swapaxes(0, 1)
    plain = rms([each.data.evs_noise_factors[:, 0] - problem.exact for each in results])
    peers, gates = list(map(rms, theirs.values())), placed.circuit.num_nonlocal_gates()
    return Comparison(errors, 2 * stds + biases, peers, plain, gates)


def _rows(cases, **options):
    ratios, covered, widths = [], [], []
    for name, case in cases.items():
        found = compare(*case, **options)
        ratios.append(rms(found.errors) / min(found.peers))
        covered.append(100 * np.mean(abs(found.errors) <= found.intervals))
        widths.append(np.median(found.intervals) / rms(found.errors))
        yield {
            "Observable, qubits": name,
            "CZs": found.gates,
            "Not extrapolated": found.unextrapolated,
            "Runtime's method": min(found.peers),
            "Ours": rms(found.errors),
            "Ratio": Target(ratios[-1], at_most=1.1),
            "Covered, %": covered[-1],
        }
    yield Figure("Geometric mean of the ratios", np.exp(np.log(ratios).mean()), None, 0.7)
    yield Figure("Covered in all, %", np.mean(covered), 90)
    yield Figure("Median interval over error", np.median(widths), None, 4)


def wide_tuning():
    """The problems that level 2's constants were tuned on."""
    yield from _rows(TUNING, devices=(0,))


def wide_extrapolation():
    """Level 2 meets Runtime's method: qubit-wise groups, twirled readout and Runtime's own fit.

    That peer has the better of its default factors and 1, 1.2 and 1.6, realised exactly. Both get
    120,000 shots, and neither twirls gates. An energy has 12 runs on two devices, and each site's
    value has 2. Other problems served for tuning.
    """
    yield from _rows(REPORTED)


def wide_references():
    """Here is the error with a reference circuit over that without, on 30 Ising sites."""
    for steps, angle in (6, 0.3), (14, 0.2), (14, 0.6):
        row = {"Steps, angle": f"{steps}, {angle}"}
        for heading, unevenness in {"Even folds": 0, "Uneven folds": 0.3}.items():
            case = partial(_ising, 30, steps, angle), {"unevenness": unevenness}
            off, on = (rms(compare(*case, reference=r).errors) for r in (False, True))
            row[heading] = on / off
        yield row


class _TimedSampler(WideSampler):
    """Keeps count of its own time, which is not ours."""

    seconds = 0

    def run(self, pubs, *, shots=None):
        start = time.process_time()
        (job := super().run(pubs, shots=shots)).result()
        type(self).seconds += time.process_time() - start
        return job


def _own_cost(make, shots):
    device = WideDevice(1)
    placed, sampler = make().on(device), _TimedSampler(device)
    start, _TimedSampler.seconds = time.process_time(), 0
    estimator = XBMEstimator(sampler, resilience_level=2, default_shots=shots, seed=1)
    estimator.run([(placed.circuit, placed.observables)]).result()
    return time.process_time() - start - _TimedSampler.seconds, sampler.circuits


def wide_cost():
    """Our own CPU time is for the Heisenberg energy, with twirling."""
    make = REPORTED["Heisenberg energy, 102"][0]
    (few, circuits), (many, more) = (_own_cost(make, shots) for shots in (SHOTS, 10 * SHOTS))
    yield Figure("Level 2 on 102 qubits, seconds", few, None, 20, f"{circuits} circuits")
    yield Figure("Its growth with ten times the shots", many / few, None, 10, f"{more} circuits")
    yield Figure("Its MB, with the stand-in's", peak_megabytes(_own_cost, make, SHOTS), None, 1000)


ALL = [wide_tuning, wide_extrapolation, wide_references, wide_cost]
