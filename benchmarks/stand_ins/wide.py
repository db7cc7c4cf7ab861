"""A noisy heavy-hex device of 156 qubits, with a sampler that is exact for two kinds of circuit.

Clifford circuits of any shape go to stim. Any other must fall into independent tiles of a few
qubits, each of which is held as the means of all its Pauli strings.
"""

import math
from functools import cache, reduce
from itertools import pairwise

import numpy as np
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import PTM
from qiskit.transpiler import InstructionProperties, Target

from qiskit_xtools._circuits import fingerprint, linked_groups
from qiskit_xtools.execution import Job

from . import devices  # noqa: F401  It registers this package's samplers as IBM's.

_ROWS, _ROW, _WIDTH = 8, 16, 156
_MOST_IN_A_TILE = 8
_ZERO, _READ = np.array([1.0, 0, 0, 1]), np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
PTMS = {gate.name: PTM(gate).data.real for gate in (SXGate(), XGate(), CZGate())}


def _lattice():
    """Return the couplers, as on IBM's Heron, and a line of 129 qubits that winds through them."""
    couplers, line = [], []
    for row in range(_ROWS):
        first, is_odd = 20 * row, row % 2
        couplers += pairwise(range(first, first + _ROW))
        along = range(first + (0 < row < _ROWS - 1), first + _ROW)
        line += reversed(along) if is_odd else along
        if row < _ROWS - 1:
            for link, column in enumerate(range(3 - 2 * is_odd, _ROW, 4), first + _ROW):
                couplers += [(first + column, link), (link, first + 20 + column)]
            line.append(first + (_ROW if is_odd else _ROW + 3))
    return couplers, line


COUPLERS, LINE = _lattice()


class WideDevice(BackendV2):
    """Depolarising gates and a lopsided readout, each scattered about its median by a third.

    Args:
        seed: For the scatter.
        gate_error: The median error of a CZ. A pulse on one qubit has a twentieth of it.
        readout_error: The median readout error.
        bad: Places along ``LINE`` whose qubit has 8 times that, and 4 times its gates' errors.
        unevenness: By up to this share, each coupler's folds add too much or too little noise.
    """

    max_circuits = target = None

    def __init__(self, seed=0, *, gate_error=0.005, readout_error=0.015, bad=(), unevenness=0.0):
        super().__init__(name="wide_stand_in")
        rng, is_bad = np.random.default_rng(seed), np.isin(range(_WIDTH), [LINE[at] for at in bad])

        def scattered(median, size):
            return median * rng.lognormal(0, 1 / 3, size)

        readout = scattered(readout_error, _WIDTH) * np.where(is_bad, 8, 1)
        self.flips = np.outer(readout, [0.6, 1.4])
        self.pulses = scattered(gate_error / 20, _WIDTH) * np.where(is_bad, 4, 1)
        errors = scattered(gate_error, len(COUPLERS)) * np.where(is_bad[COUPLERS].any(axis=1), 4, 1)
        self.couplers = dict(zip(COUPLERS, errors.tolist(), strict=True))
        gains = 1 + unevenness * rng.uniform(-1, 1, len(COUPLERS))
        self.fold_gains = dict(zip(COUPLERS, gains.tolist(), strict=True))
        singles = [(qubit,) for qubit in range(_WIDTH)]
        self.target = Target(num_qubits=_WIDTH)
        for gate, places, rates in [
            (RZGate(Parameter("angle")), singles, np.zeros(_WIDTH)),
            (SXGate(), singles, self.pulses),
            (XGate(), singles, self.pulses),
            (Measure(), singles, readout),
            (CZGate(), COUPLERS + [pair[::-1] for pair in COUPLERS], np.tile(errors, 2)),
        ]:
            properties = (InstructionProperties(error=error) for error in rates.tolist())
            self.target.add_instruction(gate, dict(zip(places, properties, strict=True)))
        self.known = {}

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, run_input, **options):
        """Refuse: this only describes a device."""
        raise TypeError("Run on a WideSampler of it.")

    def steps(self, circuit, factor):
        """Yield each gate's name, qubits, angle, and the factor that its noise puts on a Pauli.

        A CZ that directly follows the same CZ is a fold. ``factor`` stands for exact folding.
        """
        place, last = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}, {}
        for step in circuit.data:
            name, on = step.name, tuple(sorted(place[qubit] for qubit in step.qubits))
            if name == "cz":
                is_fold, gain = last.get(on[0]) == last.get(on[1]) == on, self.fold_gains[on]
                times = gain if is_fold else 1 + gain * (factor - 1)
                yield name, on, None, (1 - 4 / 3 * self.couplers[on]) ** times
            elif name == "rz":
                yield name, on, step.params[0], 1
            elif name in ("sx", "x"):
                yield name, on, None, 1 - 2 * self.pulses[on]
            elif name not in ("barrier", "measure"):
                raise ValueError(f"The device has no {name}.")
            last.update(dict.fromkeys(on, on))

    def source(self, circuit, factor=1):
        """Return what draws a circuit's true outcomes, as rows of bits, from shots and an rng."""
        steps = list(self.steps(circuit, factor))
        turns = np.array([angle for name, _, angle, _ in steps if name == "rz"]) / (np.pi / 2)
        return (_by_stim if np.allclose(turns, turns.round(), 0, 1e-9) else _by_tiles)(steps)

    def misread(self, bits, wires, rng):
        """Return what is read of some wires."""
        true = bits[:, wires]
        return true ^ (
            rng.random(true.shape, np.float32) < np.where(true, *self.flips[wires].T[::-1])
        )


