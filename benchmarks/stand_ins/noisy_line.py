"""A sampler with the exact noise of a line of a fake backend's qubits, for thousands of rows.

Aer would simulate the noisy state again for every row of parameter values. Here the gates that rows
share are simulated once.
"""

from functools import reduce
from itertools import takewhile

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import PTM, Operator

from qiskit_xtools._circuits import Angles, fingerprint
from qiskit_xtools._utils import BoundedCache
from qiskit_xtools.execution import Job
from qiskit_xtools.execution.simulator._product import product_chances

from .gate_noise import NoisyQubits

_ZERO = np.array([1.0, 0, 0, 1])
_READ = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
_MOST_ROWS_KEPT = 100
_SWAP = np.eye(16).reshape(4, 4, 16).swapaxes(0, 1).reshape(16, 16)


class NoisyLine(BaseSamplerV2):
    """A state is held as the means of all Pauli strings, with wire 0 first.

    Attributes:
        flips: For each wire, the chance of misreading a 0, and a 1.
    """

    def __init__(self, backend, qubits, seed=1):
        self._noise, self._rng = NoisyQubits(backend, qubits), np.random.default_rng(seed)
        self.backend, self._width = self._noise.backend, len(qubits)
        self._states, self._chances = BoundedCache(2**25, np.size), {}
        self.flips = self._noise._flips
        self._read = np.array([[[1 - a, b], [a, 1 - b]] for a, b in self.flips]) @ _READ

    def paulis(self, circuit):
        """The means of all Pauli strings after a compiled circuit, without and with its noise."""
        ideal = self._evolved(self._zeros(), self._gates(circuit, circuit.data, is_noisy=False))
        return ideal, self._after(circuit, circuit.data)

    def fidelity(self, circuit):
        """The truth, for a compiled circuit."""
        return np.dot(*self.paulis(circuit)) / 2**self._width

    def chances(self, circuit):
        """The chance of each reading of all wires, with wire 0 as the highest bit."""
        return next(self._distributions(circuit, np.zeros((1, 0))))[1]

    def run(self, pubs, *, shots=None):
        """Sample circuits whose measurements are all final."""
        results = [self._sample(SamplerPub.coerce(pub, shots)) for pub in pubs]
        return Job(PrimitiveResult, results).start()

    def _sample(self, pub):
        circuit = pub.circuit
        values = pub.parameter_values.as_array(circuit.parameters).reshape(pub.size, -1)
        rows, owners = np.unique(values, axis=0, return_inverse=True)
        members = np.split(np.argsort(owners.ravel()), np.bincount(owners.ravel()).cumsum()[:-1])
        drawn = np.zeros((pub.size, pub.shots), dtype=np.uint16)
        for row, chances in self._distributions(circuit, rows):
            size = len(members[row]), pub.shots
            counts = self._rng.multinomial(np.prod(size), chances / chances.sum())
            outcomes = np.arange(len(chances), dtype=np.uint16).repeat(counts)
            drawn[members[row]] = self._rng.permutation(outcomes).reshape(size)
        reads = {step.clbits[0]: step.qubits[0] for step in circuit.get_instructions("measure")}
        wires = np.array([circuit.find_bit(reads[bit]).index for bit in circuit.clbits])
        every = np.arange(2**self._width)[:, None] >> self._width - 1 - wires & 1
        packed = BitArray.from_bool_array(every == 1, "little").array.take(drawn, axis=0)
        bits = BitArray(packed.reshape(*pub.shape, pub.shots, -1), len(wires))
        return SamplerPubResult(DataBin(**{circuit.cregs[-1].name: bits}, shape=pub.shape))

    def _distributions(self, circuit, rows):
        name = fingerprint(circuit)
        keys = [(name, row.tobytes()) for row in rows]
        if all(key in self._chances for key in keys):
            yield from enumerate(map(self._chances.get, keys))
            return
        for index, chances in self._simulated(circuit, rows):
            if len(rows) <= _MOST_ROWS_KEPT:
                self._chances[keys[index]] = chances
            yield index, chances

    def _simulated(self, circuit, rows):
        steps = [s for s in circuit.data if not any(p.name == "repeat" for p in _parameters(s))]
        head = list(takewhile(lambda step: step.name != "barrier" and not _parameters(step), steps))
        state, gates = self._after(circuit, head), self._gates(circuit, steps[len(head) :], rows)
        if all(len(on) == 1 for _, on in gates):
            effects = np.tile(np.eye(4), (self._width, len(rows), 1, 1))
            for channel, (wire,) in gates:
                effects[wire] = channel @ effects[wire]
            yield from product_chances(state, self._read @ effects.swapaxes(0, 1))
            return
        for index in range(len(rows)):
            own = [(each[index] if each.ndim == 3 else each, on) for each, on in gates]
            ((_, chances),) = product_chances(self._evolved(state, own), self._read[None])
            yield index, chances

    def _zeros(self):
        return reduce(np.kron, [_ZERO] * self._width)

    def _after(self, circuit, steps):
        gates = circuit.copy_empty_like()
        for step in steps:
            gates.append(step)
        key = fingerprint(gates.remove_final_measurements(inplace=False)), len(steps)
        return self._states.get(
            key, lambda: self._evolved(self._zeros(), self._gates(circuit, steps))
        )

    def _gates(self, circuit, steps, rows=None, *, is_noisy=True):
        """Each gate's Pauli transfer matrix, or a stack with one for each row, and its wires."""
        gates = []
        for step in steps:
            on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            if step.name == "rz":
                angle = step.params[0]
                if used := _parameters(step):
                    linear = Angles([angle], circuit.parameters)
                    angle = (linear.slopes @ rows.T)[0] + linear.offsets
                channel = np.tile(np.eye(4), (*(np.shape(angle) if used else ()), 1, 1))
                channel[..., 1, 1] = channel[..., 2, 2] = np.cos(angle := np.asarray(angle, float))
                channel[..., 2, 1], channel[..., 1, 2] = np.sin(angle), -np.sin(angle)
                gates.append((channel, on))
            elif step.name not in ("barrier", "measure") and is_noisy:
                gates.append((self._noise._channel(step.name, on, False), on))
            elif step.name not in ("barrier", "measure"):
                gates.append((PTM(Operator(step.operation)).data.real, on))
        return gates

    def _evolved(self, state, gates):
        """Apply gates, with each run on one pair of neighbours multiplied out first."""
        blocks, latest, waiting = [], {}, [np.eye(4)] * self._width
        for channel, on in gates:
            if len(on) == 1:
                waiting[on[0]] = channel @ waiting[on[0]]
                continue
            low = min(on)
            channel = _SWAP @ channel @ _SWAP if on[0] == low else channel
            channel = channel @ np.kron(waiting[low], waiting[low + 1])
            waiting[low] = waiting[low + 1] = np.eye(4)
            if latest.get(low, -1) == latest.get(low + 1):
                blocks[latest[low]] = channel @ blocks[latest[low]][0], low
            else:
                latest[low] = latest[low + 1] = len(blocks)
                blocks.append((channel, low))
        blocks += [(each, wire) for wire, each in enumerate(waiting) if (each != np.eye(4)).any()]
        for channel, wire in blocks:
            table = state.reshape(4**wire, len(channel), -1)
            state = channel @ table if table.shape[2] > 1 else table[..., 0] @ channel.T
        return state.ravel()


def _parameters(step):
    return [each for value in step.params for each in getattr(value, "parameters", ())]