class WideSampler(BaseSamplerV2):
    """Samples a :class:`WideDevice`, which remembers each circuit that it has simulated.

    Attributes:
        shots: Those spent so far, in ``circuits`` pubs.
    """

    def __init__(self, backend, seed=0):
        self.backend, self._rng, self.shots, self.circuits = (
            backend,
            np.random.default_rng(seed),
            0,
            0,
        )

    def run(self, pubs, *, shots=None):
        """Sample circuits whose measurements are all final."""
        results = [self._sample(SamplerPub.coerce(pub, shots)) for pub in pubs]
        return Job(PrimitiveResult, results).start()

    def _sample(self, pub):
        circuit, device, name = pub.circuit, self.backend, fingerprint(pub.circuit)
        reads = {step.clbits[0]: step.qubits[0] for step in circuit.get_instructions("measure")}
        wires = [circuit.find_bit(reads[bit]).index for bit in circuit.cregs[-1]]
        values = pub.parameter_values.as_array(circuit.parameters).reshape(pub.size, -1)
        rows, owners = np.unique(values, axis=0, return_inverse=True)
        bits = np.empty((pub.size, pub.shots, len(wires)), dtype=bool)
        for index, row in enumerate(rows):
            if (key := (name, row.tobytes())) not in device.known:
                device.known[key] = device.source(circuit.assign_parameters(row))
            is_own = owners.ravel() == index
            true = device.known[key](is_own.sum() * pub.shots, self._rng)
            bits[is_own] = device.misread(true, wires, self._rng).reshape(-1, *bits.shape[1:])
        self.shots, self.circuits = self.shots + pub.size * pub.shots, self.circuits + 1
        array = BitArray.from_bool_array(bits.reshape(*pub.shape, *bits.shape[1:]), "little")
        return SamplerPubResult(DataBin(**{circuit.cregs[-1].name: array}, shape=pub.shape))


def stim_circuit(steps):
    """Write Clifford steps for stim, with their noise."""
    import stim

    lines = []
    for name, on, angle, damping in steps:
        targets, size = " ".join(map(str, on)), 4 ** len(on)
        if name == "rz":
            lines.append(f"{('I', 'S', 'Z', 'S_DAG')[round(angle / (np.pi / 2)) % 4]} {targets}")
        else:
            lines.append(f"{ {'sx': 'SQRT_X', 'x': 'X', 'cz': 'CZ'}[name] } {targets}")
            lines.append(f"DEPOLARIZE{len(on)}({(1 - damping) * (size - 1) / size}) {targets}")
    return stim.Circuit("\n".join(lines))


def _by_stim(steps):
    circuit = stim_circuit(steps)
    circuit.append("M", range(_WIDTH))
    return lambda shots, rng: circuit.compile_sampler(seed=int(rng.integers(2**62))).sample(shots)


def _by_tiles(steps):
    tiles = tile_chances(steps)

    def draw(shots, rng):
        bits = np.zeros((_WIDTH, shots), dtype=bool)
        for wires, chances in tiles:
            drawn = np.searchsorted(chances.cumsum()[:-1], rng.random(shots))
            bits[wires] = drawn >> np.arange(len(wires))[:, None] & 1
        return bits.T

    return draw


def tile_chances(steps):
    """Return the wires of each tile, and the chance of each of its outcomes."""
    used = {wire for _, on, _, _ in steps for wire in on}
    tiles = [t for t in linked_groups(_WIDTH, {on for _, on, _, _ in steps}) if t[0] in used]
    if max(map(len, tiles), default=0) > _MOST_IN_A_TILE:
        raise ValueError(f"The circuit is not Clifford, and joins over {_MOST_IN_A_TILE} qubits.")
    home = {
        wire: (index, axis) for index, tile in enumerate(tiles) for axis, wire in enumerate(tile)
    }
    states = [reduce(np.multiply.outer, [_ZERO] * len(tile)) for tile in tiles]
    waiting = dict.fromkeys(used, np.eye(4))  # One-qubit gates, until a CZ takes them up.
    for name, on, angle, damping in steps:
        if name != "cz":
            waiting[on[0]] = (_turn(angle) if name == "rz" else _noisy(name, damping)) @ waiting[
                on[0]
            ]
            continue
        first, second = (waiting[wire] for wire in on)
        both = (first[:, None, :, None] * second[None, :, None, :]).reshape(16, 16)
        (tile, low), (_, high) = home[on[0]], home[on[1]]
        moved = np.moveaxis(states[tile], (low, high), (0, 1))
        turned = (_noisy(name, damping) @ both @ moved.reshape(16, -1)).reshape(moved.shape)
        states[tile] = np.moveaxis(turned, (0, 1), (low, high))
        waiting[on[0]] = waiting[on[1]] = np.eye(4)
    found = []
    for tile, state in zip(tiles, states, strict=True):
        for wire in tile:
            state = np.tensordot(state, _READ @ waiting[wire], (0, 1))
        found.append((list(tile), np.maximum(state.T.ravel(), 0)))
    return found


@cache
def _noisy(name, damping):
    return np.r_[1, np.full(len(PTMS[name]) - 1, damping)][:, None] * PTMS[name]


@cache
def _turn(angle):
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])
